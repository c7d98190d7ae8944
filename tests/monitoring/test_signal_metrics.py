"""Watched signals and composed messages, as an operator sees them."""
import json

from harness import ROOT, UdpPeer, free_port

DBC = ROOT / "tests/cases/composed.dbc"


def gateway_with(start, keys, rest=""):
    bus = UdpPeer(free_port())
    text = f"ports: {{a: {{type: udp, listen: '127.0.0.1:{bus.gateway[1]}', peer: '127.0.0.1:{bus.port}', dbc: {DBC}, {keys}}}}}\n"
    gateway = start(text + rest)
    gateway.text = text + rest
    return gateway, bus


def test_each_sender_has_its_own_gauge_which_is_absent_during_a_marker(start):
    gateway, bus = gateway_with(start, "watch: {signals: [Temps@0x00.Coolant, Temps@1.Coolant, Dynamic.Hours]}")
    bus.send(
        "18FEEE00#82FFFFFFFFFFFFFF",
        "18FEEE01#3CFFFFFFFFFFFFFF",
        "09F20101#0009000000000000",
        "09F20101#01001000FFFFFFFF",
    )
    gateway.wait_for("signal_value", 16, signal="Hours")
    assert [gateway.metric("signal_value", source=source) for source in ("0x00", "0x01")] == [90, 20]
    bus.send("18FEEE00#FEFFFFFFFFFFFFFF")
    gateway.wait_for("signal_value", None, source="0x00")
    assert gateway.metric("signal_value", source="0x01") == 20
    rows = {row["id"]: row["signals"] for row in json.loads(gateway.get("/api/ids?port=a")[1])["ids"]}
    assert rows["0x18FEEE00"][0]["marker"] == "error" and "marker" not in rows["0x18FEEE01"][0]


def test_the_state_of_a_composed_message_is_exported_and_outlives_a_reload(start, canroute):
    periodic = (
        "periodic: [{name: out, to: a, message: Paged, on_change: 1ms, timeout: 1h, signals: {Low: a.Pair.Level}}]"
    )
    gateway, bus = gateway_with(start, "", periodic)
    assert gateway.metric("composed_state", route="out", state="waiting") == 1
    bus.send("100#320000")
    assert bus.receive(1) == ["101#0032"] and gateway.metric("composed_state", state="live") == 1
    assert gateway.reload(gateway.text.replace("Pair.Level", "Pair.Level + 1"))
    assert bus.receive(1) == ["101#0033"]
    bus.send("100#FF0000")
    gateway.wait_for("composed_state", 1, state="stopped")
    assert "a.Pair.Level says 'not available'" in canroute("status", "--monitor", gateway.address).stdout
