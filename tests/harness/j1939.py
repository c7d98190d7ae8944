"""The kernel's J1939 sockets."""
import socket


def j1939_socket(interface, address):
    end = socket.socket(socket.AF_CAN, socket.SOCK_DGRAM, socket.CAN_J1939)
    end.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    end.bind((interface, socket.J1939_NO_NAME, socket.J1939_NO_PGN, address))
    end.settimeout(30)
    return end
