"""The processor time that `canroute decode` takes for a million frames, each with eight signals."""
import pathlib
import random
import resource
import statistics
import subprocess
import tempfile

from running import BUILD, print_table

FRAMES = 1_000_000
MESSAGES = 100
REPEATS = 5
# As in a vehicle's database: scaled measurements of both byte orders, states and a counter.
SIGNALS = [
    ("EngineSpeed", "0|16@1+ (0.125,0)", "rpm"),
    ("CoolantTemperature", "16|8@1+ (1,-40)", "degC"),
    ("BatteryCurrent", "24|12@1- (0.1,0)", "A"),
    ("GearPosition", "36|4@1+ (1,0)", ""),
    ("PedalPosition", "47|8@0+ (0.4,0)", "%"),
    ("SteeringAngle", "48|10@1+ (0.1,-51.2)", "deg"),
    ("BrakeSwitch", "58|2@1+ (1,0)", ""),
    ("AliveCounter", "60|4@1+ (1,0)", ""),
]


def write_inputs(folder: pathlib.Path) -> None:
    (folder / "car.dbc").write_text(
        "".join(
            f"BO_ {0x100 + i} Message{i}: 8 Node\n"
            + "".join(f' SG_ {name}{i} : {layout} [0|0] "{unit}" Node\n' for name, layout, unit in SIGNALS)
            for i in range(MESSAGES)
        )
    )
    dice = random.Random(1)
    with open(folder / "drive.log", "w") as log:
        log.writelines(
            f"({1_700_000_000 + i / 2000:.6f}) can0 {0x100 + dice.randrange(MESSAGES):03X}#{dice.getrandbits(64):016X}\n"
            for i in range(FRAMES)
        )


def processor_seconds(folder: pathlib.Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [str(BUILD / "canroute"), "decode", "--json", "car.dbc", "drive.log"]
    subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        write_inputs(pathlib.Path(name))
        seconds = [processor_seconds(pathlib.Path(name)) for _ in range(REPEATS)]
    print_table(
        "canroute decode --json",
        [
            ["Log lines", "Signals a line", "Processor seconds"],
            [FRAMES, len(SIGNALS), f"{statistics.median(seconds):.2f} ({min(seconds):.2f}-{max(seconds):.2f})"],
        ],
    )


if __name__ == "__main__":
    main()
