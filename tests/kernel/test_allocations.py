"""Forwarding allocates nothing, Lua aside."""
import os

import pytest

from harness import ROOT, free_port, numbered, wait_until
from harness.bus import CONGESTED, ports_on, shell


def start_counting(start, build, tmp_path, configuration):
    """Returns the gateway, and a function that tells how often its forwarding thread has allocated."""
    counter = tmp_path / "counter"
    counter.write_bytes(bytes(8))
    variables = {"LD_PRELOAD": str(build / "tests/liballocation_counter.so"), "ALLOCATION_COUNTER": str(counter)}
    return start(configuration, env={**os.environ, **variables}), lambda: int.from_bytes(counter.read_bytes(), "little")


@pytest.mark.parametrize("protocol", ["cannelloni", "ieee1722"])
def test_the_forwarding_thread_allocates_nothing_for_frames(echoing_vcans, start, build, tmp_path, protocol):
    shell(f"tc qdisc add dev vcan1 root {CONGESTED}")
    first, second, third = free_port(), free_port(), free_port()
    gateway, allocations = start_counting(
        start,
        build,
        tmp_path,
        ports_on(
            "vcan0",
            "vcan1",
            last=f"bitrate: 1M, queue: {{size: 64, max_age: 50ms}}, dbc: {ROOT}/config/examples/old-engine.dbc",
        )
        + f"""
  udp1: {{type: udp, protocol: {protocol}, listen: '127.0.0.1:{first}', peer: '127.0.0.1:{second}'}}
  udp2: {{type: udp, protocol: {protocol}, listen: '127.0.0.1:{second}', peer: '127.0.0.1:{first}'}}
  tcp1: {{type: tcp, protocol: {protocol}, listen: '127.0.0.1:{third}'}}
  tcp2: {{type: tcp, protocol: {protocol}, connect: '127.0.0.1:{third}'}}
  log: {{type: log, record: can.log}}
  model: {{type: simulated}}
routes:
- {{from: a, to: [udp1, log, model]}}
- {{from: udp2, to: tcp1}}
- from: tcp2
  to: b
  rules:
  - {{match: {{id: 0x280}}, keep_order: true, do: [scale_signal: {{signal: Rpm, factor: 2}}, e2e: {{profile: 5, data_id: 1, incoming: unprotected}}]}}
  - {{match: {{id: 0x100}}, do: [cyclic: {{every: 5ms, timeout: 50ms}}, counter: {{start: 0, length: 4}}, checksum: {{type: xor}}]}}
  - {{latest: true, do: [on_change, rate_limit: {{rate: 1000/s, per_id: true}}, emit: 7FF#]}}
""",
    )
    gateway.wait_for("port_up", 8)
    echoing_vcans[1].socket.close()
    before = allocations()
    for number in range(300):
        echoing_vcans[0].send(*numbered(3, "280"), *numbered(1, "100"), *numbered(2, f"{number + 1:08X}", number))
    wait_until(lambda: (tmp_path / "can.log").read_text().count("\n") == 1800)
    assert allocations() == before > 0
    gateway.wait_for("frames_received_total", 1800, port="tcp2")
    assert gateway.dropped("b")


def test_the_forwarding_thread_allocates_nothing_for_messages(vcans, start, build, tmp_path):
    gateway, allocations = start_counting(
        start,
        build,
        tmp_path,
        ports_on("vcan0", "vcan1", last="bitrate: 50k, queue: {size: 16, max_age: 50ms}")
        + """routes:
- between: [a, b]
  multi_frame: nmea2000
  j1939_addresses: [{a: 1, b: 0}]
  rules:
  - {match: {j1939: {source: 1}}, latest: true}
  - {do: [on_change, emit: {do: {set_length: 30}}, cyclic: {every: 20ms, timeout: 100ms}]}
""",
    )
    gateway.wait_for("port_up", 2)
    before = allocations()
    for number in range(50):
        for source in ("01", "02"):
            vcans[0].send(
                f"1CECFF{source}#20090002FFCAFE00",
                f"1CEBFF{source}#01{number:014X}",
                f"1CEBFF{source}#020000FFFFFFFFFF",
            )
            vcans[0].send(f"09F201{source}#0009{number:012X}", f"09F201{source}#01000000FFFFFFFF")
    assert len(vcans[1].receive(30)) == 30
    assert allocations() == before > 0
    assert gateway.metric("route_messages_total", event="whole") > 0


def test_the_forwarding_thread_allocates_nothing_for_diagnostics(vcans, start, build, tmp_path):
    side = "request: 0x7E0, response: 0x7E8, timeouts: {send: 60s, flow_control: 60s, consecutive_frame: 60s}"
    gateway, allocations = start_counting(
        start,
        build,
        tmp_path,
        ports_on("vcan0", "vcan1")
        + f"isotp: [{{client: {{port: a, {side}}}, server: {{port: b, {side}}}, response_timeout: 60s, response_pending: false,"
        " rules: [do: {set_length: 90}]}]",
    )
    gateway.wait_for("port_up", 2)
    before = allocations()
    for _ in range(20):
        vcans[0].send("7E0#10082E0102030405", "7E0#210607")
        assert vcans[1].receive(1) == ["7E0#105A2E0102030405"]
        vcans[1].send("7E8#300000")
        vcans[1].receive(12)
        vcans[1].send("7E8#036E0102")
        assert vcans[0].receive(2)[1] == "7E8#036E0102CCCCCCCC"
    assert allocations() == before > 0


def test_the_forwarding_thread_allocates_nothing_for_a_composed_message(vcans, start, build, tmp_path):
    gateway, allocations = start_counting(
        start,
        build,
        tmp_path,
        ports_on("vcan1", "vcan0", last=f"dbc: {ROOT}/tests/cases/composed.dbc")
        + "periodic: [{to: a, message: Pair, on_change: 1ms, timeout: 1h, signals: {Limit: 'max(b.Pair.Level, 1) * 2'}}]",
    )
    gateway.wait_for("port_up", 2)
    for level in range(1, 50):
        vcans[0].send(f"100#{level:02X}0000")
        assert vcans[1].receive(1) == [f"100#00{2 * level:02X}00"]
        if level == 1:  # Becoming live is logged.
            before = allocations()
    assert allocations() == before > 0
