"""pcapng from `dump`, read by tshark, and the flight recorder."""
import re
import shutil
import subprocess
import time

import can
import pytest

from harness import numbered, skip, wait_until

RULES = """routes:
- name: r
  from: bus
  to: p
  rules: [{name: no secrets, match: {id: 0x666}, do: drop}, match: {not: {id: 0x667}}]
"""


def test_tshark_reads_ports_directions_and_drop_reasons(tunnel, spawn, build, tmp_path, canroute):
    if not shutil.which("tshark"):
        skip("there is no tshark")
    gateway, bus = tunnel("type: simulated, data_bitrate: 2M", RULES)
    with open(tmp_path / "out.pcapng", "wb") as file:
        dump = spawn(build / "canroute", "dump", "--pcap", "--dropped", "--monitor", gateway.address, stdout=file)
    size = lambda: (tmp_path / "out.pcapng").stat().st_size  # noqa: E731
    declared = wait_until(size)
    wait_until(lambda: bus.send("7FF#") or size() > declared)
    bus.send("666#01", "667#R2", "18DAF110##1" + "AB" * 12)

    def packets():
        fields = ["frame.interface_name", "frame.packet_flags_direction", "can.id", "can.len", "can.flags.rtr"]
        fields += ["canfd.flags.brs", "data.data", "frame.comment", "frame.time_epoch"]
        command = ["tshark", "-r", tmp_path / "out.pcapng", "-Y", "can.id != 0x7FF", "-T", "fields"]
        text = subprocess.run(command + [f"-e{field}" for field in fields], capture_output=True, text=True).stdout
        return [line.split("\t") for line in text.splitlines()] if text.count("\n") == 6 else None

    found = wait_until(packets, 120)
    dump.terminate()
    assert [
        (port, int(way, 0), int(identifier), int(length), comment)
        for port, way, identifier, length, *_, comment, _ in found
    ] == [
        ("bus", 1, 0x666, 1, ""),
        ("bus", 0, 0x666, 1, "dropped: filtered by rule no secrets of route r"),
        ("bus", 1, 0x667, 2, ""),
        ("bus", 0, 0x667, 2, "dropped: filtered by route r, where no rule matches"),
        ("bus", 1, 0x18DAF110, 12, ""),
        ("p", 2, 0x18DAF110, 12, ""),
    ]
    assert found[2][4] in ("1", "True") and found[5][5] in ("1", "True") and found[5][6] == "ab" * 12
    assert abs(float(found[0][8]) - time.time()) < 300


@pytest.fixture
def recorded(tmp_path):
    def read(count):
        lines = lambda: (tmp_path / "box.log").read_text().splitlines()  # noqa: E731
        wait_until(lambda: len(lines()) >= count)
        return [line.split()[2] for line in lines()]

    return read


def test_a_matching_frame_writes_what_came_before_and_what_follows(tunnel, recorded, tmp_path):
    gateway, bus = tunnel("type: log, record: box.log, trigger: {id: 0x0F0, data: FF, before: 1h, after: 1h}")
    bus.send("100#01", "0F0#00", "0F1#FF")
    gateway.wait_for("frames_sent_total", 3, port="p")
    assert (tmp_path / "box.log").read_text() == ""
    bus.send("0F0#FF", "100#02")
    assert recorded(5) == ["100#01", "0F0#00", "0F1#FF", "0F0#FF", "100#02"]
    assert len(list(can.LogReader(tmp_path / "box.log"))) == 5
    gateway.wait_for("recorder_frames_total", 5, result="written")


def test_the_memory_is_bounded_and_a_command_writes_its_newest_frames(tunnel, recorded, canroute):
    keys = "type: log, record: box.log, trigger: {memory: 64KiB, before: 1h, after: 0}"
    gateway, bus = tunnel(keys, "control: {socket: control}")
    frames, kept = numbered(2000), 65536 // 88
    for start in range(0, len(frames), 50):
        bus.send(*frames[start : start + 50])
        gateway.wait_for("frames_sent_total", start + 50, port="p")
    assert canroute("trigger", "--control", "control").stdout == "port p is recording\n"
    assert "no flight recorder" in canroute("trigger", "bus", "--control", "control", status=2).stderr
    assert gateway.metric("recorder_frames_total", result="forgotten") == len(frames) - kept
    gateway.stop()
    assert recorded(kept) == frames[-kept:]


@pytest.mark.parametrize("cause", ["bus_off", "missed_deadline"])
def test_a_fault_of_another_port_is_a_trigger_and_error_frames_are_recorded(start, recorded, tmp_path, cause):
    gateway = start(
        f"""ports:
  car: {{type: simulated, faults: [{{kind: tx_errors, at: 200ms, for: 1h}}]}}
  box: {{type: log, record: box.log, error_frames: true, trigger: {{{cause}: true, before: 1h}}}}
routes: [{{from: car, to: box}}]
periodic: [{{to: car, frame: 123#00, every: 10ms, deadline: 1h}}]"""
    )
    recorded(32)
    assert f"recording on the trigger '{cause}'" in gateway.log()
    counted = re.findall(
        r'^canroute_recorder_triggers_total{.*cause="(\w+)".*} [1-9]', gateway.get("/metrics")[1], re.M
    )
    assert counted == [cause]
    assert all(message.is_error_frame for message in can.LogReader(tmp_path / "box.log"))
