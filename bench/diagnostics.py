"""How quickly a download in blocks of 4,095 bytes crosses the gateway, between the kernel's ISO-TP sockets.

Run it in the guest, through scripts/bench diagnostics. A qdisc gives each bus the frame rate of a real one.
"""
import contextlib
import os
import pathlib
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator

from running import canroute, print_table

sys.path.append(str(pathlib.Path(__file__).resolve().parents[1] / "tests"))
from harness.isotp import final_message, isotp_socket  # noqa: E402

BLOCK = bytes([0x36, 1]) + os.urandom(4093)
BLOCKS = int(os.environ.get("CANROUTE_BLOCKS", 257))
BLOCKS_OVER_THE_TUNNEL = 4
# Seconds for a full frame with average stuffing: classic at 500 kbit/s, and FD at 500 kbit/s and 2 Mbit/s.
CLASSIC_FRAME, FD_FRAME = 230e-6, 340e-6
CLASSIC_FRAMES_A_BLOCK = 586 + 2  # With the flow control and the response.
IDS = "request: 0x7E0, response: 0x7E8"
Transact = Callable[[], bytes]


def shell(commands: str) -> None:
    subprocess.run(["sh", "-ec", commands], check=True)


def set_bus(name: str, fd: bool) -> None:
    """The qdisc counts the bytes of the kernel's frame structure. Its burst makes up for late timers."""
    size, seconds = (72, FD_FRAME) if fd else (16, CLASSIC_FRAME)
    shell(f"tc qdisc replace dev {name} root tbf rate {round(size * 8 / seconds)}bit burst {4 * size + 1} limit 99999")


@contextlib.contextmanager
def ecu(block_size: int = 0) -> Iterator[None]:
    def serve() -> None:
        while end.recv(5000) == BLOCK:
            end.send(bytes([0x76, 1]))

    with isotp_socket("vcan1", 0x7E8, 0x7E0, block_size=block_size) as end:
        end.settimeout(None)
        server = threading.Thread(target=serve, daemon=True)
        server.start()
        yield
        shell("cansend vcan1 7E0#0100")
        server.join()


def bytes_a_second(transact: Transact, blocks: int) -> float:
    began = time.monotonic()
    for _ in range(blocks):
        assert transact() == bytes([0x76, 1])
    return blocks * len(BLOCK) / (time.monotonic() - began)


def download(interface: str, fd: bool, blocks: int) -> float:
    def transact() -> bytes:
        tester.send(BLOCK)
        return bytes(final_message(tester))

    with isotp_socket(interface, 0x7E0, 0x7E8, frame_size=64 if fd else None) as tester:
        return bytes_a_second(transact, blocks)


def between_buses(fd: bool, cut_through: bool) -> float:
    set_bus("vcan0", fd)
    with ecu(), canroute(
        "monitor: off\nports: {a: {type: socketcan, interface: vcan0}, b: {type: socketcan, interface: vcan1}}\n"
        f"isotp: [{{client: {{port: a, {IDS}, fd: {fd}}}, server: {{port: b, {IDS}}}, cut_through: {cut_through},"
        " rules: [match: {service: TransferData}]}]"
    ):
        return download("vcan0", fd, BLOCKS)


def from_doip() -> float:
    def next_message() -> bytes:
        header = replies.read(8)
        return header + replies.read(int.from_bytes(header[4:], "big"))

    def transact() -> bytes:
        tester.sendall(bytes.fromhex(f"02fd8001 {len(BLOCK) + 4:08x} 0e80 0010") + BLOCK)
        while (reply := next_message())[2:4] != b"\x80\x01" or reply[12] == 0x7F:
            pass
        return reply[12:]

    with ecu(), canroute(
        "monitor: off\nports: {a: {type: doip, listen: 127.0.0.1}, b: {type: socketcan, interface: vcan1}}\n"
        f"isotp: [{{client: {{port: a, address: 0x10}}, server: {{port: b, {IDS}}}}}]"
    ), socket.create_connection(("127.0.0.1", 13400)) as tester:
        replies = tester.makefile("rb")
        tester.sendall(bytes.fromhex("02fd0005000000070e800000000000"))
        next_message()
        return bytes_a_second(transact, BLOCKS)


def over_a_tunnel(far_end: str) -> float:
    def gateway(interface: str, own: int, other: int, rest: str) -> str:
        return (
            f"monitor: off\nports: {{bus: {{type: socketcan, interface: {interface}}}, "
            f"net: {{type: udp, listen: '127.0.0.1:{own}', peer: '127.0.0.1:{other}'}}}}\n{rest}"
        )

    near = gateway("vcan0", 20000, 20001, "routes: [between: [bus, net]]")
    with ecu(block_size=8), canroute(near), canroute(gateway("vcan1", 20001, 20000, far_end)):
        return download("vcan0", False, BLOCKS_OVER_THE_TUNNEL)


def main() -> None:
    shell(
        "rmmod vcan; modprobe vcan echo=1; for n in 0 1; do ip link add vcan$n type vcan; ip link set vcan$n mtu 72 up; done"
    )
    # vcan delivers a frame on the processor that sent it, so frames could overtake each other as they never do on a bus.
    os.sched_setaffinity(0, {0})
    set_bus("vcan1", False)
    rates = {"DoIP to classic": from_doip()}
    for fd in (True, False):
        for cut_through in (False, True):
            name = f"{'FD' if fd else 'Classic'} to classic{', `cut_through`' if cut_through else ''}"
            rates[name] = between_buses(fd, cut_through)
    shell("tc qdisc add dev lo root netem delay 50ms limit 9999")
    rates["Tunnel, a plain route"] = over_a_tunnel("routes: [between: [bus, net]]")
    rates["Tunnel, `isotp` at the ECU's end"] = over_a_tunnel(
        f"isotp: [{{client: {{port: net, {IDS}}}, server: {{port: bus, {IDS}}}}}]"
    )
    limit = len(BLOCK) / (CLASSIC_FRAMES_A_BLOCK * CLASSIC_FRAME)
    rows = [[name, f"{rate / 1000:.1f}", f"{rate / limit:.0%}"] for name, rate in rates.items()]
    print_table("Diagnostics", [["", "kB/s", "Of the classic bus"], *rows])


main()
