"""The instructions that a frame takes in micro.cpp, by callgrind. Unlike times, these hardly vary from run to run."""
import json
import subprocess
import tempfile

from running import BUILD, print_table


def instructions_per_frame(case: str) -> float:
    with tempfile.NamedTemporaryFile("r") as profile:
        callgrind = ["valgrind", "--tool=callgrind", f"--callgrind-out-file={profile.name}"]
        micro = [str(BUILD / "bench/micro"), f"--benchmark_filter=^{case}$", "--benchmark_format=json"]
        report = subprocess.run(
            [*callgrind, "--toggle-collect=*Bench::run*", *micro], capture_output=True, check=True, timeout=600
        )
        total = next(int(line.split()[1]) for line in profile if line.startswith("summary:"))
    return total / int(json.loads(report.stdout)["benchmarks"][0]["frames_fed"])


cases = subprocess.check_output([BUILD / "bench/micro", "--benchmark_list_tests"], text=True, timeout=60).split()
print_table(
    "Instructions, under callgrind",
    [["", "Instructions a frame"], *([case, f"{instructions_per_frame(case):,.0f}"] for case in cases)],
)
