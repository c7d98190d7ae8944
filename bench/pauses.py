"""How long the forwarding thread stands still while a large gateway is scraped or reloaded, or a script starts again.

A frame goes round through two UDP ports all the while, and the figure is its longest round trip. The forwarding thread
and this program share one processor, and all else runs on another, so that the scheduler adds no waits of its own.
"""
import os
import pathlib
import signal
import socket
import statistics
import struct
import sys
import tempfile
import time
from collections.abc import Callable

from running import BUILD, background, print_table, wait_for_line

PORTS, ROUTES = 100, 1000
FIRST_PORT, MONITOR = 24000, 23999
REPEATS = int(sys.argv[1])
FILLS_ITS_MEMORY = (
    "kept = {} function on_frame(frame) local t = {} for i = 1, 200 do t[i] = {i} end kept[#kept + 1] = t end"
)
FRAMES_TO_FILL_IT = 350


def configuration(variant: int, processor: int) -> str:
    """Every route differs from one variant to the next."""
    ports = "".join(
        f"  p{i}: {{type: udp, listen: '127.0.0.1:{FIRST_PORT + 2 * i}', peer: '127.0.0.1:{FIRST_PORT + 2 * i + 1}'}}\n"
        for i in range(PORTS)
    )
    routes = "".join(
        f"- {{name: r{i}, from: p{2 + i % 98}, to: p{2 + (i + 1) % 98}, "
        f"rules: [{{match: {{id: 0x{i:03X}}}, do: {{set_id: 0x{0x10000 * (1 + variant) + i:08X}}}}}]}}\n"
        for i in range(ROUTES - 2)
    )
    return f"""monitor: {{listen: '127.0.0.1:{MONITOR}'}}
realtime: {{cpus: {processor}}}
ports:
{ports}routes:
- {{from: p0, to: p1, detect_loops: false, rules: [match: {{id: 0x100}}]}}
- {{from: p0, to: [], rules: [{{match: {{id: 0x200}}, do: {{lua: {{script: '{FILLS_ITS_MEMORY}'}}}}}}]}}
{routes}"""


class Probe:
    def __init__(self) -> None:
        self.near, self.far = socket.socket(type=socket.SOCK_DGRAM), socket.socket(type=socket.SOCK_DGRAM)
        self.near.bind(("127.0.0.1", FIRST_PORT + 1))
        self.far.bind(("127.0.0.1", FIRST_PORT + 3))
        self.far.settimeout(5)
        self.number = 0

    def round_trip(self, identifiers: list[int]) -> float:
        self.number += 1
        frames = b"".join(struct.pack(">IBQ", identifier, 8, self.number) for identifier in identifiers)
        datagram = struct.pack(">BBBH", 2, 0, self.number % 256, len(identifiers)) + frames
        began = time.perf_counter()
        self.near.sendto(datagram, ("127.0.0.1", FIRST_PORT))
        while self.far.recv(2048)[3:5] == b"\0\0":  # A ping.
            pass
        return time.perf_counter() - began

    def longest(self, seconds: float) -> float:
        longest, end = 0.0, time.monotonic() + seconds
        while time.monotonic() < end:
            longest = max(longest, self.round_trip([0x100]))
        return longest


def main() -> None:
    others, own = sorted(os.sched_getaffinity(0))[:2]
    probe = Probe()
    with tempfile.TemporaryDirectory() as folder:
        path = pathlib.Path(folder) / "large.yaml"
        path.write_text(configuration(0, own))
        with background("taskset", "-c", str(others), str(BUILD / "canroute"), "run", str(path)) as gateway:
            wait_for_line(gateway, "is running")
            os.sched_setaffinity(0, {own})

            def request(target: str) -> float:
                with socket.create_connection(("127.0.0.1", MONITOR)) as client:
                    client.sendall(f"GET {target} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
                    return probe.longest(0.3)

            def reload(variant: int) -> float:
                path.write_text(configuration(variant, own))
                gateway.send_signal(signal.SIGHUP)
                longest = probe.longest(0.7)
                wait_for_line(gateway, "reloaded")
                return longest

            def restart_script() -> float:
                longest = max(probe.round_trip([0x200, 0x100]) for _ in range(FRAMES_TO_FILL_IT))
                return max(longest, probe.longest(0.2))

            variants = iter(range(1, REPEATS + 1))
            events: dict[str, Callable[[], float]] = {
                "Nothing": lambda: probe.longest(0.3),
                "/readyz": lambda: request("/readyz"),
                "/metrics": lambda: request("/metrics"),
                "A reload that changes every route": lambda: reload(next(variants)),
                "A reload that changes nothing": lambda: reload(REPEATS),
                "A script fills its 4 MiB and starts again": restart_script,
            }
            probe.longest(0.5)
            rows: list[list[object]] = [["", "Longest round trip, ms"]]
            for name, event in events.items():
                times = [1000 * event() for _ in range(REPEATS)]
                rows.append([name, f"{statistics.median(times):.2f} ({min(times):.2f}-{max(times):.2f})"])
            wait_for_line(gateway, "starts again")
    print_table(f"Pauses of the forwarding thread, with {PORTS} ports and {ROUTES:,} routes", rows)


main()
