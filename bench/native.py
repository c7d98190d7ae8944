"""What needs no CAN interface, and so runs at full speed: tunnel load, idling, memory, and growth with the job."""
import itertools
import os
import pathlib
import subprocess
import tempfile
import time

from running import BUILD, canroute, figures, print_table, usage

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


def tunnel_load() -> None:
    rows: list[list[object]] = [
        ["Ports", "Frames/s each", "Frames a datagram", "Offered, frames/s", "Lost", "Cores", "Resident, MB"]
    ]
    for ports, rate, batch in [
        (16, 20000, 20),
        (16, 20000, 5),
        (16, 20000, 1),
        (4, 2000, 20),
        (16, 2000, 20),
        (160, 2000, 20),
    ]:
        with canroute(tunnels(ports)) as gateway:
            before = usage(gateway.pid)
            load = figures(f"{BUILD}/bench/tunnel_load {FIRST_PORT} {ports} {rate} {batch} 4")
            after = usage(gateway.pid)
        rows.append(
            [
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


tunnel_load()
idle()
growth()
