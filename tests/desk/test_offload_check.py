"""What `check`, `explain` and `replay` make of a route with `offload`."""
import pytest

PORTS = """ports:
  a: {type: socketcan, interface: can0}
  b: {type: socketcan, interface: can1%s}
  net: {type: udp, peer: 127.0.0.1}
routes:
"""


@pytest.fixture
def file_with(tmp_path):
    def write(route, port_keys=""):
        (tmp_path / "c.yaml").write_text(PORTS % port_keys + route)
        return tmp_path / "c.yaml"

    return write


@pytest.mark.parametrize(
    "rule, reason",
    [
        ("match: {data: '01'}", "cannot match a frame's data"),
        ("match: {not: {length: 3}}", "cannot match a frame's length"),
        ("match: {brs: true}", "cannot match 'brs'"),
        ("latest: true", "'latest' needs the gateway's queue"),
        ("do: on_change", "what 'on_change' does"),
        ("do: to_fd", "what 'to_fd' does"),
        ("do: {lua: 'function on_frame(f) end'}", "what 'lua' does"),
        ("do: {set_byte: {index: 2, value: 1}}", "a frame of 2 bytes differently"),
        ("do: {set_length: 4}", "a frame of 3 bytes differently"),
        ("do: {shift_id: 0x100}", "no legal id of 0x7FF"),
        ("match: {id: 0x00000000/0x10000000}, do: {shift_id: 0x05555555}", "more than 2048 can-gw jobs"),
    ],
)
def test_check_names_the_rule_that_cannot_be_offloaded_and_the_reason(canroute, file_with, rule, reason):
    route = f"- from: a\n  to: b\n  offload: true\n  rules:\n  - match: {{id: 1}}\n  - {{name: odd, {rule}}}\n"
    errors = canroute("check", file_with(route), status=2).stderr
    assert "c.yaml:11:5: rule odd cannot be offloaded" in errors and reason in errors


@pytest.mark.parametrize(
    "keys, port_keys, reason",
    [
        ("from: a, to: net", "", "port net is of type udp"),
        ("from: a, to: b", ", accept: 0x100", "the 'accept' of port b"),
        ("from: a, to: b", ", read_only: true", "port b only listens"),
        ("from: a, to: b, multi_frame: j1939", "", "'multi_frame'"),
        ("from: a, to: b, break_loops: true", "", "'break_loops'"),
    ],
)
def test_check_says_why_a_whole_route_cannot_be_offloaded(canroute, file_with, keys, port_keys, reason):
    errors = canroute("check", file_with(f"- {{{keys}, offload: true}}\n", port_keys), status=2).stderr
    assert "this route cannot be offloaded" in errors and reason in errors


def test_explain_and_replay_show_what_the_kernel_would_send(canroute, file_with):
    rules = "[{match: {id: 0x100-0x1FF}, do: [{shift_id: 1}, {set_length: 2}, {set_data: AABB}]}]"
    path = file_with(f"- {{name: quick, from: a, to: b, offload: true, rules: {rules}}}\n")
    explained = canroute("explain", path, "a", "1FF#00").stdout
    assert "route quick (offloaded" in explained and "200#AABB" in explained
    assert "200#AABB" in canroute("replay", path, "-", stdin="(1.0) can0 1FF#00\n").stdout
