"""Routes that a file or a script switches, in virtual time."""
PORTS = "ports: {a: {type: socketcan, interface: can0}, b: {type: socketcan, interface: can1}}\n"
IGNITION = """routes:
- {name: comfort, from: a, to: b, enabled: false, multi_frame: j1939, rules: [match: {not: {id: 0x001}}]}
- from: a
  to: []
  rules:
  - match: {id: 0x001}
    do: {lua: 'function on_frame(f) for _, name in ipairs{"comfort", "alive"} do can.route(name, f:byte(0) == 1) end end'}
periodic: [{name: alive, to: b, frame: 700#05, every: 1s, enabled: false}]
"""


def replayed(canroute, tmp_path, text, lines):
    (tmp_path / "c.yaml").write_text(PORTS + text)
    result = canroute("replay", "c.yaml", "-", stdin="".join(f"({time}) can0 {frame}\n" for time, frame in lines))
    return [line.split()[2] for line in result.stdout.splitlines()], result.stderr


def test_a_script_switches_a_route_and_a_periodic_frame(canroute, tmp_path):
    lines = [(0.0, "100#01"), (1.5, "001#01"), (1.6, "100#02"), (2.5, "001#00"), (3.5, "100#03")]
    frames, summary = replayed(canroute, tmp_path, IGNITION, lines)
    assert frames == ["100#02", "700#05"] and "switched_off" in summary
    assert "it is switched off" in canroute("explain", "c.yaml", "a", "100#").stdout
    assert "switched on" in canroute("explain", "c.yaml", "a", "001#01").stdout


def test_a_message_that_is_under_way_passes_whole_or_not_at_all(canroute, tmp_path):
    message = ["1CECFF00#20090002FFCAFE00", "1CEBFF00#0101020304050607", "1CEBFF00#020809FFFFFFFFFF"]
    lines = [message[0], "001#01", *message[1:], message[0], "001#00", *message[1:]]
    frames, _ = replayed(canroute, tmp_path, IGNITION, [(i / 20, frame) for i, frame in enumerate(lines)])
    assert frames == message


def test_a_diagnostic_entry_that_is_off_refuses_every_request(canroute, tmp_path):
    text = """isotp:
- name: service
  enabled: false
  refuse_with: 0x22
  client: {port: a, request: 0x7E0, response: 0x7E8}
  server: {port: b, request: 0x7E0, response: 0x7E8}
routes: [{from: a, to: [], rules: [{match: {id: 0x001}, do: {lua: 'function on_frame() can.route("service", true) end'}}]}]
"""
    frames, _ = replayed(canroute, tmp_path, text, [(0.0, "7E0#0322F190"), (1.0, "001#"), (2.0, "7E0#0322F190")])
    assert [frame[:12] for frame in frames] == ["7E8#037F2222", "7E0#0322F190"]


def test_a_script_that_names_no_route_fails_with_the_name(canroute, tmp_path):
    text = """routes: [{from: a, to: b, rules: [do: {lua: 'function on_frame() can.route("nowhere", true) end'}]}]"""
    frames, log = replayed(canroute, tmp_path, text, [(0.0, "100#")])
    assert frames == [] and "there is no route 'nowhere'" in log
