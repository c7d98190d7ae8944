"""How the time of `canroute analyze` grows with the number of messages, and how close its bounds are."""
import os
import pathlib
import random
import statistics
import subprocess
import tempfile
import time

from running import BUILD, print_table

FRAME_MS = 0.32  # An extended frame of 8 bytes at 500 kbit/s.
COUNTS = [20, 100, 200, 1000, 2000]
# The load that the routed messages put on each bus, the load of the second bus's own messages, and keys of the route.
CASES = {
    "Routed, 50 % load": (0.5, 0.0, ""),
    "Routed into other traffic, 70 % load": (0.4, 0.3, ""),
    "The same with keep_order": (0.4, 0.3, ", keep_order: true"),
    "Routed into other traffic, 98 % load": (0.6, 0.38, ""),
    "The second bus overloaded": (0.7, 0.6, ""),
    "Both buses overloaded": (1.5, 0.0, ""),
}


def database(ids: list[int], load: float, dice: random.Random) -> str:
    """Every message has a cycle time of its own, and the longest is up to 20 times the shortest."""
    weights = [20 ** dice.random() for _ in ids]
    scale = sum(FRAME_MS / weight for weight in weights) / load if ids else 0
    return "".join(f"BO_ {number | 1 << 31} M{number}: 8 Node\n" for number in ids) + "".join(
        f'BA_ "GenMsgCycleTime" BO_ {number | 1 << 31} {weight * scale:.3f};\n' for number, weight in zip(ids, weights)
    )


def seconds_to_analyze(count: int, routed_load: float, own_load: float, route_keys: str) -> float:
    dice = random.Random(count)
    ids = dice.sample(range(1 << 20), 2 * count)
    with tempfile.TemporaryDirectory() as name:
        folder = pathlib.Path(name)
        (folder / "a.dbc").write_text('VERSION ""\n' + database(ids[:count], routed_load, dice))
        (folder / "b.dbc").write_text('VERSION ""\n' + database(ids[count:] if own_load else [], own_load, dice))
        (folder / "c.yaml").write_text(
            "ports:\n"
            "  a: {type: socketcan, interface: can0, bitrate: 500k, dbc: a.dbc}\n"
            "  b: {type: socketcan, interface: can1, bitrate: 500k, dbc: b.dbc}\n"
            f"routes: [{{from: a, to: b{route_keys}}}]\n"
        )
        times = []
        for _ in range(3):
            start = time.perf_counter()
            result = subprocess.run([BUILD / "canroute", "analyze", folder / "c.yaml"], capture_output=True, text=True)
            times.append(time.perf_counter() - start)
            if result.returncode not in (0, 1):  # 1 stands for a missed deadline.
                raise RuntimeError(result.stderr)
    return statistics.median(times)


def growth() -> None:
    rows: list[list[object]] = [["Routed messages", *COUNTS]]
    for name, case in CASES.items():
        rows.append([name, *(f"{seconds_to_analyze(count, *case):.2f}" for count in COUNTS)])
    print_table("canroute analyze, in seconds", rows)


def closeness() -> None:
    """The search of the unit tests, on more systems and with more changes for each stream. It fails above a bound."""
    print(flush=True)
    subprocess.run(
        [BUILD / "tests/unit_tests", "--gtest_brief=1", "--gtest_filter=Analysis.*"],
        env=os.environ | {"CANROUTE_SEARCH_SYSTEMS": "500", "CANROUTE_SEARCH_CHANGES": "60"},
        check=True,
    )


if __name__ == "__main__":
    growth()
    closeness()
