"""Routes with `offload`, against the kernel's real can-gw."""
import collections
import os
import random
import signal
import socket
import struct
import threading
import time

import pytest

from harness import wait_until
from harness.bus import CONGESTED, WITHOUT_PRIVILEGE, Bus, add_vcans, need_guest, ports_on, shell

PORTS = ports_on("vcan0", "vcan1")
ONE_WAY = PORTS + "routes: [{name: r, from: a, to: b, offload: true}]"
FD_LENGTHS = [0, 1, 7, 8, 12, 16, 64]


def jobs():
    return [line for line in shell("cangw -L || true").splitlines() if "-A" in line]


def interfaces():
    return sorted(name for _, name in socket.if_nameindex())


def numbered(identifier, count):
    return [f"{identifier}#{number:08X}" for number in range(count)]


def test_the_kernel_forwards_while_the_gateway_is_frozen_and_all_is_counted(vcans, start, canroute):
    a, b = vcans
    rules = "[{match: {id: 0x123}, do: drop}, {match: {id: 0x100-0x1FF}, do: [{shift_id: 0x300}, {xor: FF}]}]"
    gateway = start(
        ports_on("vcan0", "vcan1", last="bitrate: 500k")
        + f"routes: [{{name: r, from: a, to: b, offload: true, rules: {rules}}}]"
    )
    gateway.freeze()
    a.send("123#00", "124#0F22", "124#R2", "200#00", "1FF##1AABB")
    assert b.receive(3) == ["424#F022", "424#R2", "4FF##155BB"]
    gateway.process.send_signal(signal.SIGCONT)
    gateway.wait_for("frames_sent_total", 3, port="b")
    assert gateway.metric("route_frames_total", result="filtered") == 2
    assert gateway.metric("rule_hits_total", rule="1") == 1
    assert gateway.metric("offload_frames_total", route="r", result="handled") == 3
    assert gateway.metric("offload_active") == 1
    assert gateway.metric("frames_received_total", port="b") == 0
    assert gateway.metric("latency_seconds_count") == 3
    assert gateway.metric("bus_busy_seconds_total", port="b") > 0
    assert "the kernel" in canroute("status", "--monitor", gateway.address).stdout
    assert b.drain() == []
    assert interfaces().count("vcan0") == 1 and not [name for name in interfaces() if name.startswith("crgw")]


def random_ids(dice):
    return dice.choice(
        [
            f"0x{dice.choice([0x100, 0x123, 0x17F, 0x180]):03X}",
            f"0x{dice.randrange(0x100, 0x140):03X}-0x{dice.randrange(0x140, 0x200):03X}",
            f"0x{0x100 | dice.randrange(256):03X}/0x{0x700 | dice.getrandbits(8):03X}",
            "0x18EA0000/0x1FE00000",
            f"0x18FEF100-0x18FEF1{dice.randrange(256):02X}",
        ]
    )


def random_rule(dice):
    ids = random_ids(dice)
    match = [f"id: {ids}"] + dice.sample(
        [f"remote: {dice.random() < 0.3}", f"not: {{id: {random_ids(dice)}, fd: {dice.random() < 0.5}}}"],
        dice.randrange(2),
    )
    pattern = " ".join(dice.choice(["??", "?5", dice.randbytes(1).hex()]) for _ in range(dice.choice([1, 3, 8, 12])))
    actions = [
        f"set_id: {dice.choice(['0x321', '0x00000042'])}",
        f"shift_id: {dice.choice(['0x001', '-0x010', '0x0A3', '0x100'])}",
        f"xor_id: 0x{dice.randrange(256):03X}",
        "replace_id: 0x200/0x30F",
        "set_format: extended",
        *(f"{action}: '{pattern}'" for action in ["set_data", "and", "or", "xor"]),
    ]
    if ids.startswith("0x18") and len(ids) > 12:
        actions = actions[2:] + ["set_j1939: {destination: 0x21, priority: 3}", "set_j1939: {pgn: 0xEF00}"]
    chosen = ["drop"] if dice.random() < 0.2 else dice.sample(actions, dice.randrange(4))
    return f"{{match: {{{', '.join(match)}}}, do: [{', '.join(chosen) or 'forward'}]}}"


def random_frame(dice):
    identifier = dice.choice(
        [
            f"{dice.choice([0x100, 0x123, 0x17F, 0x180, dice.randrange(0xF0, 0x210)]):03X}",
            f"{dice.randrange(0x100, 0x200):03X}",
            f"{dice.choice([0x18FEF100, 0x18EA0000, 0x18F00400, 0x100]) + dice.randrange(256):08X}",
        ]
    )
    return identifier + dice.choice(
        [
            f"#R{dice.randrange(1, 9)}",
            f"#{dice.randbytes(dice.randrange(9)).hex()}",
            f"#{dice.randbytes(8).hex()}_C",
            f"##{dice.randrange(4)}{dice.randbytes(dice.choice(FD_LENGTHS)).hex()}",
        ]
    )


def test_random_routes_give_the_same_frames_in_the_kernel_and_in_the_gateway(vcans, start):
    dice = random.Random(int(os.environ.get("CANROUTE_SEED", 1)))
    at_a_time = 8
    names = [f"{side}{number}" for number in range(at_a_time) for side in ["kernel", "ours"]]
    add_vcans(*names)
    buses = {name: Bus(name) for name in names}
    ports = ports_on("vcan0") + "".join(f"  {name}: {{type: socketcan, interface: {name}}}\n" for name in names)
    gateway = start(ports)
    compared = received = 0
    for _ in range(4):
        routes = [", ".join(random_rule(dice) for _ in range(dice.randrange(1, 6))) for _ in range(at_a_time)]
        assert gateway.reload(
            ports
            + "routes:\n"
            + "".join(
                f"- {{from: a, to: kernel{number}, offload: true, rules: [{rules}]}}\n"
                f"- {{from: a, to: ours{number}, detect_loops: false, rules: [{rules}]}}\n"
                for number, rules in enumerate(routes)
            )
        ), gateway.log()
        assert gateway.metric("offload_active") == at_a_time
        frames = [random_frame(dice) for _ in range(150)]
        vcans[0].send(*frames)
        received += len(frames)
        gateway.wait_for("frames_received_total", received)
        gateway.wait_for("queue_frames", 0)
        for number, rules in enumerate(routes):
            expected = buses[f"ours{number}"].drain(0)
            assert buses[f"kernel{number}"].drain(0) == expected, rules
            compared += len(expected)
    assert compared > 500
    assert gateway.metric("frames_dropped_total") == 0


@pytest.mark.parametrize("buses", ["vcans", "echoing_vcans"])
@pytest.mark.parametrize("back", ["true", "false"])
def test_no_frame_is_sent_twice_or_routed_back(request, buses, back, start):
    a, b = request.getfixturevalue(buses)
    add_vcans("vcan2")
    c = Bus("vcan2")
    before = interfaces()
    gateway = start(
        ports_on("vcan0", "vcan1", "vcan2")
        + f"routes: [{{from: a, to: b, offload: true}}, {{from: b, to: a, offload: {back}}}, {{from: c, to: a}}]"
    )
    for frame in numbered("123", 100):
        for bus, mark in [(a, "AA"), (b, "BB"), (c, "CC")]:
            bus.send(frame + mark)
    assert b.receive(100) == [frame + "AA" for frame in numbered("123", 100)]
    assert sorted(a.receive(200)) == [frame + mark for frame in numbered("123", 100) for mark in ["BB", "CC"]]
    gateway.wait_for("frames_sent_total", 300)
    assert a.drain() + b.drain() + c.drain() == []
    assert gateway.metric("frames_received_total") == 300
    gateway.stop()
    assert jobs() == [] and interfaces() == before


def test_real_controllers_forward_both_ways_once(controllers, start):
    one, other = Bus("can0"), Bus("can3")
    gateway = start(ports_on("can1", "can2") + "routes: [{from: a, to: b, offload: true}, {from: b, to: a}]")
    for frame in numbered("123", 20):
        one.send(frame)
        assert other.receive() == [frame]
        other.send(frame)
        assert one.receive() == [frame]
    gateway.wait_for("frames_sent_total", 40)
    assert one.drain() + other.drain() == []
    assert gateway.metric("offload_frames_total", result="handled") == 20


def test_reloads_under_traffic_lose_and_repeat_nothing(vcans, start):
    a, b = vcans
    text = PORTS + "routes: [{from: a, to: b, offload: %s, keep_order: %s}, {from: b, to: a}]"
    gateway = start(text % ("true", "true"))
    sent, done = [], threading.Event()

    def send():
        while not done.wait(0.002):
            sent.append(f"123#{len(sent):08X}")
            a.send(sent[-1])

    sender = threading.Thread(target=send)
    sender.start()
    try:
        for settings in [("false", "true"), ("true", "true"), ("true", "false"), ("true", "false")] * 2:
            assert gateway.reload(text % settings)
            assert bool(jobs()) == (settings[0] == "true")
    finally:
        done.set()
        sender.join()
    gateway.wait_for("frames_sent_total", len(sent), port="b")
    assert sorted(b.drain()) == sent
    assert a.drain() == []


@pytest.mark.parametrize("name", ["vcan0", "vcan1"])
def test_jobs_follow_a_replug(vcans, start, name):
    gateway = start(PORTS + "routes: [{name: r, between: [a, b], offload: true}]")
    count = len(jobs())
    shell(f"ip link delete {name}")
    gateway.wait_for("offload_active", 0)
    add_vcans(name)
    gateway.wait_for("offload_active", 1)
    gateway.wait_for("port_up", 2)
    assert len(jobs()) == count
    a, b = Bus("vcan0"), Bus("vcan1")
    a.send("100#01")
    b.send("200#02")
    gateway.wait_for("offload_frames_total", 2, result="handled")
    assert (a.drain(), b.drain()) == (["200#02"], ["100#01"])


def test_a_one_way_route_is_not_active_while_its_source_is_unplugged(vcans, start):
    gateway = start(ONE_WAY)
    shell("ip link delete vcan0")
    gateway.wait_for("offload_active", 0)
    add_vcans("vcan0")
    gateway.wait_for("offload_active", 1)


def test_jobs_that_somebody_has_flushed_come_back(vcans, start):
    start(ONE_WAY)
    count = len(jobs())
    shell("cangw -F")
    wait_until(lambda: len(jobs()) == count)


@pytest.mark.parametrize("remover", ["clean-up", "start"])
def test_only_the_jobs_of_a_killed_gateway_are_removed(vcans, start, canroute, remover):
    add_vcans("vcan2", "vcan3")
    shell("cangw -A -s vcan0 -d vcan1 -e -i -l 1 -f 0:80000000 -m OR:I:0.0.0000000000000000")
    start(ports_on("vcan2", "vcan3") + "routes: [{between: [a, b], offload: true}]")
    others, before = jobs(), interfaces()
    start(PORTS + "routes: [{between: [a, b], offload: true}]").stop(signal.SIGKILL)
    assert len(jobs()) > len(others)
    said = canroute("clean-up").stderr if remover == "clean-up" else start(PORTS).log()
    assert "that a killed canroute had left" in said
    assert jobs() == others and interfaces() == before


def test_without_the_privilege_the_gateway_warns_and_forwards(vcans, start):
    gateway = start(ONE_WAY, prefix=WITHOUT_PRIVILEGE)
    vcans[0].send("123#11")
    assert vcans[1].drain() == ["123#11"]
    assert "cannot offload" in gateway.log() and "CAP_NET_ADMIN" in gateway.log()
    assert gateway.metric("offload_active") == 0 and jobs() == []


def test_without_the_module_the_gateway_warns_and_forwards_until_it_is_loaded(vcans, start):
    need_guest("can-gw can be unloaded")
    shell("rmmod can_gw")
    try:
        gateway = start(ONE_WAY)
        vcans[0].send("123#11")
        assert vcans[1].drain() == ["123#11"]
        assert "modprobe can-gw" in gateway.log()
    finally:
        shell("modprobe can-gw")
    gateway.wait_for("offload_active", 1)


def test_what_a_full_qdisc_refuses_is_counted(echoing_vcans, start):
    a, b = echoing_vcans
    shell(f"tc qdisc add dev vcan1 root {CONGESTED}")
    gateway = start(ONE_WAY)
    frames = [struct.pack("=IB3xQ", 0x123, 8, number) for number in range(1500)]
    collections.deque(map(a.socket.send, frames), 0)
    gateway.wait_for("frames_offered_total", len(frames), port="b")
    gateway.wait_for("queue_frames", 0)
    arrived = len(b.drain())
    assert arrived < len(frames)
    assert gateway.metric("frames_sent_total") == gateway.metric("offload_frames_total", result="handled") == arrived
    assert gateway.metric("frames_dropped_total", port="b") == len(frames) - arrived
    assert gateway.metric("offload_frames_total", result="dropped") == len(frames) - arrived


def test_frames_that_wait_for_seconds_in_a_long_qdisc_are_counted_as_sent_and_not_routed_back(echoing_vcans, start):
    a, b = echoing_vcans
    # 125 frames/s behind a queue of 320, so that a frame waits for 2.5 s.
    shell("tc qdisc add dev vcan1 root tbf rate 16kbit burst 17 limit 5120")
    gateway = start(PORTS + "routes: [{from: a, to: b, offload: true}, {from: b, to: a}]")
    total = 0
    while total < 6000:
        for number in range(total, total + 500):
            a.socket.send(struct.pack("=IB3xQ", 0x123, 8, number))
        total += 500
        gateway.wait_for("frames_offered_total", total, port="b")
    arrived = len(b.drain(quiet=1))
    gateway.wait_for("queue_frames", 0)
    assert 320 <= arrived < total
    assert a.drain() == []
    assert gateway.metric("frames_sent_total", port="b") == arrived
    assert gateway.metric("frames_dropped_total", port="b") == total - arrived


def test_the_kernels_frames_are_not_routed_back_after_the_source_has_overflowed(vcans, start):
    a, _ = vcans
    rules = "[{match: {id: 0x123}}]"
    gateway = start(PORTS + f"routes: [{{from: a, to: b, offload: true, rules: {rules}}}, {{from: b, to: a}}]")
    gateway.freeze()
    filler = struct.pack("=IB3xQ", 0x700, 8, 0)
    for _ in range(20000):
        a.socket.send(filler)
    a.send(*numbered("123", 10))
    gateway.process.send_signal(signal.SIGCONT)
    gateway.wait_for("frames_dropped_total", 10, port="b", reason="rx_overflow")
    assert gateway.metric("offload_frames_total", result="handled") == 10
    assert a.drain() == []


def test_frames_are_read_in_batches_while_nothing_else_needs_them(vcans, start):
    def wake_ups():
        tasks = f"/proc/{gateway.process.pid}/task"
        task = next(task for task in os.listdir(tasks) if "fwd" in open(f"{tasks}/{task}/comm").read())
        return int(open(f"{tasks}/{task}/status").read().split("\nvoluntary_ctxt_switches:")[1].split()[0])

    gateway = start(ONE_WAY)
    before, began = wake_ups(), time.monotonic()
    count = vcans[0].send_timed("123", 1)
    # Two ports that are read every 10 ms each, and a few slower timers.
    assert wake_ups() - before < 250 * (time.monotonic() - began) + 20
    gateway.wait_for("frames_sent_total", count)


def test_commands_switch_an_offloaded_route_and_send_past_its_jobs(vcans, start, canroute):
    a, b = vcans
    gateway = start(ONE_WAY + "\ncontrol: {socket: control}")
    canroute("route", "r", "off", "--control", "control")
    assert jobs() == []
    a.send("123#01")
    gateway.wait_for("route_frames_total", 1, result="switched_off")
    canroute("route", "r", "on", "--control", "control")
    canroute("send", "a", "123#02", "--control", "control")
    a.send("123#03")
    assert a.receive() == ["123#02"]
    gateway.wait_for("offload_frames_total", 1, result="handled")
    assert b.drain() == ["123#03"]
