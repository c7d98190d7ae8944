"""canroute analyze."""
import json

import pytest

from harness import ROOT


def dbc(*messages):
    """Each is an id, a length and a cycle time in ms."""
    return "".join(
        f"BO_ {identifier} M{identifier:X}: {length} Node\n" for identifier, length, _ in messages
    ) + "".join(f'BA_ "GenMsgCycleTime" BO_ {identifier} {cycle};\n' for identifier, _, cycle in messages)


@pytest.fixture
def analyze(canroute, tmp_path):
    def run(fast=(), slow=(), rest="", log=None, status=0, slow_keys=""):
        for name, messages in [("fast", fast), ("slow", slow)]:
            (tmp_path / f"{name}.dbc").write_text('VERSION ""\n' + dbc(*messages))
        (tmp_path / "c.yaml").write_text(
            f"""ports:
  fast: {{type: socketcan, interface: can0, bitrate: 500k, data_bitrate: 2M, dbc: fast.dbc}}
  slow: {{type: socketcan, interface: can1, bitrate: 125k, dbc: slow.dbc{slow_keys}}}
{rest}"""
        )
        arguments = ["analyze", "c.yaml", *(["--log", "-"] if log else [])]
        text = canroute(*arguments, stdin=log or "", status=status).stdout
        result = json.loads(canroute(*arguments, "--json", stdin=log or "", status=status).stdout)
        return result | {
            "text": text,
            "by_id": {f"{message['port']} {message['id']}": message for message in result["messages"]},
        }

    return run


def test_the_published_example_gives_2_3_and_3_5_ms(analyze):
    result = analyze(slow=[(1, 7, 2.5), (2, 7, 3.5), (3, 7, 3.5)])
    assert [message["worst_case_us"] for message in result["messages"]] == [2000, 3000, 3500]
    assert result["buses"][1]["load_after"] == pytest.approx(0.971, abs=0.001)


def test_an_fd_frame_takes_both_rates(analyze):
    assert analyze(fast=[(0x123, 64, 10)])["messages"][0]["worst_case_us"] == 406


def test_traffic_passes_through_the_real_rules(analyze):
    result = analyze(
        fast=[(0x100, 8, 1), (0x200, 8, 5), (0x300, 8, 500), (0x400, 8, 10)],
        rest="""
periodic: [{to: slow, frame: 7FF#, every: 100ms}]
routes: [{from: fast, to: slow, rules: [{match: {id: 0x100}, do: [rate_limit: 10/s, set_id: 0x010, set_length: 2]},
  {match: {id: 0x200}, do: {every_nth: 10}}, {match: {id: 0x300}, do: {cyclic: {every: 20ms, timeout: 1s}}}]}]""",
    )
    assert [(m["id"], m["length"], m["period_us"]) for m in result["messages"] if m["port"] == "slow"] == [
        ("0x010", 2, 100000),
        ("0x200", 8, 50000),
        ("0x300", 8, 20000),
        ("0x7FF", 0, 100000),
    ]
    assert [result["buses"][1][key] for key in ["load_before", "load_after", "queue_needed"]] == pytest.approx(
        [0, 0.6 / 100 + 1.08 / 50 + 1.08 / 20 + 0.44 / 100, 4]
    )


def test_end_to_end_adds_both_buses_and_the_allowance(analyze):
    message = analyze(fast=[(0x100, 8, 10)], rest="routes: [{from: fast, to: slow}]")["by_id"]["slow 0x100"]
    assert (message["worst_case_us"], message["end_to_end_us"]) == (1080, 270 + 200 + 1080)


def test_an_overload_and_a_collision_are_named(analyze):
    result = analyze(fast=[(0x100, 8, 1)], slow=[(0x100, 8, 100)], rest="routes: [{from: fast, to: slow}]", status=1)
    assert result["buses"][1]["collisions"] == ["0x100"] and result["by_id"]["slow 0x100"]["worst_case_us"] is None
    assert "overload: slow" in result["text"] and "collision: the gateway sends 0x100" in result["text"]


def test_keep_order_is_named_as_the_cause_of_a_miss(analyze):
    rest = "routes: [{from: fast, to: slow, keep_order: %s, rules: [{match: {id: 0x010}, deadline: 5ms}, do: forward]}]"
    traffic = [(identifier, 8, 100) for identifier in [0x010, *range(0x600, 0x608)]]
    assert analyze(fast=traffic, rest=rest % "false")["passes"]
    assert (
        analyze(fast=traffic, rest=rest % "true", status=1)["by_id"]["slow 0x010"]["cause"]
        == "keep_order holds it behind 0x607"
    )


def test_what_cannot_be_bounded_is_named_not_guessed(analyze):
    result = analyze(
        fast=[(0x050, 8, 10), (0x100, 8, 0), (0x200, 8, 10)],
        slow=[(0x300, 8, 10)],
        rest="routes: [{from: fast, to: slow, rules: [do: {lua: 'function on_frame() end'}]}]",
    )
    assert [(entry["id"], entry["reason"].split()[1]) for entry in result["unbounded"]] == [
        ("0x100", "has"),
        (None, "script"),
    ]
    assert [(m["worst_case_us"] is None, m["conditional"]) for m in result["messages"]] == [
        (False, False),
        (True, True),
        (False, True),
        (False, True),
    ]


def test_a_recording_gives_periods_and_bursts(analyze):
    log = (
        "".join(f"({second}.00{i}000) can0 100#0011223344556677\n" for second in range(1, 11) for i in range(5))
        + "(11.0) can0 7DF#\n"
    )
    result = analyze(log=log, rest="routes: [{from: fast, to: slow}]")
    assert result["by_id"]["slow 0x100"]["worst_case_us"] >= 5 * 1080 - 4000
    assert result["buses"][1]["queue_needed"] >= 5 and result["unbounded"][0]["id"] == "0x7DF"


def test_a_real_recording_gives_a_load_just_above_its_exact_one(analyze, data):
    bus = analyze(log=(data / "logs/car_toyota_auris.log").read_text())["buses"][0]
    assert 5359 / 10.65 * 87 / 500000 < bus["load_before"] < 5359 / 10.65 * 135 / 500000 * 1.05


def test_the_worked_example_passes_and_fails_as_the_manual_says(canroute):
    text = (ROOT / "config/examples/sync-across.yaml").read_text()
    manual = (ROOT / "docs/analysis.md").read_text()
    assert canroute("analyze", "-", stdin=text).stdout in manual
    assert (
        canroute("analyze", "-", stdin=text.replace("# - {name", "- {name"), status=1).stdout.splitlines()[-1] in manual
    )


def test_one_short_burst_is_no_permanent_load(analyze):
    times = [(i / 100, "100") for i in range(6000)] + [(30.001 + i * 0.0003, "7E8") for i in range(4)]
    log = "".join(f"({time:.6f}) can0 {identifier}#0011223344556677\n" for time, identifier in sorted(times))
    assert analyze(log=log)["buses"][0]["load_before"] == pytest.approx(0.027, abs=0.0001)


def test_what_cannot_be_checked_is_no_all_clear(canroute):
    text = "ports: {a: {type: socketcan, interface: can0}}\nperiodic: [{to: a, frame: 100#, every: 1s%s}]"
    assert "1 message could not be checked" in canroute("analyze", "-", stdin=text % "").stdout
    assert (
        "declare the 'bitrate' of port a" in canroute("analyze", "-", stdin=text % ", deadline: 1ms", status=2).stderr
    )
    example = ROOT / "config/examples/sync-across.yaml"
    assert (
        "time stamps are missing" in canroute("analyze", example, "--log", "-", stdin="field 080 [0]", status=2).stderr
    )


@pytest.mark.parametrize("port", ["simulated", "socketcan\n    interface: can1", "serial\n    device: /dev/ttyACM0"])
def test_a_single_transmit_buffer_lets_other_nodes_in_after_each_frame(canroute, tmp_path, port):
    (tmp_path / "slow.dbc").write_text(dbc(*[(identifier, 8, 100) for identifier in range(0x700, 0x703)]))
    text = (ROOT / "tests/cases/single-buffer-bound.yaml").read_text()
    if port != "simulated":
        text = text.replace("simulated\n    bitrate: 125k", f"{port}\n    dbc: slow.dbc\n    bitrate: 125k")
        text = text.replace("    nodes:\n      - {frame: 700", "      - {frame: 700").replace("- {frame: 70", "# ")

    def delays(buffers):
        result = canroute("analyze", "-", "--json", stdin=text.replace("transmit_buffers: 1", buffers))
        message = next(m for m in json.loads(result.stdout)["messages"] if (m["port"], m["id"]) == ("slow", "0x010"))
        return [message[key] for key in ["worst_case_us", "in_gateway_us", "end_to_end_us"]]

    assert all(6000 < delay < 7500 for delay in delays("transmit_buffers: 1"))
    assert delays("transmit_buffers: 2") == delays("") and delays("")[0] <= 4320


def test_a_controller_has_at_least_one_transmit_buffer(canroute):
    text = "ports: {a: {type: simulated, transmit_buffers: 0}}"
    assert "from 1 to 256" in canroute("analyze", "-", stdin=text, status=2).stderr


def test_frames_from_a_slower_bus_cannot_pile_up(analyze):
    result = analyze(slow=[(identifier, 8, 100) for identifier in range(20)], rest="routes: [{from: slow, to: fast}]")
    assert max(m["worst_case_us"] for m in result["messages"] if m["port"] == "fast") < 2 * 270


def test_a_frame_that_may_take_either_of_two_rules_is_sent_once(analyze):
    rules = "[{match: {data: '00'}, do: {set_id: 0x101}}, {do: {set_id: 0x102}}]"
    result = analyze(
        fast=[(0x100, 8, 100)], slow=[(0x200, 8, 100)], rest=f"routes: [{{from: fast, to: slow, rules: {rules}}}]"
    )
    assert [result["by_id"][f"slow {identifier}"]["worst_case_us"] for identifier in ["0x102", "0x200"]] == [2160, 2160]


def test_a_frame_waits_in_the_group_of_whichever_rule_it_takes(analyze):
    rules = "[{match: {id: 0x010, data: '00'}, keep_order: true}, {keep_order: true}]"
    traffic = [(identifier, 8, 100) for identifier in [0x010, *range(0x600, 0x608)]]
    result = analyze(fast=traffic, rest=f"routes: [{{from: fast, to: slow, rules: {rules}}}]")
    bounds = [m["worst_case_us"] for m in result["messages"] if (m["port"], m["id"]) == ("slow", "0x010")]
    assert max(bounds) >= 9 * 1080 - 8 * 270


@pytest.mark.parametrize(
    "slow, keys, deadline, cause",
    [
        ([0x700, 0x701, 0x702], ", transmit_buffers: 1", "5ms", "the controller pauses after each"),
        ([], ", in_flight: 3", "3ms", "in the controller behind 3 less urgent frames"),
        ([0x001, 0x002], "", "2ms", "loses arbitration to 2 other messages"),
        ([], ", queue: {max_age: 1ms}", "50ms", "longer than 'max_age'"),
    ],
)
def test_a_miss_names_its_cause(analyze, slow, keys, deadline, cause):
    result = analyze(
        fast=[(identifier, 8, 100) for identifier in [0x010, 0x020, 0x021, 0x022]],
        slow=[(identifier, 8, 100) for identifier in slow],
        rest=f"routes: [{{from: fast, to: slow, rules: [{{match: {{id: 0x010}}, deadline: {deadline}}}, do: forward]}}]",
        slow_keys=keys,
        status=1,
    )
    message = result["by_id"]["slow 0x010"]
    assert cause in message["cause"]
    assert f"miss: 0x010 can miss its deadline on 'slow': {message['cause']}. {message['help']}.\n" in result["text"]
