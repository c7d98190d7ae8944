"""Frames cross real SocketCAN interfaces."""
import contextlib
import os
import pathlib
import signal
import subprocess

import pytest

from harness import ROOT, free_port, numbered, wait_until
from harness.bus import CONGESTED, Bus, add_vcans, ports_on, shell

EVERY_KIND = [
    "7FF#",
    "000#0011223344556677",
    "00000123#01",
    "1FFFFFFF#FF",
    "123#R",
    "18DAF110#R8",
    "123#1122334455667788_E",
    "123##0",
    "123##1AABB",
    "321##2" + "00" * 10,
    "18FEF100##3" + "5A" * 64,
]
REWRITING = "rules: [{match: {format: standard}, do: {xor_id: 0x400}}, {do: {set_j1939: {source: 0x42}}}]"


def test_every_kind_of_frame_crosses_both_ways_and_nothing_loops(vcans, joined):
    gateway = joined()
    for near, far in [vcans, vcans[::-1]]:
        near.send(*EVERY_KIND)
        assert far.receive(len(EVERY_KIND)) == EVERY_KIND
    assert vcans[0].drain() + vcans[1].drain() == []
    assert gateway.metric("frames_sent_total") == gateway.metric("latency_seconds_count") == 2 * len(EVERY_KIND)


def test_an_fd_frame_for_a_classic_port_is_unsupported(vcans, start):
    add_vcans("classic", mtu=16)
    classic = Bus("classic")
    gateway = start(ports_on("vcan0", "classic") + "routes: [between: [a, b]]")
    vcans[0].send("100##011", "200#22")
    assert classic.receive() == ["200#22"]
    assert gateway.dropped("b") == {"unsupported": 1}


def test_a_batch_keeps_its_order_on_an_idle_bus_with_echoes(echoing_vcans, joined):
    gateway = joined()
    frames = [f"{0x7FF - number:03X}#" for number in range(200)]
    gateway.freeze()
    echoing_vcans[0].send(*frames)
    gateway.process.send_signal(signal.SIGCONT)
    assert echoing_vcans[1].receive(200) == frames


def test_an_overflow_of_the_socket_is_counted(vcans, joined):
    gateway = joined()
    vcans[0].socket.close()
    gateway.freeze()
    shell("cangen vcan0 -g 0 -n 20000")
    gateway.process.send_signal(signal.SIGCONT)
    wait_until(lambda: gateway.dropped("a").get("rx_overflow", 0) + gateway.port_status("a")["received"] == 20000)
    assert gateway.dropped("a")["rx_overflow"] > 0


def test_acceptance_filters_keep_frames_in_the_kernel_and_hide_the_load(echoing_vcans, joined):
    gateway = joined("accept: [0x100-0x10F, 0x18DA0000/0x1FFF0000], bitrate: 500k")
    first, second = echoing_vcans
    second.send("200#", "00000100#", "105#", "18DA10F1#")
    assert first.receive(2) == ["105#", "18DA10F1#"]
    first.send(*numbered(50, "300"))
    assert second.receive(50) == numbered(50, "300")
    assert (
        gateway.metric("frames_received_total", port="b"),
        gateway.metric("bus_load_ratio", port="b"),
        gateway.dropped("b"),
    ) == (2, None, {})


def chain(start, transport, near, far, route_keys=""):
    """Two gateways with a tunnel between them. The first one rewrites. No frame expires, however slow the machine."""
    ends = free_port(), free_port()
    udp = "type: udp, listen: '127.0.0.1:%d', peer: '127.0.0.1:%d'"
    tunnels = (
        [udp % ends, udp % ends[::-1]]
        if transport == "udp"
        else [f"type: tcp, {role}: '127.0.0.1:{ends[0]}'" for role in ["listen", "connect"]]
    )
    queue = "queue: {max_age: 60s}"
    gateways = [
        start(
            ports_on(interface, last=queue)
            + f"  net: {{{tunnel}, {queue}}}\nroutes: [{{between: [a, net], {route_keys}{rules}}}]"
        )
        for interface, tunnel, rules in zip([near, far], tunnels, [REWRITING, ""])
    ]
    for gateway in gateways:
        gateway.wait_for("port_up", 2)
    return gateways


def recordings(data):
    # canplayer passes over a last line that has no end.
    return [(data / "logs" / name).read_text().rstrip() + "\n" for name in ["car_toyota_auris.log", "j1939_truck.log"]]


def recorded_frames(data):
    return [line.split()[2].upper() for text in recordings(data) for line in text.splitlines()]


def rewritten(frame):
    identifier, payload = frame.split("#")
    return f"{int(identifier, 16) ^ 0x400:03X}#{payload}" if len(identifier) == 3 else f"{identifier[:6]}42#{payload}"


def assert_rewritten(seen, frames):
    assert len(seen) == len(frames) == 18370
    pairs = zip(seen, map(rewritten, frames))
    assert [(number, *pair) for number, pair in enumerate(pairs) if pair[0] != pair[1]][:5] == []


@pytest.fixture
def one_processor(controllers):
    """An emulated controller takes no wire time, so its FIFO overruns unless each frame interrupts its very sender."""
    everywhere = os.sched_getaffinity(0)
    lines = "$(grep can /proc/interrupts | cut -d: -f1)"
    shell(f"for irq in {lines}; do echo 1 >/proc/irq/$irq/smp_affinity; done")
    # The kernel moves an interrupt only when it next occurs, and that one still goes to the old processor.
    provoke = "for n in 0 1 2 3; do cansend can$n 000#; done"
    wait_until(
        lambda: set(shell(f"{provoke}; for irq in {lines}; do cat /proc/irq/$irq/effective_affinity; done").split())
        == {"1"}
    )
    os.sched_setaffinity(0, {0})
    yield
    os.sched_setaffinity(0, everywhere)


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_real_recordings_cross_two_gateways_in_order_and_rewritten(vcans, start, data, tmp_path, spawn, transport):
    for bus in vcans:
        bus.socket.close()
    near, _ = chain(start, transport, "vcan0", "vcan1", "keep_order: true, ")
    receivers = pathlib.Path("/proc/net/can/rcvlist_all")
    before = receivers.read_text().count(" raw")
    with open(dump := tmp_path / "seen", "w") as output:
        spawn("stdbuf", "-oL", "candump", "-L", "-r", 32 << 20, "vcan1", stdout=output)
    wait_until(lambda: receivers.read_text().count(" raw") > before)
    for text in recordings(data):
        subprocess.run(["canplayer", "vcan0=can0"], input=text.encode(), check=True, timeout=200)
    frames = recorded_frames(data)
    with contextlib.suppress(AssertionError):  # The comparison says more.
        wait_until(lambda: dump.read_text().count("\n") >= len(frames))
    assert_rewritten([line.split()[2] for line in dump.read_text().splitlines()], frames)
    assert near.metric("frames_received_total", port="net") == 0


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_real_recordings_cross_emulated_controllers(controllers, one_processor, start, data, transport):
    shell("ip link set can0 txqueuelen 1000")
    near, _ = chain(start, transport, "can1", "can2", "keep_order: true, ")
    source, sink, frames, seen = Bus("can0"), Bus("can3"), recorded_frames(data), []
    for first in range(0, len(frames), 100):  # The emulation cannot keep up with a truck, so it sets the pace.
        source.send(*frames[first : first + 100])
        seen += sink.receive(len(frames[first : first + 100]))
    assert_rewritten(seen, frames)
    assert near.metric("frames_received_total", port="net") == 0


@pytest.mark.parametrize("keys", ["", "in_flight: 1"])
def test_no_urgent_frame_is_lost_on_a_congested_bus(echoing_vcans, joined, probe, keys):
    shell(f"tc qdisc add dev vcan1 root {CONGESTED}")
    gateway = joined(keys)
    assert (
        probe("overload", "vcan0", "vcan1").items()
        >= {"delivered": 200, "lost": 0, "duplicates": 0, "reordered": 0}.items()
    )
    assert set(gateway.dropped("b")) == {"expired"}


def test_a_declared_bitrate_paces_a_plain_vcan(vcans, joined, probe):
    gateway = joined("bitrate: 60k")
    result = probe("overload", "vcan0", "vcan1")
    assert result.items() >= {"delivered": 200, "lost": 0, "duplicates": 0, "reordered": 0}.items()
    assert result["out_frames_per_s"] <= 60000 / 111 and set(gateway.dropped("b")) == {"expired"}


def test_wire_time_agrees_with_the_exact_count_of_canbusload(vcans, joined, spawn, data):
    gateway = joined("bitrate: 500k")
    meter = spawn("stdbuf", "-oL", "canbusload", "vcan1@500000", "-e", stdout=subprocess.PIPE, text=True)
    meter.stdout.readline()
    frames = [
        line.split()[2]
        for name in ["car_toyota_auris.log", "j1939_truck.log"]
        for line in (data / "logs" / name).read_text().splitlines()[:1000]
    ]
    for first in range(0, len(frames), 50):  # Its socket has a small buffer.
        vcans[1].send(*frames[first : first + 50])
        vcans[0].receive(50)
    counted = bits = 0
    while counted < len(frames):
        if words := meter.stdout.readline().split():
            counted, bits = counted + int(words[1]), bits + int(words[2])
    assert round(gateway.metric("bus_busy_seconds_total", port="b") * 500000) == bits


def test_latency_agrees_with_the_kernels_time_stamps(echoing_vcans, joined):
    shell(f"tc qdisc add dev vcan1 root {CONGESTED}")
    gateway = joined()
    tap = Bus("vcan0")
    echoing_vcans[0].send(*numbered(200))
    assert tap.receive(200) == echoing_vcans[1].receive(200)
    gateway.wait_for("latency_seconds_count", 200, port="b")
    assert gateway.metric("latency_seconds_sum", port="b") == pytest.approx(
        sum(b - a for a, b in zip(tap.times, echoing_vcans[1].times)), rel=0.01
    )


def test_the_hardware_check_passes_on_the_emulated_pair(controllers, one_processor, build):
    """An emulated controller takes no wire time, so a qdisc gives it that of 10 kbit/s. Without a real backlog, the
    count of frames ahead of an urgent one would measure only how soon this machine schedules the gateway."""
    shell("for name in can0 can1; do ip link set $name down; ip link set $name up type can bitrate 10000; done")
    shell("tc qdisc add dev can0 root tbf rate 10kbit burst 17 limit 160")
    try:
        report = shell(
            f"{ROOT}/scripts/check-hardware can0 can1 --program {build}/canroute --frames 40 --seconds 3 --least-load 0"
        )
    finally:
        shell("tc qdisc del dev can0 root")
    assert report.count("\npass ") == 4 and "not overloaded" not in report
