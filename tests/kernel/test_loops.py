"""Gateways that form a loop on real vcan buses."""
import time

import pytest

from harness import free_port, wait_until
from harness.bus import ports_on


def test_a_loop_is_noticed_and_logged_once(vcans, start):
    gateways = [start(ports_on("vcan0", "vcan1") + "routes: [between: [a, b]]") for _ in range(2)]
    vcans[0].send("123#AA")
    found = wait_until(lambda: [one for one in gateways if one.metric("route_events_total", event="loop")], 150)[0]
    gateways[gateways[0] is found].stop()
    found.wait_for_log("loop")
    assert [("a-b" in line, "123" in line) for line in found.log().splitlines() if "loop" in line] == [(True, True)]


@pytest.mark.parametrize("shape", ["parallel", "ring", "changing"])
def test_break_loops_ends_it(vcans, start, shape):
    """A lap can take long on a busy machine, and the count depends on timing, so the unit tests hold that to its bound."""
    both, breaking = ports_on("vcan0", "vcan1"), "break_loops: 200ms"
    if shape == "changing":
        gateway = start(both + f"routes: [{{from: a, to: b, {breaking}, rules: [do: {{shift_id: 0x100}}]}}]")
        start(both + "routes: [{from: b, to: a, rules: [do: {shift_id: 1}]}]")
    else:
        gateway = start(both + f"routes: [{{between: [a, b], {breaking}}}]")
    if shape == "parallel":
        start(both + "routes: [between: [a, b]]")
    if shape == "ring":
        ports = free_port(), free_port()
        for interface, (own, other) in [("vcan0", ports), ("vcan1", ports[::-1])]:
            tunnel = f"  net: {{type: udp, listen: '127.0.0.1:{own}', peer: '127.0.0.1:{other}'}}\n"
            start(ports_on(interface) + tunnel + "routes: [between: [a, net]]").wait_for("port_up", 2)
    vcans[0].send("00000123#AA")
    wait_until(lambda: gateway.metric("route_frames_total", result="looped"), 60)

    def is_quiet():
        before = gateway.metric("frames_received_total")
        time.sleep(1)
        return gateway.metric("frames_received_total") == before

    wait_until(is_quiet, 60)
    print(f"{shape}: {len(vcans[0].drain()) + len(vcans[1].drain())} frames")
    assert gateway.metric("route_events_total", event="loop") >= 1
