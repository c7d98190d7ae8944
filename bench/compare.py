"""Measures the contenders side by side on CAN interfaces. scripts/bench runs it.

    compare.py REPEATS PART...
"""
import collections
import contextlib
import json
import os
import statistics
import subprocess
import sys
from collections.abc import Callable

from contenders import (
    BARE_TUNNEL,
    CANNELLONI,
    DIRECT,
    EPOLL_LOOP,
    EPOLL_TUNNEL,
    OFFLOADED,
    TUNNELS,
    URGENT_OFFLOADED,
    Contender,
    direct,
    scraped,
)
from running import BUILD, Figures, background, figures, print_table, spread

Results = dict[str, dict[str, list[float]]]
REPEATS = int(sys.argv[1])


def make_buses(congested: bool, bands: str = "") -> None:
    """A congested vcan1 carries 500 frames/s behind a queue of 10 or the qdisc `bands`, and has true echoes."""
    subprocess.run(
        f"rmmod vcan; modprobe vcan echo={int(congested)}; for n in 0 1; do ip link add vcan$n type vcan; ip link set vcan$n mtu 72 up; done"
        + ("; tc qdisc add dev vcan1 root handle 1: tbf rate 64kbit burst 17 limit 160" if congested else "")
        + (f"; tc qdisc add dev vcan1 parent 1:1 handle 2: {bands}" if bands else ""),
        shell=True,
        check=True,
    )


def probe(scenario: str, extra: str = "") -> Figures:
    return figures(f"{BUILD}/bench/canprobe {scenario} vcan0 vcan1 {extra}")


def interleave(contenders: dict[str, Contender], measure: Callable[[], Figures], repeats: int = REPEATS) -> Results:
    results: Results = {name: collections.defaultdict(list) for name in contenders}
    for _ in range(repeats):
        for name, contender in contenders.items():
            with contender():
                for key, value in measure().items():
                    results[name][key].append(value)
    return results


def compare(title: str, results: Results, baselines: list[str]) -> None:
    """Ratios are taken within each round, since the machine's speed drifts."""

    def ratio(name: str, key: str, best: Callable[..., str]) -> str:
        baseline = best(baselines, key=lambda one: statistics.median(results[one][key]))
        ratios = [own / other for own, other in zip(results[name][key], results[baseline][key])]
        return f"{statistics.median(ratios):.2f} ({min(ratios):.2f}-{max(ratios):.2f})"

    rows = [
        [
            name,
            ratio(name, "p50_us", min),
            ratio(name, "frames_per_s", max),
            spread(own["p50_us"]),
            spread(own["frames_per_s"]),
        ]
        for name, own in results.items()
    ]
    print_table(title, [["", "Delay ratio", "Rate ratio", "Idle delay, us", "Frames/s"], *rows])


def delay_and_rate() -> Figures:
    probe("flood")  # Lets an emulator translate the code.
    return probe("latency") | {"frames_per_s": statistics.median(probe("flood")["frames_per_s"] for _ in range(3))}


def speed() -> None:
    make_buses(False)
    results = interleave(DIRECT | EPOLL_LOOP | OFFLOADED, delay_and_rate)
    compare("CAN to CAN, against the read/write loop", results, ["read/write loop"])
    compare("Against plain can-gw", {name: results[name] for name in ["kernel can-gw", *OFFLOADED]}, ["kernel can-gw"])


def tunnels() -> None:
    make_buses(False)
    results = interleave(BARE_TUNNEL | EPOLL_TUNNEL | TUNNELS | CANNELLONI, delay_and_rate)
    compare("CAN, tunnel, CAN, against two read/write loops", results, list(BARE_TUNNEL))


def overload() -> None:
    make_buses(True)
    results = interleave(
        DIRECT | {"canroute, in_flight: 1": direct("in_flight: 1")} | TUNNELS | dict(list(CANNELLONI.items())[:1]),
        lambda: probe("overload"),
    )
    make_buses(False)
    results |= interleave(
        {
            f"canroute, plain vcan at 60k, in_flight: {size}": direct(f"bitrate: 60k, in_flight: {size}")
            for size in [2, 1]
        },
        lambda: probe("overload"),
    )
    print_overload(results)


def bands() -> None:
    results: Results = {}
    for qdisc in ["prio", "pfifo_fast"]:
        make_buses(True, qdisc)
        contenders = {"canroute": direct()} | (URGENT_OFFLOADED if qdisc == "prio" else {})
        results |= interleave({f"{name}, {qdisc}": own for name, own in contenders.items()}, lambda: probe("overload"))
    print_overload(results)


def print_overload(results: Results) -> None:
    keys = ["lost", "reordered", "p50_us", "p99_us", "out_frames_per_s"]
    print_table(
        "160 % load, 2 ms a frame: the 200 urgent frames",
        [["", "Lost", "Reordered", "Median, us", "99th percentile, us", "Bus carries, frames/s"]]
        + [[name, *(spread(own[key]) for key in keys)] for name, own in results.items()],
    )


def curve() -> None:
    make_buses(True)
    contenders = DIRECT | dict(list(CANNELLONI.items())[:1])
    points = {
        rate // 5: interleave(contenders, lambda: probe("overload", str(rate)), 1)
        for rate in [250, 450, 550, 800, 1000]
    }
    print("curve=" + json.dumps(points))


def realtime() -> None:
    make_buses(False)
    contenders = {
        "default": direct(),
        "priority, lock_memory": direct(realtime="priority: 50, lock_memory: true"),
        "the same, and cpus": direct(realtime="priority: 50, lock_memory: true, cpus: 1"),
        "the same, and busy_poll": direct(realtime="priority: 50, lock_memory: true, cpus: 1, busy_poll: true"),
    }

    def measure() -> Figures:
        probe("flood")
        return figures(f"taskset 1 {BUILD}/bench/canprobe latency vcan0 vcan1")

    with contextlib.ExitStack() as hogs:
        for _ in range(2 * (os.cpu_count() or 1)):
            hogs.enter_context(background("sh", "-c", "while :; do :; done"))
        results = {name + ", with hogs": own for name, own in interleave(contenders, measure).items()}
    results |= interleave({"default": direct(), "10 scrapes a second": scraped}, measure)
    print_table(
        "Real-time settings with two CPU hogs a processor, and scrapes",
        [["", "Median, us", "99th percentile, us"]]
        + [[name, spread(own["p50_us"]), spread(own["p99_us"])] for name, own in results.items()],
    )


def calls() -> None:
    make_buses(False)
    rows: list[list[object]] = [["Traffic", "System calls a frame"]]
    for scenario in ["latency", "flood"]:
        with direct()() as gateway:
            assert isinstance(gateway, subprocess.Popen)
            with background("strace", "-f", "-c", "-p", str(gateway.pid)) as tracer:
                assert tracer.stdout
                tracer.stdout.readline()
                frames = probe(scenario)["delivered"]
                tracer.terminate()
                total = next(line for line in tracer.stdout if line.rstrip().endswith("total"))
        rows.append([scenario, f"{int(total.split()[3]) / frames:.2f}"])
    print_table("System calls, under strace", rows)


PARTS = {part.__name__: part for part in [speed, tunnels, overload, bands, curve, realtime, calls]}
for part_name in sys.argv[2:]:
    PARTS[part_name]()
