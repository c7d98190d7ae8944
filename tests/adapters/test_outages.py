"""Missing acknowledgements, bus-off and unplugging. What left the adapter is taken from its firmware's own log."""
import time

import pytest

from harness import numbered, wait_until
from harness.adapter import FIRMWARES
from harness.bus import WITHOUT_PRIVILEGE, Bus

SETUP = "bitrate: 10k, setup: true, restart: 100ms, queue: {max_age: 100ms}"


def send_until_one_leaves(source, adapter, identifier):
    return source.send_until(identifier, lambda: any(one.frame.startswith(identifier) for one in adapter.transmitted()))


def settled_port(gateway, offered):
    wait_until(lambda: (port := gateway.port_status("b"))["offered"] == offered and port["queue"]["frames"] == 0)
    return gateway.port_status("b")


@pytest.mark.parametrize("firmware", FIRMWARES)
def test_an_outage_a_bus_off_and_a_replug_leave_nothing_stale_or_uncounted(plug, through, source, firmware):
    adapter = plug(firmware)
    gateway = through(adapter, SETUP)
    offered = source.send_timed("101", 0.7, 20)
    adapter.command("no-ack on")
    offered += source.send_timed("102", 3, 20)
    assert gateway.metric("port_stalled", port="b") == 1
    adapter.command("no-ack off")
    offered += send_until_one_leaves(source, adapter, "103")
    offered += source.send_until("103", lambda: gateway.metric("port_stalled", port="b") == 0)
    assert gateway.metric("link_resets_total", port="b", cause="stalled") >= 1
    assert gateway.log().count("sends nothing") == gateway.log().count("sends again") == 1

    for count, identifier in enumerate(["104", "105"], 1):
        settled_port(gateway, offered)
        wait_until(lambda: adapter.link()["up"])
        adapter.command("bus-off")
        gateway.wait_for("link_resets_total", count, port="b", cause="bus_off")
        offered += send_until_one_leaves(source, adapter, identifier)
    assert gateway.metric("bus_errors_total", port="b", kind="bus_off") == gateway.log().count("now bus_off") == 2

    adapter.command("unplug")
    offered += source.send_timed("106", 0.2, 20)
    adapter.command("plug")
    offered += send_until_one_leaves(source, adapter, "107")

    port, wire = settled_port(gateway, offered), adapter.transmitted()
    assert max(one.age() for one in wire) < 0.1 + 2
    assert len({one.frame for one in wire}) == len(wire)
    # Each frame that did not leave is a drop. A frame in the adapter at the moment of a fault may have left all the same.
    assert port["sent"] <= len(wire) <= port["sent"] + port["dropped"]["unconfirmed"] + port["dropped"]["port_down"]
    assert source.drain(0) == []


@pytest.mark.parametrize("firmware", ["gs_usb-early", "pcan"])
def test_a_single_frame_behind_an_early_echo_is_discarded_too(plug, through, source, firmware):
    adapter = plug(firmware)
    gateway = through(adapter, SETUP.replace("100ms}", "900ms}"))
    adapter.command("no-ack on")
    source.send("100#01")
    gateway.wait_for("link_resets_total", 1, cause="stalled")
    adapter.command("no-ack off")
    send_until_one_leaves(source, adapter, "101")
    assert "100#01" not in [one.frame for one in adapter.transmitted()]


@pytest.mark.parametrize(
    "firmware, keys, prefix, advice, most_trapped",
    [
        ("gs_usb", "", [], "add 'setup: true'", 2),  # The two in flight.
        ("gs_usb-early", "setup: true, ", WITHOUT_PRIVILEGE, "grant CAP_NET_ADMIN", 5),  # And three mailboxes.
        ("pcan", "setup: {reset_when_stalled: false}, ", [], "sends nothing", 8),  # Those of 16 attempts, and a probe.
    ],
    ids=["no-setup", "no-privilege", "turned-off"],
)
def test_without_a_reset_writing_stops_early(plug, through, source, firmware, keys, prefix, advice, most_trapped):
    adapter = plug(firmware)
    adapter.bring_up()
    gateway = through(adapter, keys + "queue: {max_age: 100ms}", prefix=prefix)
    adapter.command("no-ack on")
    source.send_timed("100", 3, 10)
    gateway.wait_for_log(advice)
    time.sleep(0.2)  # So that our own queue is empty.
    adapter.command("no-ack off")
    send_until_one_leaves(source, adapter, "101")
    assert 0 < sum(one.frame.startswith("100") for one in adapter.transmitted()) <= most_trapped
    assert (gateway.metric("link_resets_total"), gateway.log().count(advice)) == (0, 1)


def test_a_link_that_only_loses_arbitration_is_not_reset(plug, through, source):
    adapter = plug("gs_usb")
    gateway = through(adapter, SETUP.replace("100ms}", "500ms}"))
    busy = numbered(280, "001")  # Over 3 s of wire time.
    Bus("wire").send(*busy)
    assert source.receive(10) == busy[:10]
    source.send("700#01")
    assert source.receive(270) == busy[10:]
    assert wait_until(adapter.transmitted)[0].frame == "700#01"
    assert gateway.metric("link_resets_total") == 0


def test_frames_that_are_trapped_when_the_gateway_stops_are_discarded(plug, through, source):
    adapter = plug("gs_usb")
    gateway = through(adapter, SETUP.replace("100ms}", "60s}"))
    adapter.command("no-ack on")
    source.send("100#01")
    gateway.wait_for("bus_state", 1, state="error_passive")
    gateway.stop()
    adapter.command("no-ack off")
    Bus(adapter.name).send("101#")
    assert [one.frame for one in wait_until(adapter.transmitted)] == ["101#"]


def test_a_replugged_pcan_comes_back_every_time(plug, through, source):
    adapter = plug("pcan")
    through(adapter, SETUP)
    for identifier in ["101", "102", "103", "104", "105"]:
        adapter.command("unplug")
        adapter.command("plug")
        send_until_one_leaves(source, adapter, identifier)
    assert {one.frame[:3] for one in adapter.transmitted()} == {"101", "102", "103", "104", "105"}


@pytest.mark.parametrize("firmware", ["gs_usb", "pcan"])
def test_kernel_restart_works_with_and_without_the_drivers_help(plug, through, source, firmware):
    adapter = plug(firmware)
    gateway = through(adapter, "bitrate: 10k, setup: {kernel_restart: 100ms}")
    adapter.command("bus-off")
    gateway.wait_for_log("now error_active")
    send_until_one_leaves(source, adapter, "100")
    assert ("the gateway does the restart itself" in gateway.log()) == (firmware == "gs_usb")
    assert gateway.metric("bus_errors_total", kind="bus_off") == gateway.log().count("now bus_off") == 1


@pytest.mark.parametrize("keys", ["", ", accept: 0x300"], ids=["unfiltered", "accept"])
def test_pcans_state_reports_are_not_routed_and_real_frames_with_their_id_are(plug, through, source, keys):
    adapter = plug("pcan")
    gateway = through(adapter, "bitrate: 125k, setup: true" + keys)
    real = ["200#0040000000000000", "200#0020000000000100", "200#0120000000008000", "200#00200000000080", "300#"]
    Bus("wire").send(*real)
    assert source.receive(1 if keys else 5) == (real[-1:] if keys else real)
    for count, state in enumerate(["warning", "passive", "active"], 1):
        adapter.command(state)
        gateway.wait_for("unflagged_state_reports_total", count)
        gateway.wait_for("bus_state", 1, port="b", state="error_" + state)
    assert source.drain() == []
