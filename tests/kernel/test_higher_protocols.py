"""The kernel's own J1939, ISO-TP and SLCAN code at the far ends."""
import os
import pty
import random
import socket

import pytest

from harness import wait_until
from harness.bus import CONGESTED, Bus, need_guest, ports_on, shell


@pytest.fixture
def congested(echoing_vcans, one_processor, start, spawn):
    """A gateway to a bus of 500 frames/s. Other traffic, part more urgent and part less, offers it 900."""
    shell(f"tc qdisc add dev vcan1 root {CONGESTED.replace('160', '1600')}")
    gateway = start(
        ports_on("vcan0", "vcan1", last="queue: {max_age: 60s, size: 1024}")
        + """routes:
- between: [a, b]
  rules: [{match: {j1939: {pgn: [0xEB00, 0xEC00]}}, keep_order: true}, do: forward]"""
    )
    # In bursts, since each of cangen's sleeps runs long on a slow machine.
    spawn("cangen", "vcan0", "-I", "010", "-g", 10, "-n", 40000)
    spawn("cangen", "vcan0", "-I", "1FFFFFFF", "-e", "-g", 50, "-c", 40, "-n", 100000)
    wait_until(lambda: gateway.dropped("b"))
    return gateway


def test_j1939_bam_and_rts_cts_survive_congestion(j1939_socket, congested):
    sender, receiver = j1939_socket("vcan0", 0x20), j1939_socket("vcan1", 0x30)
    for pgn, destination, size in [(0xFECA, 0xFF, 150), (0xEF00, 0x30, 1785)]:
        message = random.Random(size).randbytes(size)
        sender.sendto(message, ("vcan0", socket.J1939_NO_NAME, pgn, destination))
        wait_until(lambda: receiver.recv(2000) == message)
    assert congested.metric("rule_hits_total", rule="1") >= 1 + 22 + 1 + 255 + 1


def test_a_4095_byte_iso_tp_transfer_survives_congestion(congested):
    sender, receiver = (socket.socket(socket.AF_CAN, socket.SOCK_DGRAM, socket.CAN_ISOTP) for _ in range(2))
    sender.bind(("vcan0", 0x7E8, 0x7E0))
    receiver.bind(("vcan1", 0x7E0, 0x7E8))
    receiver.settimeout(30)
    message = random.Random(1).randbytes(4095)
    sender.send(message)
    assert receiver.recv(5000) == message
    assert congested.dropped("a") == {}


def test_a_serial_port_talks_to_the_kernels_slcan_driver(vcans, start, spawn):
    need_guest("the slcan driver is sure to be there")
    (first, gateway_end), (second, kernel_end) = pty.openpty(), pty.openpty()
    spawn("slcand", "-F", os.ttyname(kernel_end), "slcan9")
    wait_until(lambda: os.path.exists("/sys/class/net/slcan9"))
    shell("ip link set slcan9 up")
    gateway = start(
        ports_on("vcan0") + f"  s: {{type: serial, device: {os.ttyname(gateway_end)}}}\nroutes: [between: [a, s]]"
    )
    gateway.wait_for("port_up", 1, port="s")
    for source, sink in [(first, second), (second, first)]:
        spawn("cat", stdin=source, stdout=sink)
    frames = ["123#", "7FF#0011223344556677", "18DAF110#AA", "123#R4", "00000001#R"]
    adapter = Bus("slcan9")
    for near, far in [(vcans[0], adapter), (adapter, vcans[0])]:
        near.send(*frames)
        assert far.receive(5) == frames
    assert gateway.dropped("s") == {}


def test_canplayer_plays_what_a_log_port_recorded(vcans, start, tmp_path):
    gateway = start(arguments=["bridge", "vcan0", "record://drive.log?interface=vcan1"])
    frames = ["700#01", "18DAF110#R8", "123##1" + "AB" * 12]
    vcans[0].send(*frames)
    gateway.wait_for("frames_sent_total", 3)
    shell(f"canplayer -I {tmp_path}/drive.log")
    assert vcans[1].receive(3) == frames
