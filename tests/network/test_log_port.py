"""Recording and playing candump logs."""
import resource
import socket
import subprocess
import time

import can

from harness import TcpPeer, numbered


def logged_frames(*paths):
    return [line.split()[2] for path in paths for line in path.read_text().splitlines()]


def test_python_can_reads_a_recording_that_was_ended_at_once(tunnel, tmp_path):
    gateway, bus = tunnel("type: log, record: drive.log, interface: can0")
    bus.send("700#0102", "18DAF120#R", "100##1" + "AB" * 12)
    gateway.wait_for("frames_offered_total", 3, port="p")
    gateway.stop()
    messages = list(can.LogReader(tmp_path / "drive.log"))
    assert [(m.arbitration_id, m.is_remote_frame, m.is_fd, len(m.data), m.channel) for m in messages] == [
        (0x700, False, False, 2, "can0"),
        (0x18DAF120, True, False, 0, "can0"),
        (0x100, False, True, 12, "can0"),
    ]
    assert abs(messages[0].timestamp - time.time()) < 60


def test_rotation_keeps_the_newest_frames_within_the_cap(tunnel, tmp_path):
    gateway, bus = tunnel("type: log, record: drive.log, max_size: 4KiB, keep: 2")
    bus.send(*numbered(1000))
    gateway.wait_for("frames_sent_total", 1000, port="p")
    files = sorted(tmp_path.glob("drive.log*"), reverse=True)
    assert [path.name for path in files] == ["drive.log.2", "drive.log.1", "drive.log"]
    assert all(path.stat().st_size <= 4096 for path in files)
    frames = logged_frames(*files)
    assert len(frames) > 180 and frames == numbered(1000)[-len(frames) :]


def test_a_full_disk_is_counted_leaves_whole_lines_and_stops_nothing_else(tunnel, tmp_path):
    gateway, bus = tunnel(
        "type: log, record: drive.log",
        "routes: [{from: bus, to: p}, {from: bus, to: [], rules: [do: {reply: 001#}]}]",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000)),
    )
    bus.send(*numbered(1000))
    assert bus.receive(1000) == ["001#"] * 1000
    gateway.wait_for("queue_frames", 0, port="p")
    frames = logged_frames(tmp_path / "drive.log")
    assert frames == numbered(len(frames)) and gateway.dropped("p") == {"send_failed": 1000 - len(frames)}
    (tmp_path / "drive.log").unlink()
    bus.send("100#")
    gateway.wait_for_log("recording again")
    assert gateway.log().count("cannot write") == 1


def test_a_log_is_played_in_real_time_and_looped(tunnel, tmp_path):
    (tmp_path / "drive.log").write_text("(100.0) can0 100#\n(100.1) can0 200#\n")
    began = time.monotonic()
    _, bus = tunnel("type: log, play: drive.log, loop: true")
    assert bus.receive(6) == ["100#", "200#"] * 3
    assert time.monotonic() - began >= 0.5


def test_only_the_chosen_bus_is_played(tunnel, tmp_path):
    (tmp_path / "drive.log").write_text("(1.0) can0 100#\n(1.01) can1 200#\n(1.02) can0 300#\n(1.03) can1 400#\n")
    _, bus = tunnel("type: log, play: drive.log, play_bus: can1, loop: true")
    assert bus.receive(4) == ["200#", "400#"] * 2


def write_burst(path, frames):
    path.write_text("".join(f"(1.0) can0 {frame}\n" for frame in frames))


def test_bridge_plays_a_burst_larger_than_any_queue_and_ends(canroute, tmp_path):
    write_burst(tmp_path / "in.log", numbered(40_000))
    result = canroute("bridge", "play://in.log", "record://out.log", "--monitor", "off")
    assert logged_frames(tmp_path / "out.log") == numbered(40_000)
    assert "record: sent 40000 frames\n" in result.stderr


def test_bridge_slows_a_log_down_to_the_bus(canroute, tmp_path):
    write_burst(tmp_path / "in.log", numbered(1, "7FF") + numbered(1000))
    result = canroute("bridge", "play://in.log", "simulated://500k?queue.size=16&queue.max_age=20s", "--monitor", "off")
    assert "simulated: sent 1001 frames\n" in result.stderr


def test_bridge_waits_for_its_destination(build, spawn, tmp_path, port):
    write_burst(tmp_path / "in.log", numbered(5000))
    endpoints = ["play://in.log", f"tcp://127.0.0.1:{port}?queue.max_age=20s", "--monitor", "off"]
    bridge = spawn(build / "canroute", "bridge", *endpoints, cwd=tmp_path, stderr=subprocess.PIPE, text=True)
    assert any("the log waits until tcp is up" in line for line in bridge.stderr)
    with socket.create_server(("127.0.0.1", port)) as server:
        server.settimeout(30)
        assert TcpPeer(connection=server.accept()[0]).receive(5000) == numbered(5000)
    assert bridge.wait(30) == 0


def test_bridge_fails_if_a_played_frame_was_lost(canroute, tmp_path):
    write_burst(tmp_path / "in.log", numbered(3))
    result = canroute("bridge", "play://in.log", "simulated://500k?read_only", "--monitor", "off", status=1)
    assert "simulated: sent 0 frames, 3 read_only" in result.stderr


def test_a_bridge_that_forwards_more_than_the_log_goes_on(start, tmp_path):
    write_burst(tmp_path / "in.log", numbered(3))
    gateway = start(arguments=["bridge", "play://in.log", "simulated://500k", "record://out.log"])
    gateway.wait_for_log("played to its end")
    gateway.wait_for("frames_sent_total", 3, port="record")
    assert gateway.process.poll() is None
