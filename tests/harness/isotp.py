"""The kernel's ISO-TP sockets."""
import socket
import struct

SOL_CAN_ISOTP, OPTIONS, FLOW_CONTROL, LINK_LAYER = 106, 1, 2, 5
EXTENDED_ADDRESS, SEND_PADDING, OWN_RECEIVE_ADDRESS = 0x002, 0x004, 0x200
NO_GAP = 0xFFFFFFFF


def isotp_socket(
    interface, sends, hears, frame_size=None, address_bytes=None, block_size=0, separation=0, padded=False
):
    """With `frame_size` it speaks CAN FD. `address_bytes` are the one that it sends and the one that it hears."""
    end = socket.socket(socket.AF_CAN, socket.SOCK_DGRAM, socket.CAN_ISOTP)
    flags = (EXTENDED_ADDRESS | OWN_RECEIVE_ADDRESS if address_bytes else 0) | (SEND_PADDING if padded else 0)
    sent_byte, heard_byte = address_bytes or (0, 0)
    end.setsockopt(SOL_CAN_ISOTP, OPTIONS, struct.pack("=IIBBBB", flags, NO_GAP, sent_byte, 0x55, 0, heard_byte))
    end.setsockopt(SOL_CAN_ISOTP, FLOW_CONTROL, bytes([block_size, separation, 0]))
    if frame_size:
        end.setsockopt(SOL_CAN_ISOTP, LINK_LAYER, bytes([72, frame_size, 1]))
    end.bind((interface, *(number | (socket.CAN_EFF_FLAG if number > 0x7FF else 0) for number in (hears, sends))))
    end.settimeout(30)
    return end


def final_message(end):
    """Passes over "response pending"."""
    while len(message := end.recv(10000)) == 3 and (message[0], message[2]) == (0x7F, 0x78):
        pass
    return message
