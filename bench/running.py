"""Starts and observes the programs that the benchmarks measure."""
import contextlib
import os
import pathlib
import re
import statistics
import subprocess
import tempfile
from collections.abc import Iterator, Sequence

BUILD = pathlib.Path(os.environ.get("CANROUTE_BUILD", pathlib.Path(__file__).resolve().parents[1] / "build"))
Figures = dict[str, float]


def figures(command: str) -> Figures:
    """Runs a shell command that prints key=value pairs."""
    return {
        key: float(value)
        for key, value in re.findall(
            r"(\w+)=(\S+)", subprocess.check_output(command, shell=True, text=True, timeout=600)
        )
    }


@contextlib.contextmanager
def background(*command: str) -> Iterator["subprocess.Popen[str]"]:
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_line(process: "subprocess.Popen[str]", text: str) -> None:
    assert process.stdout
    lines = []
    for line in process.stdout:
        lines.append(line)
        if text in line:
            return
    raise RuntimeError("".join(lines))


@contextlib.contextmanager
def canroute(configuration: str, ready: str = "is running") -> Iterator["subprocess.Popen[str]"]:
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
        file.write(configuration)
        file.flush()
        with background(str(BUILD / "canroute"), "run", file.name) as process:
            wait_for_line(process, ready)
            yield process


def usage(pid: int) -> Figures:
    """Of all its threads together."""
    tasks = list(pathlib.Path(f"/proc/{pid}/task").iterdir())
    statuses = [(task / "status").read_text() for task in tasks]
    ticks = pathlib.Path(f"/proc/{pid}/stat").read_text().split()[13:15]
    return {
        "cpu_s": sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK"),
        "wake_ups": sum(int(re.findall(r"\nvoluntary_ctxt_switches:\s+(\d+)", status)[0]) for status in statuses),
        "resident_mb": int(re.findall(r"VmRSS:\s+(\d+)", statuses[0])[0]) / 1024,
        "descriptors": len(os.listdir(f"/proc/{pid}/fd")),
    }


def spread(values: Sequence[float]) -> str:
    return f"{statistics.median(values):,.0f} ({min(values):,.0f}-{max(values):,.0f})"


def print_table(title: str, rows: Sequence[Sequence[object]]) -> None:
    print(f"\n{title}\n", flush=True)
    for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
