"""What needs no CAN interface, and so runs at full speed: tunnel load, idling, memory, and growth with the job."""
import contextlib
import itertools
import os
import pathlib
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator

from running import BUILD, background, canroute, figures, print_table, usage, wait_for_line

FIRST_PORT = 24000


def tunnels(count: int) -> str:
    """Joined in pairs, so that each port takes in and sends out the full rate."""
    return (
        "monitor: {listen: '127.0.0.1:23999'}\nports:\n"
        + "".join(
            f"  p{i}: {{type: udp, listen: '127.0.0.1:{FIRST_PORT + 2 * i}', peer: '127.0.0.1:{FIRST_PORT + 2 * i + 1}'}}\n"
            for i in range(count)
        )
        + "routes:\n"
        + "".join(f"- between: [p{i}, p{i + 1}]\n" for i in range(0, count, 2))
    )


@contextlib.contextmanager
def bare_loop(ports: int) -> Iterator["subprocess.Popen[str]"]:
    with background(str(BUILD / "bench/udp_loop"), str(FIRST_PORT), str(ports)) as process:
        wait_for_line(process, "is running")
        yield process


def tunnel_load() -> None:
    rows: list[list[object]] = [
        ["", "Ports", "Frames/s each", "Frames a datagram", "Offered, frames/s", "Lost", "Cores", "Resident, MB"]
    ]
    for name, ports, rate, batch in [
        ("canroute", 16, 20000, 20),
        ("canroute", 16, 20000, 5),
        ("canroute", 16, 20000, 1),
        ("bare loop", 16, 20000, 1),
        ("canroute", 16, 2000, 20),
        ("canroute", 160, 2000, 20),
    ]:
        with canroute(tunnels(ports)) if name == "canroute" else bare_loop(ports) as gateway:
            before = usage(gateway.pid)
            load = figures(f"{BUILD}/bench/tunnel_load {FIRST_PORT} {ports} {rate} {batch} 4")
            after = usage(gateway.pid)
        rows.append(
            [
                name,
                ports,
                rate,
                batch,
                f"{load['sent'] / load['seconds']:,.0f}",
                f"{load['lost']:,.0f}",
                f"{(after['cpu_s'] - before['cpu_s']) / load['seconds']:.2f}",
                f"{after['resident_mb']:.1f}",
            ]
        )
    print_table("UDP tunnels on loopback", rows)


def idle() -> None:
    with canroute(tunnels(4)) as gateway:
        time.sleep(0.5)
        before = usage(gateway.pid)
        time.sleep(5)
        after = usage(gateway.pid)
    with tempfile.NamedTemporaryFile() as stripped:
        subprocess.run(["strip", "-o", stripped.name, BUILD / "canroute"], check=True)
        size = os.path.getsize(stripped.name) / 2**20
    print_table(
        "Idle, with four ports",
        [
            ["Wake-ups a second", "Resident, MB", "Stripped program, MB"],
            [(after["wake_ups"] - before["wake_ups"]) / 5, f"{after['resident_mb']:.1f}", f"{size:.1f}"],
        ],
    )


def growth() -> None:
    rows: list[list[object]] = [["Rules", "Log lines", "Seconds", "Peak resident, MB"]]
    with tempfile.TemporaryDirectory() as name:
        folder = pathlib.Path(name)
        for rules, lines in [(1000, 1), (10000, 1), (10, 100_000), (10, 1_000_000)]:
            (folder / "c.yaml").write_text(
                "ports: {a: {type: simulated}, b: {type: simulated}}\nroutes:\n- from: a\n  to: b\n  rules:\n"
                + "".join(f"  - {{match: {{id: 0x{i:08X}}}, do: {{shift_id: 0x10000}}}}\n" for i in range(rules))
            )
            with open(folder / "log", "w") as log:
                log.writelines(
                    f"({i / 1000:.6f}) a {identifier:08X}#0011223344556677\n"
                    for i, identifier in zip(range(lines), itertools.cycle(range(10)))
                )
            result = figures(
                f"/usr/bin/time -f 'seconds=%e peak=%M' {BUILD}/canroute replay {folder}/c.yaml {folder}/log 2>&1 >/dev/null"
            )
            rows.append([rules, lines, result["seconds"], f"{result['peak'] / 1024:.1f}"])
    print_table("canroute replay", rows)


def many_routes() -> None:
    """With a tenth as many ports as routes, and each frame meeting ten routes."""

    def seconds(command: list[object]) -> float:
        began = time.perf_counter()
        subprocess.run([BUILD / "canroute", *map(str, command)], check=True, capture_output=True)
        return time.perf_counter() - began

    rows: list[list[object]] = [["", "400 routes, ms", "4,000 routes, ms", "Ratio"]]
    times: dict[str, list[float]] = {"check": [], "replay": [], "run, until it is ready": []}
    with tempfile.TemporaryDirectory() as name:
        path, log = pathlib.Path(name) / "c.yaml", pathlib.Path(name) / "log"
        for routes in [400, 4000]:
            ports = routes // 10
            text = tunnels(ports).split("routes:")[0] + "routes:\n"
            for i in range(routes):
                rule = f"{{match: {{id: 0x{i:08X}}}, do: {{shift_id: 0x10000}}}}"
                text += f"- {{from: p{i % ports}, to: p{(i + 1 + i // ports) % ports}, rules: [{rule}]}}\n"
            path.write_text(text)
            log.write_text("".join(f"({i / 1000:.6f}) p{i % ports} {i:08X}#00\n" for i in range(routes)))
            starts = []
            for _ in range(5):
                began = time.perf_counter()
                with canroute(text):
                    starts.append(time.perf_counter() - began)
            times["run, until it is ready"].append(statistics.median(starts))
            times["check"].append(statistics.median(seconds(["check", path]) for _ in range(5)))
            times["replay"].append(statistics.median(seconds(["replay", path, log]) for _ in range(5)))
    rows += [
        [job, f"{few * 1000:.0f}", f"{many * 1000:.0f}", f"{many / few:.1f}"] for job, (few, many) in times.items()
    ]
    print_table("Ten times the routes", rows)


tunnel_load()
idle()
growth()
many_routes()
