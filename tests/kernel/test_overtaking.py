"""An urgent frame overtakes those that wait in a qdisc with bands. The bus is so slow that each frame waits for long."""
import pytest

from harness import wait_until
from harness.bus import ports_on, shell

EVERY = "{from: a, to: b, detect_loops: false%s}"


@pytest.fixture
def order_on_the_bus(echoing_vcans, start):
    """Fills the window with bulk frames while the bus stands still, offers more, and then lets the bus run."""
    a, b = echoing_vcans

    def run(qdisc, later, routes=EVERY % "", in_qdisc=2):
        shell("tc qdisc add dev vcan1 root handle 1: tbf rate 8bit burst 17 limit 160")
        shell(f"tc qdisc add dev vcan1 parent 1:1 handle 2: {qdisc}")
        gateway = start(ports_on("vcan0", "vcan1", last="queue: {max_age: 1h}") + f"routes: [{routes}]")
        a.send("7FF#00")
        assert b.receive() == ["7FF#00"]  # That has used up the tokens.
        gateway.wait_for("frames_sent_total", 1)
        frames = ["600#01", "600#02", "600#03", *later]
        for count, frame in enumerate(frames, 2):
            a.send(frame)
            gateway.wait_for("frames_offered_total", count)
        wait_until(lambda: f" {in_qdisc}p " in shell("tc -s qdisc show dev vcan1 root"))
        # Only a write makes the qdisc look at its new rate.
        shell("tc qdisc change dev vcan1 root handle 1: tbf rate 640bit burst 17 limit 160")
        b.send("7FE#")
        return [frame for frame in b.receive(len(frames))]

    return run


@pytest.mark.parametrize("qdisc", ["prio", "pfifo_fast"])
def test_an_urgent_frame_goes_past_the_window(order_on_the_bus, qdisc):
    assert order_on_the_bus(qdisc, ["010#01"], in_qdisc=3) == ["010#01", "600#01", "600#02", "600#03"]


def test_a_qdisc_without_bands_gets_only_the_window(order_on_the_bus):
    assert order_on_the_bus("pfifo limit 10", ["010#01"]) == ["600#01", "600#02", "010#01", "600#03"]


def test_keep_order_holds_in_the_kernel_too(order_on_the_bus):
    routes = EVERY % ", keep_order: true"
    assert order_on_the_bus("prio", ["010#01"], routes) == ["600#01", "600#02", "600#03", "010#01"]


def test_an_offloaded_urgent_frame_overtakes_the_gateways_own(order_on_the_bus):
    routes = "{from: a, to: b, offload: true, rules: [match: {id: 0x010}]}, "
    routes += EVERY % ", rules: [match: {id: 0x600-0x7FF}]"
    assert order_on_the_bus("prio", ["010#01"], routes, 3) == ["010#01", "600#01", "600#02", "600#03"]


def test_overload_loses_and_reorders_no_urgent_frame(echoing_vcans, start, probe):
    shell("tc qdisc add dev vcan1 root handle 1: tbf rate 64kbit burst 17 limit 160")
    shell("tc qdisc add dev vcan1 parent 1:1 handle 2: prio")
    gateway = start(ports_on("vcan0", "vcan1") + "routes: [between: [a, b]]")
    result = probe("overload", "vcan0", "vcan1")
    assert (result["delivered"], result["lost"], result["duplicates"], result["reordered"]) == (200, 0, 0, 0)
    assert set(gateway.dropped("b")) <= {"expired", "queue_full"}
