"""A saturated 1 Mbit/s bus to a local mosquitto: what arrives, and what that costs the gateway."""
import pathlib
import subprocess
import tempfile
import time

from running import background, canroute, print_table, usage, wait_for_line

PORT, FRAMES_PER_S, SECONDS, IDS = 23883, 8000, 5, 40
SIGNALS = "".join(f' SG_ S{byte} : {8 * byte}|8@1+ (0.5,0) [0|0] "V" X\n' for byte in range(8))


def measure(folder: pathlib.Path, keys: str) -> list[object]:
    """The recording starts late, so that the port is connected by then."""
    frames = FRAMES_PER_S * SECONDS
    (folder / "bus.log").write_text(
        "(0.0) can0 7FF#\n"
        + "".join(f"({1 + i / FRAMES_PER_S:.6f}) can0 {0x100 + i % IDS:03X}#{i:016X}\n" for i in range(frames))
    )
    (folder / "bus.dbc").write_text("".join(f"BO_ {0x100 + i} M{i}: 8 X\n{SIGNALS}" for i in range(IDS)))
    text = f"""monitor: {{listen: '127.0.0.1:23999'}}
ports:
  bus: {{type: log, play: {folder}/bus.log}}
  cloud: {{type: mqtt, broker: '127.0.0.1:{PORT}', topic: b, {keys.replace('DBC', f'{folder}/bus.dbc')}}}
routes: [{{from: bus, to: cloud, rules: [match: {{id: 0x100-0x1FF}}]}}]"""
    subscribe = f"mosquitto_sub -h 127.0.0.1 -p {PORT} -t b/frames/# -t b/signals/# -C {frames} -W {SECONDS + 10}"
    with open(folder / "received", "w") as received, subprocess.Popen(subscribe.split(), stdout=received) as subscriber:
        with canroute(text, "connected") as gateway:
            time.sleep(1.5)
            before, began = usage(gateway.pid), time.monotonic()
            time.sleep(SECONDS - 1)
            after, seconds = usage(gateway.pid), time.monotonic() - began
            subscriber.wait()
    lost = frames - len((folder / "received").read_text().splitlines())
    return [lost, f"{(after['cpu_s'] - before['cpu_s']) / seconds:.2f}"]


def main() -> None:
    rows: list[list[object]] = [["", f"Lost, of {FRAMES_PER_S * SECONDS:,}", "Cores"]]
    with tempfile.TemporaryDirectory() as name, background("mosquitto", "-p", str(PORT)) as broker:
        wait_for_line(broker, "running")
        for title, keys in [
            ("Frames, QoS 0", "qos: 0"),
            ("Frames, QoS 1", "qos: 1"),
            ("8 signals a frame, QoS 0", "dbc: DBC, publish: signals"),
        ]:
            rows.append([title, *measure(pathlib.Path(name), keys)])
    print_table(f"{FRAMES_PER_S:,} frames/s to a local broker", rows)


main()
