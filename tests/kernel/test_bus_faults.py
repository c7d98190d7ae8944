"""Interfaces that go away, block or report errors. Throughout, two other ports carry on."""
import signal
import socket
import time

import pytest

from harness import numbered, wait_until
from harness.bus import CONGESTED, WITHOUT_PRIVILEGE, Bus, add_vcans, need_guest, ports_on, shell


@pytest.fixture
def faulty(start):
    """Port d is the one to go wrong, and gets what comes in on a. Between b and c, all must stay well."""
    gateways = []

    def start_one(interface="vcan1", keys=""):
        add_vcans("left", "right")
        gateways.append(
            start(
                ports_on("vcan0", "left", "right", interface, last=keys) + "routes: [between: [a, d], between: [b, c]]"
            )
        )
        return gateways[0]

    yield start_one
    assert_others_carry_on(gateways[0])


def assert_others_carry_on(gateway):
    right = Bus("right")
    Bus("left").send("111#")
    assert right.receive() == ["111#"]
    gateway.assert_idle()


def test_an_interface_may_be_missing_go_down_and_be_replugged(vcans, faulty):
    gateway = faulty("usb0")
    assert gateway.get("/readyz")[0] == 503
    vcans[0].send("666#")
    gateway.wait_for("frames_dropped_total", 1, port="d", reason="port_down")
    descriptors = gateway.descriptors()
    for cycle in range(24):
        add_vcans("usb0") if cycle % 20 < 2 else shell("ip link set usb0 up")
        gateway.wait_for_log("usb0 is up", cycle + 1)
        usb = Bus("usb0")
        vcans[0].send("100#")
        usb.send("200#")
        assert usb.receive() + vcans[0].receive() == ["100#", "200#"]
        shell("ip link delete usb0" if (cycle + 1) % 20 < 2 or cycle == 23 else "ip link set usb0 down")
        wait_until(lambda: not gateway.port_status("d")["up"])
    wait_until(lambda: gateway.descriptors() <= descriptors)
    assert gateway.log().count("usb0 is up") == 24
    assert 24 <= gateway.log().count("waiting for") <= 24 + 2 * 5


def test_nothing_stale_bursts_out_after_a_blockage(echoing_vcans, faulty):
    source, sink = echoing_vcans
    shell("tc qdisc add dev vcan1 root tbf rate 8bit burst 17 limit 160")
    gateway = faulty(keys="queue: {max_age: 500ms}")
    count = source.send_timed("100", 5)
    assert gateway.port_status("d")["stalled"]
    assert_others_carry_on(gateway)
    assert len(sink.drain(0)) == 1  # The bucket's first token.
    shell("tc qdisc change dev vcan1 root tbf rate 10mbit burst 1600 limit 1600")
    sink.send("7FF#")  # tbf looks at its new rate only when a frame comes.
    count += source.send_timed("200", 0.5, 100)
    frames = sink.drain(1)
    ages = [seen - int(frame[4:], 16) / 1e9 for frame, seen in zip(frames, sink.times[1:])]
    assert sum(age > 0.6 for age in ages) <= 2 and len(set(frames)) == len(frames)
    assert sum(frame.startswith("200") for frame in frames) == 50
    assert gateway.port_status("d")["offered"] == count and not gateway.port_status("d")["stalled"]
    assert gateway.log().count("sends nothing") == gateway.log().count("sends again") == 1


@pytest.mark.parametrize(
    "keys, qdisc",
    [("echo: ignore", CONGESTED), ("accept: 0x7FF", "tbf rate 64kbit burst 17 limit 16000")],
    ids=["ENOBUFS", "EAGAIN"],
)
def test_a_kernel_that_refuses_frames_causes_no_loss_and_no_duplicate(echoing_vcans, faulty, keys, qdisc):
    shell(f"tc qdisc add dev vcan1 root {qdisc}")
    faulty(keys=keys + ", queue: {max_age: 20s}")
    echoing_vcans[0].send(*numbered(300))
    assert echoing_vcans[1].receive(300) + echoing_vcans[1].drain() == numbered(300)


@pytest.mark.parametrize("fault", ["loss 10%", "delay 150ms"], ids=["lost", "late"])
def test_lost_and_late_echoes_cause_no_stall_and_no_duplicate(echoing_vcans, faulty, fault):
    shell(f"tc qdisc add dev vcan1 root netem {fault}")
    gateway = faulty(keys="queue: {max_age: 60s}")
    count = 200 if "loss" in fault else 20
    echoing_vcans[0].send(*numbered(count))
    wait_until(
        lambda: gateway.port_status("d")["offered"] == count and gateway.port_status("d")["queue"]["frames"] == 0, 60
    )
    frames = echoing_vcans[1].drain()
    assert frames == sorted(set(frames)) and len(frames) == gateway.port_status("d")["sent"]
    assert gateway.dropped("d") == ({"unconfirmed": count - len(frames)} if "loss" in fault else {})
    assert "netem qdisc, which can drop CAN frames" in gateway.log()


def test_a_driver_that_takes_frames_and_never_sends_shows_in_the_status(echoing_vcans, faulty):
    shell("tc qdisc add dev vcan1 root netem loss 100%")
    gateway = faulty()
    echoing_vcans[0].send_timed("100", 3, 100)
    assert gateway.metric("port_stalled", port="d") == 1 and gateway.metric("frames_sent_total", port="d") == 0
    shell("tc qdisc delete dev vcan1 root")
    echoing_vcans[0].send_timed("200", 1.5, 100)
    assert sum(frame.startswith("200") for frame in echoing_vcans[1].drain()) == 150
    assert gateway.metric("port_stalled", port="d") == 0


def test_error_frames_drive_the_state_and_reach_no_bus(vcans, faulty):
    gateway = faulty()
    source, bus = vcans
    source.socket.setsockopt(socket.SOL_CAN_RAW, 2, 0x1FFFFFFF)  # CAN_RAW_ERR_FILTER
    assert gateway.metric("bus_error_counter", port="d") is None
    for frame, state in [
        ("20000204#0008000000006000", "error_warning"),
        ("20000204#0020000000008005", "error_passive"),
        ("20000040#" + "00" * 8, "bus_off"),
    ]:
        bus.send(frame, frame, "200000A8#0000001900000000")
        gateway.wait_for("bus_state", 1, port="d", state=state)
        gateway.wait_for_log("the bus state is now " + state)
    gateway.wait_for("bus_errors_total", 3, port="d", kind="ack")
    assert [gateway.metric("bus_error_counter", port="d", direction=way) for way in ["tx", "rx"]] == [128, 5]
    source.send("666#")
    gateway.wait_for("frames_dropped_total", 1, port="d", reason="port_down")
    bus.send("20000100#" + "00" * 8)
    gateway.wait_for("port_up", 1, port="d")
    source.send("100#")
    assert (bus.receive(), source.drain(), gateway.log().count("the bus state is now")) == (["100#"], [], 4)


def test_restart_after_bus_off_waits_longer_each_time(vcans, faulty):
    gateway = faulty(keys="restart: 100ms")
    for attempt, wait in enumerate([0.1, 0.2, 0.4], 1):
        began = time.monotonic()
        vcans[1].send("20000040#" + "00" * 8)
        gateway.wait_for_log("is now error_active", attempt)
        assert time.monotonic() - began >= wait
    vcans[0].send("100#")
    assert vcans[1].receive() == ["100#"]


def test_netlink_gives_state_counters_and_the_true_bitrate(controllers, start):
    gateway = start(ports_on("can0", last="bitrate: 250k"))
    gateway.wait_for_log("can0 runs at 500000 bit/s, not at the declared 250000")
    assert (
        gateway.metric("bus_bitrate"),
        gateway.metric("bus_error_counter"),
        gateway.metric("bus_state", state="error_active"),
    ) == (500000, 0, 1)
    shell("ip link set can0 down")
    gateway.wait_for("bus_state", 1, state="stopped")


def test_setup_configures_a_controller_and_creates_a_vcan(start):
    need_guest("there are CAN controllers")
    gateway = start(
        """ports:
  a: {type: socketcan, interface: made0, setup: {vcan: true}}
  b: {type: socketcan, interface: can0, bitrate: 250k, setup: {sample_point: 0.75, kernel_restart: 200ms}}
  c: {type: socketcan, interface: can1, bitrate: 250k, setup: {listen_only: true}}
routes: [{from: a, to: [b, c]}]"""
    )
    details = shell("ip -details link show can0; ip -details link show can1")
    for expected in ["bitrate 250000 sample-point 0.750", "restart-ms 200", "<LISTEN-ONLY>"]:
        assert expected in details
    listener = Bus("can1")
    Bus("made0").send("100#")
    assert listener.receive() == ["100#"]
    assert gateway.dropped("c") == {"read_only": 1}


@pytest.mark.parametrize(
    "prefix, keys, advice",
    [
        (WITHOUT_PRIVILEGE, "interface: made0, setup: {vcan: true}", "grant CAP_NET_ADMIN"),
        ([], "interface: can0, bitrate: 500k, data_bitrate: 2M, setup: true", "the driver lacks a mode"),
        ([], "interface: lo", "lo is not a CAN interface"),
    ],
)
def test_what_cannot_be_set_up_says_what_to_do(build, tmp_path, prefix, keys, advice):
    need_guest("there are CAN controllers")
    (tmp_path / "c.yaml").write_text(f"monitor: off\nports: {{p: {{type: socketcan, {keys}}}}}")
    assert advice in shell(f"! {' '.join(prefix)} {build}/canroute run {tmp_path}/c.yaml 2>&1")


def test_reloads_under_load_lose_nothing_on_a_bus(vcans, joined, spawn):
    gateway = joined("queue: {max_age: 20s}")
    text = gateway.path.read_text()
    sender = spawn("cangen", "vcan0", "-g", 2, "-n", 2000, "-I", "123", "-L", 2, "-D", "i")
    for number in range(100):
        assert gateway.reload(text.replace("]]", f"], {{from: b, to: [], name: n{number}}}]"))
    sender.wait(60)
    assert vcans[1].drain() == [f"123#{number.to_bytes(2, 'little').hex().upper()}" for number in range(2000)]


def test_a_port_that_a_reload_replaces_does_not_route_its_predecessors_frames(echoing_vcans, joined):
    shell("tc qdisc add dev vcan1 root netem delay 1s")
    gateway = joined()
    echoing_vcans[0].send("100#")
    gateway.wait_for("queue_frames", 1, port="b")
    assert gateway.reload(gateway.path.read_text().replace("vcan1", "vcan1, in_flight: 1"))
    assert (echoing_vcans[1].receive(), echoing_vcans[0].drain()) == (["100#"], [])


def test_a_reload_that_fails_leaves_the_bit_rate_alone(start):
    need_guest("there are CAN controllers")
    text = ports_on("can0", last="bitrate: 250k, setup: true")
    gateway = start(text)
    assert not gateway.reload(text.replace("250k", "125k") + "  x: {type: log, record: /nowhere/x}")
    assert "bitrate 250000" in shell("ip -details link show can0")
    assert gateway.reload(text.replace("250k", "125k"))
    gateway.wait_for("bus_bitrate", 125000)


@pytest.mark.parametrize("step", [600, -600])
def test_a_step_of_the_wall_clock_loses_no_frame(vcans, joined, step):
    need_guest("the clock can be set")
    gateway = joined("queue: {max_age: 60s}")
    gateway.freeze()
    vcans[0].send(*numbered(5))
    time.clock_settime(time.CLOCK_REALTIME, time.time() + step)
    try:
        vcans[0].send(*numbered(5, first=5))
        gateway.process.send_signal(signal.SIGCONT)
        assert vcans[1].receive(10) == numbered(10)
    finally:
        time.clock_settime(time.CLOCK_REALTIME, time.time() - step)
    assert gateway.metric("latency_seconds_sum", port="b") < 10 * 60


def test_setup_sets_error_reporting_and_one_shot_mode(controllers, start):
    gateway = start(ports_on("can0", last="setup: {berr_reporting: true, one_shot: true}"))
    assert "<ONE-SHOT,BERR-REPORTING>" in shell("ip -details link show can0")
    assert gateway.reload(ports_on("can0", last="setup: {berr_reporting: false, one_shot: false}"))
    wait_until(lambda: "can state" in shell("ip -details link show can0"))
