"""Scapy's DoIP tester."""
import socket

from scapy.contrib.automotive.doip import DoIP, UDS_DoIPSocket
from scapy.contrib.automotive.uds import UDS

from .gateway import PATIENCE


def is_pending(response):
    return len(response) == 3 and response[0] == 0x7F and response[2] == 0x78


class DoipTester(UDS_DoIPSocket):
    """Scapy 2.5 takes whatever one read returns for one message, so this reads by the header's length. It also keeps all
    that it has heard, and waits longer for its activation."""

    def __init__(self, port, source_address=0x0E80, target_address=0x10):
        self.heard = []
        super().__init__("127.0.0.1", port, activate_routing=False, source_address=source_address)
        self.target_address = target_address
        self.send(DoIP(payload_type=5, activation_type=0, source_address=source_address))
        assert self.next_message().routing_activation_response == 0x10

    def read(self, size):
        self.ins.settimeout(PATIENCE)
        data = b""
        while len(data) < size:
            data += (more := self.ins.recv(size - len(data), socket.MSG_WAITALL))
            assert more, "the gateway has closed the connection"
        return data

    def next_message(self):
        header = self.read(8)
        self.heard.append(header + self.read(int.from_bytes(header[4:], "big")))
        return DoIP(self.heard[-1])

    def recv(self, _size=0):
        message = self.next_message()
        return message.payload if message.payload_type == 0x8001 else message

    def ask(self, request):
        """Returns the code of the acknowledgement."""
        self.send(
            DoIP(payload_type=0x8001, source_address=self.source_address, target_address=self.target_address) / request
        )
        while (reply := self.next_message()).payload_type == 0x8001:
            assert is_pending(self.heard[-1][12:])
        return reply.ack_code if reply.payload_type == 0x8002 else reply.nack_code

    def response(self):
        while self.next_message() and is_pending(self.heard[-1][12:]):
            pass
        return self.heard[-1][12:]

    def call(self, request):
        return self.sr1(UDS() / request, timeout=PATIENCE, verbose=False)
