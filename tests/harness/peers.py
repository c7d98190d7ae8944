"""cannelloni peers, written from the format's description. test_recorded_bytes.py holds them to the real program's bytes."""
import socket
import struct

from .gateway import PATIENCE

GREETING = b"CANNELLONIv1"


def numbered(count, identifier="123", first=0):
    return [f"{identifier}#{number:016X}" for number in range(first, first + count)]


def fields_of(frame):
    """The Linux id, the length, the FD flags or None, and the data."""
    identifier, rest = frame.split("#", 1)
    word = int(identifier, 16) | (0x80000000 if len(identifier) == 8 and identifier < "2" else 0)
    if rest.startswith("R"):
        return word | 0x40000000, int(rest[1:] or 0), None, b""
    flags, rest = (int(rest[1], 16), rest[2:]) if rest.startswith("#") else (None, rest)
    return word, len(rest) // 2, flags, bytes.fromhex(rest)


def frame_of_fields(word, length, flags, data):
    identifier = f"{word & 0x3FFFFFFF:08X}" if word & 0xA0000000 else f"{word & 0x1FFFFFFF:03X}"
    if word & 0x40000000:
        return f"{identifier}#R{length or ''}"
    return f"{identifier}#{'' if flags is None else f'#{flags & 3}'}{data[:length].hex().upper()}"


def record(frame):
    word, length, flags, data = fields_of(frame)
    return (
        struct.pack(">IB", word, length) + data
        if flags is None
        else struct.pack(">IBB", word, length | 0x80, flags | 4) + data
    )


def frame_of_record(read):
    word, length = struct.unpack(">IB", read(5))
    flags = read(1)[0] if length & 0x80 else None
    return frame_of_fields(word, length & 0x7F, flags, b"" if word & 0x40000000 else read(length & 0x7F))


def datagram(frames, sequence=0):
    return struct.pack(">BBBH", 2, 0, sequence % 256, len(frames)) + b"".join(map(record, frames))


class UdpPeer:
    def __init__(self, gateway_port=None, host="127.0.0.1"):
        self.socket = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self.socket.bind((host, 0))
        self.socket.settimeout(PATIENCE)
        self.port = self.socket.getsockname()[1]
        self.gateway = ("::1" if ":" in host else "127.0.0.1", gateway_port)
        self.sequence = 0
        self.waiting = []

    def send(self, *frames):
        for first in range(0, len(frames), 100):
            self.send_bytes(datagram(frames[first : first + 100], self.sequence))
            self.sequence += 1

    def send_bytes(self, data):
        self.socket.sendto(data, self.gateway)

    def receive_datagram(self):
        """The next one that is no probe."""
        while (data := self.socket.recv(65536))[3:9] == b"\0\0CRv1":
            pass
        return data

    def receive(self, count=1):
        while len(self.waiting) < count:
            data = self.receive_datagram()
            rest = iter(data[5:])
            for _ in range(int.from_bytes(data[3:5], "big")):
                self.waiting.append(frame_of_record(lambda size: bytes(next(rest) for _ in range(size))))
        frames, self.waiting = self.waiting[:count], self.waiting[count:]
        return frames


class TcpPeer:
    def __init__(self, port=None, connection=None, greet=True, host="127.0.0.1", source=None):
        self.socket = connection or socket.create_connection((host, port), PATIENCE, source and (source, 0))
        self.socket.settimeout(PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.input = self.socket.makefile("rb")
        if greet:
            self.socket.sendall(GREETING)
            assert self.input.read(len(GREETING)) == GREETING

    def send(self, *frames):
        self.socket.sendall(b"".join(map(record, frames)))

    def receive(self, count=1):
        return [frame_of_record(self.input.read) for _ in range(count)]

    def is_closed(self):
        try:
            self.input.read()
        except ConnectionResetError:
            pass
        return True

    def close(self):
        self.input.close()
        self.socket.close()
