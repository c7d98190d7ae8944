"""Frames cross a gateway and a USB adapter."""
import subprocess

import pytest

from harness import ROOT, wait_until
from harness.adapter import FIRMWARES
from harness.bus import Bus, shell


@pytest.mark.parametrize("firmware", ["gs_usb", "pcan"])
def test_real_recordings_cross_whole_and_in_order(plug, through, source, data, firmware):
    frames = [
        line.split()[2].upper()
        for name in ["car_toyota_auris.log", "j1939_truck.log", "n2k_wind_rudder.log"]
        for line in (data / "logs" / name).read_text().splitlines()[:100]
    ]
    gateway = through(plug(firmware), "bitrate: 500k, setup: true, queue: {max_age: 60s}", "keep_order: true")
    wire = Bus("wire")
    for near, far in [(source, wire), (wire, source)]:
        near.send(*frames)
        assert far.receive(len(frames)) == frames
    gateway.wait_for("frames_sent_total", 2 * len(frames))
    assert gateway.metric("frames_dropped_total") == 0


@pytest.mark.parametrize("firmware", FIRMWARES)
def test_the_hardware_check_passes(one_processor, plug, build, firmware):
    """Its overload test needs at most 3 frames ahead of an urgent one. How full the bus stays is left to the benchmark.

    Real firmware is never held up while the gateway runs on. The emulator therefore shares the gateway's processor, and
    comes first on it. Otherwise each of its pauses would leave frames in the adapter that the gateway's pacing has
    counted as sent.
    """
    adapter = plug(firmware)
    shell(f"chrt --all-tasks --fifo --pid 1 {adapter.process.pid}")
    adapter.bring_up()
    command = [ROOT / "scripts/check-hardware", adapter.name, "wire", "--program", build / "canroute"]
    result = subprocess.run(
        [*command, "--frames=30", "--seconds=3", "--least-load=0"], capture_output=True, text=True, timeout=200
    )
    assert (result.returncode, result.stdout.count("\npass ")) == (0, 4), result.stdout + result.stderr
    assert wait_until(adapter.transmitted)
