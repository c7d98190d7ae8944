"""CAN interfaces of the test's own, and raw sockets on them."""
import os
import socket
import struct
import subprocess
import time

from .gateway import PATIENCE, wait_until
from .peers import fields_of, frame_of_fields
from .place import skip

SO_RCVBUFFORCE, SO_TIMESTAMPNS = 33, 35
WITHOUT_PRIVILEGE = ["setpriv", "--bounding-set=-net_admin"]
CONGESTED = "tbf rate 64kbit burst 17 limit 160"  # 500 frames/s behind a queue of 10, as a real controller has.


def shell(commands):
    result = subprocess.run(["sh", "-ec", commands], capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stdout[-500:] + result.stderr
    return result.stdout


def need_guest(what):
    if os.environ.get("CANROUTE_GUEST") != "1":
        skip(f"{what} only in the guest; set CANROUTE_GUEST=1")


def add_vcans(*names, mtu=72):
    commands = "".join(f"link add {name} type vcan\nlink set {name} mtu {mtu} up\n" for name in names)
    subprocess.run(["ip", "-batch", "-"], input=commands.encode(), check=True, timeout=120)


def ports_on(*interfaces, last=""):
    """Ports "a", "b" and so on. `last` holds more keys for the last one."""
    return "ports:\n" + "".join(
        f"  {name}: {{type: socketcan, interface: {interface}{', ' + last if last and interface == interfaces[-1] else ''}}}\n"
        for name, interface in zip("abcd", interfaces)
    )


class Bus:
    def __init__(self, interface):
        self.socket = socket.socket(socket.AF_CAN, socket.SOCK_RAW, socket.CAN_RAW)
        self.socket.setsockopt(socket.SOL_CAN_RAW, socket.CAN_RAW_FD_FRAMES, 1)
        self.socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        try:
            self.socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 64 << 20)
        except PermissionError:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 << 20)
        self.socket.bind((interface,))
        self.times = []

    def send(self, *frames):
        for frame in frames:
            frame, _, dlc = frame.partition("_")
            word, length, flags, data = fields_of(frame)
            self.socket.send(
                struct.pack(
                    "=IBBxB8s" if flags is None else "=IBBxB64s", word, length, flags or 0, int(dlc or "0", 16), data
                )
            )

    def send_timed(self, identifier, seconds, rate=1000):
        """Each frame holds the time it was sent. Returns how many there were."""
        began = time.monotonic()
        for number in range(round(seconds * rate)):
            time.sleep(max(0, began + number / rate - time.monotonic()))
            self.send(f"{identifier}#{time.time_ns():016X}")
        return round(seconds * rate)

    def send_until(self, identifier, condition, rate=20):
        """Sends timed frames until the condition holds. Returns how many there were."""
        sent = []
        wait_until(
            lambda: condition() or sent.append(self.send_timed(identifier, 2 / rate, rate)) or time.sleep(1 / rate)
        )
        return sum(sent)

    def receive(self, count=1, wait=PATIENCE):
        self.socket.settimeout(wait)
        frames = []
        for _ in range(count):
            data, control, _, _ = self.socket.recvmsg(72, 64)
            word, length, flags, dlc = struct.unpack_from("=IBBxB", data)
            seconds, nanoseconds = struct.unpack("ll", control[0][2])
            self.times.append(seconds + nanoseconds / 1e9)
            word &= 0xFFFFFFFF if word & 0x80000000 else 0xE00007FF  # Only 11 bits of a standard id reach a wire.
            frames.append(
                frame_of_fields(word, length, flags if len(data) == 72 else None, data[8:])
                + (f"_{dlc:X}" if dlc else "")
            )
        return frames

    def drain(self, quiet=0.3):
        frames = []
        try:
            while True:
                frames += self.receive(wait=quiet)
        except (TimeoutError, BlockingIOError):
            return frames
