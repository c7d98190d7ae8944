"""Markers, wide numbers and odd value names, in every place that reads or writes a signal."""
import json

import pytest

J1939 = """BO_ 2566844926 Old: 8 X
 SG_ Speed : 0|16@1+ (0.00390625,0) [0|250.996] "km/h" X
 SG_ Temp : 16|8@1+ (1,-40) [0|0] "degC" X
 SG_ Switch : 24|2@1+ (1,0) [0|3] "" X
 SG_ Mode : 26|2@1+ (1,0) [0|3] "" X
BO_ 2566848766 New: 8 X
 SG_ Temp : 0|16@1+ (0.03125,-273) [-273|1734.96875] "degC" X
 SG_ Oil : 16|16@1+ (0.03125,-273) [-273|1734.96875] "degC" X
BO_ 2582779134 Battery: 8 X
 SG_ Current : 0|16@1- (0.1,0) [0|0] "A" X
 SG_ Temp : 16|16@1+ (0.01,0) [0|0] "K" X
BA_ "ProtocolType" "J1939";
BA_ "GenSigStartValue" SG_ 2566848766 Oil 8736;
VAL_ 2566844926 Mode 2 "Reverse" 3 "Not available";
"""
PLAIN = """BO_ 256 Dash: 3 X
 SG_ Temp : 0|8@1+ (1,-40) [-40|150] "degF" X
 SG_ Bare : 8|8@1+ (1,0) [0|0] "mph" X
 SG_ Gear : 16|8@1- (1,0) [-1|6] "" X
BO_ 257 Wide: 8 X
 SG_ Big : 0|64@1+ (1,0) [0|0] "" X
BO_ 258 Less: 8 X
 SG_ Big : 0|60@1- (1,1000) [0|0] "" X
BO_ 259 Real: 4 X
 SG_ Temp : 0|32@1- (1,0) [0|0] "degC" X
SIG_VALTYPE_ 259 Temp : 1;
VAL_ 256 Temp 255 "SNA" 254 "Sensor error" 253 "Init";
VAL_ 256 Gear 256 "Wraps" -200 "Too low" 255 "Also reverse" -1 "Reverse" 0 "Neutral" 128 "SNA";
"""


@pytest.fixture
def run(canroute, tmp_path):
    (tmp_path / "j.dbc").write_text(J1939)
    (tmp_path / "p.dbc").write_text(PLAIN)

    def run_one(rule, *frames, keys="", rest=""):
        (tmp_path / "c.yaml").write_text(
            f"ports:\n  a: {{type: socketcan, interface: a, dbc: [j.dbc, p.dbc], {keys}}}\n"
            f"  b: {{type: socketcan, interface: b, dbc: [j.dbc, p.dbc]}}\nroutes: [{{from: a, to: b, rules: [{rule}]}}]\n{rest}"
        )
        run_one.warnings = canroute("check", "c.yaml").stderr
        result = canroute("replay", "c.yaml", "-", "--from", "a", stdin="\n".join(frames))
        run_one.summary = result.stderr
        return [line.split()[2] for line in result.stdout.splitlines()]

    return run_one


def old(data):
    return "18FEF100#" + data.ljust(16, "F")


def script(message, body):
    return f"{{match: {{message: {message}}}, do: {{lua: 'function on_frame(f) {body} end'}}}}"


@pytest.mark.parametrize(
    "action",
    ["scale_signal: {signal: %s, factor: 0.5, offset: 1}", "clamp_signal: {signal: %s, max: 0}"],
    ids=["scale", "clamp"],
)
def test_arithmetic_leaves_every_marker(run, action):
    steps = ", ".join(action % signal for signal in ["Speed", "Temp", "Switch"])
    frames = [old(data) for data in ["FFFFFFFF", "00FFFEFE", "12FEFBFF", "00FBFDFE"]]
    assert run(f"{{match: {{message: Old}}, do: [{steps}]}}", *frames) == frames
    assert "saturated" not in run.summary


def test_a_result_saturates_below_the_markers(run):
    rule = "{match: {message: Old}, do: {scale_signal: {signal: Temp, offset: 15}}}"
    assert run(rule, old("0000EB"), old("0000F0")) == [old("0000FA")] * 2 and "1 saturated" in run.summary
    rule = "{match: {message: Battery}, do: {scale_signal: {signal: Current, factor: 9}}}"
    assert [frame[9:13] for frame in run(rule, *(f"19F21400#{data}" for data in ["0070", "FF7F", "FE7F", "FFFF"]))] == [
        "FC7F",
        "FF7F",
        "FE7F",
        "F7FF",
    ]


def test_a_copy_keeps_the_meaning_of_a_marker(run):
    def copied(source, target, frames, digits):
        return [
            frame.split("#")[1][digits]
            for frame in run(f"{{match: {{message: {source}}}, do: {{translate: {target}}}}}", *frames)
        ]

    j1939 = [old("FFFFFF"), old("FFFFFE"), old("FFFFFB")]
    assert copied("Old", "New", j1939, slice(0, 4)) == ["FFFF", "00FE", "FFFF"]
    assert copied("Old", "Battery", j1939, slice(0, 8)) == ["FF7FFFFF", "FF7FFEFF", "FF7FFFFF"]
    assert copied("Old", "Dash", j1939, slice(0, 2)) == ["FF", "FE", "FF"]
    assert copied("Old", "Real", j1939[:1], slice(0, 8)) == ["FFFFFFFF"]
    assert copied("Dash", "New", ["100#FF0000", "100#FE0000", "100#FD0000"], slice(0, 4)) == ["FFFF", "00FE", "FFFF"]
    assert copied("Real", "New", ["103#0000C07F"], slice(0, 4)) == ["FFFF"]


def test_a_marker_that_the_target_cannot_express_stops_the_frame_unless_there_is_a_fallback(run):
    rule = "{match: {message: Old}, do: {translate: {to: Dash, fill: 0, copy: {Bare: {from: Speed, convert_units: true%s}}}}}"
    assert run(rule % "", old("0064"), old("FFFF")) == ["100#FF3E00"]
    assert "so such a frame is dropped" in run.warnings and "Speed holds no measurement" in run.summary
    assert run(rule % ", fallback: 0", old("FFFF")) == ["100#FF0000"] and "dropped" not in run.warnings


@pytest.mark.parametrize(
    "condition, passed",
    [
        ("Speed: {above: 100}", "0070"),
        ("Speed: {min: 0}", "0010 0070"),
        ("Speed: not_available", "00FF FFFF"),
        ("Speed: [error, 16]", "0010 12FE"),
        ("Speed: 255", "00FF"),
    ],
)
def test_only_a_condition_that_names_a_marker_matches_it(run, condition, passed):
    frames = map(old, ["0010", "0070", "12FE", "00FF", "FFFF"])
    assert run(f"match: {{message: Old, signals: {{{condition}}}}}", *frames) == list(map(old, passed.split()))


def test_a_state_with_a_name_of_its_own_is_no_marker(run):
    assert run("match: {signals: {Mode: {min: 2}}}", old("000000F8"), old("000000FC")) == [old("000000F8")]


def test_the_markers_of_a_signal_can_be_turned_off(run):
    rule = "{match: {message: Old, signals: {Temp: {above: 200}}}, do: [scale_signal: {signal: Temp, offset: -1}, scale_signal: {signal: Speed, factor: 0}]}"
    assert run(rule, old("FFFFFF"), keys="ignore_markers: Old.Temp") == [old("FFFFFE")]


def test_a_script_keeps_its_numbers_and_is_told_of_the_marker(run):
    body = (
        'local value, name, marker = f:signal("Temp") return value == 215 and name == nil and marker == "not_available"'
    )
    assert run(script("Old", body), old("0000FF"), old("0000FE"), old("000000")) == [old("0000FF")]
    assert run(script("Old", 'f:set_signal("Speed", (f:signal("Speed")))'), old("12FE")) == [old("12FE")]
    assert run(script("Old", 'f:set_signal("Speed", 255) f:set_signal("Temp", "error")'), old("000000")) == [
        old("FFFAFE")
    ]
    body = 'local m = can.message("New") m:set_signal("Oil", f:signal("Temp")) return m'
    assert run(script("Old", body), old("0000FE"), old("000028")) == [
        "18FF00FE#FFFF00FEFFFFFFFF",
        "18FF00FE#FFFF2022FFFFFFFF",
    ]


def test_decode_keeps_its_numbers_and_names_the_marker(run, canroute):
    decoded = json.loads(canroute("decode", "j.dbc", "-", "--json", stdin=old("00FEFFF9")).stdout)
    assert decoded["signals"] == {"Speed": 254, "Temp": 215, "Switch": 1, "Mode": 2}
    assert decoded["markers"] == {"Speed": "error", "Temp": "not_available"}
    table = " ".join(canroute("decode", "j.dbc", "-", stdin=old("00FEFFF9")).stdout.split())
    assert table.endswith("Speed error Temp not available Switch 1 Mode 2 (Reverse)")


def test_the_real_catalogue_of_nmea_2000_has_that_protocols_markers(canroute, data):
    frame = "09F11202#FF10FFFF7FFE7FFC"  # A heading of 6.53 rad, which J1939 would take for "not available".
    decoded = json.loads(canroute("decode", data / "dbc/canboat_n2k.dbc", "-", "--json", stdin=frame).stdout)
    assert decoded["markers"] == {
        "reserved": "not_available",
        "variation": "error",
        "deviation": "not_available",
        "sid": "not_available",
    }


def test_unset_signals_are_not_available_unless_there_is_a_fill(run):
    periodic = "periodic: [{to: b, every: 1s, message: New, %s do: [set_signal: {Temp: 90}%s]}]"
    assert run("do: drop", "001#", rest=periodic % ("", "")) == ["18FF00FE#602DFFFFFFFFFFFF"]
    assert "placeholder address" in run.warnings
    assert run("do: drop", "001#", rest=periodic % ("fill: 0,", ", set_j1939: {source: 0x80}")) == [
        "18FF0080#602D202200000000"
    ]
    assert "placeholder address" not in run.warnings
    assert run("do: [emit: {message: Battery}, drop]", "001#") == ["19F214FE#FF7FFFFFFFFFFFFF"]
    assert "placeholder address" in run.warnings


BIG = 0x0102030405060709


def wide(number, identifier="101"):
    return f"{identifier}#{(number % 2**64).to_bytes(8, 'little').hex().upper()}"


@pytest.mark.parametrize(
    "action, before, after",
    [
        ("translate: Less", BIG, wide(BIG - 1000, "102")),
        ("scale_signal: {signal: Big, factor: 3, offset: -1}", BIG, wide(3 * BIG - 1)),
        (f"scale_signal: {{signal: Big, offset: {2**63 + 1}}}", BIG, wide(BIG + 2**63 + 1)),
        ("scale_signal: {signal: Big, offset: 1}", 2**64 - 2, wide(2**64 - 1)),
        ("scale_signal: {signal: Big, factor: 2}", 2**63, wide(2**64 - 1)),
        (f"clamp_signal: {{signal: Big, max: {BIG}}}", BIG + 1, wide(BIG)),
        (f"clamp_signal: {{signal: Big, min: {BIG - 1}, max: {BIG + 1}}}", BIG, wide(BIG)),
        ("set_signal: {Big: 0xFFFFFFFFFFFFFFFD}", 0, wide(-3)),
        (f"translate: {{to: Less, set: {{Big: {-BIG}}}}}", 0, wide((-BIG - 1000) % 2**60, "102")),
        ('lua: \'function on_frame(f) f:set_signal("Big", f:signal("Big") + 1) end\'', 2**63 + 1, wide(2**63 + 2)),
    ],
)
def test_wide_numbers_are_exact_in_actions(run, action, before, after):
    assert run(f"{{match: {{message: Wide}}, do: {{{action}}}}}", wide(before)) == [after]


def test_wide_numbers_are_exact_in_matches_scripts_and_json(run, canroute):
    frames = [wide(BIG + step) for step in (-1, 0, 1)]
    for condition, passed in [
        (BIG, [1]),
        (f"{{above: {BIG}}}", [2]),
        (f"{{max: {BIG}}}", [0, 1]),
        (f"{{below: {BIG}}}", [0]),
    ]:
        assert run(f"match: {{message: Wide, signals: {{Big: {condition}}}}}", *frames) == [frames[n] for n in passed]
    frames = [wide(BIG + step, "102") for step in (0, 1)]
    assert run(script("Less", f'return f:signal("Big") == {BIG + 1000}'), *frames) == frames[:1]
    assert json.loads(canroute("decode", "p.dbc", "-", "--json", stdin=frames[0]).stdout)["signals"] == {
        "Big": BIG + 1000
    }


def test_a_value_name_that_does_not_fit_hides_no_other(run, canroute):
    table = canroute("decode", "p.dbc", "-", stdin="100#000000\n100#0000FF\n100#000038\n100#000080").stdout
    assert [line.split()[1:] for line in table.splitlines() if "Gear" in line] == [
        ["0", "(Neutral)"],
        ["-1", "(Reverse)"],
        ["56"],
        ["not", "available", "(SNA)"],
    ]


@pytest.mark.parametrize("match", ["message: [Old, Real]", "id: [0x18FEF100, 0x103, 0x104]", "length: 4-8"])
def test_translate_copies_from_whichever_message_has_come(run, match):
    rule = f"{{match: {{{match}}}, do: {{translate: {{to: Dash, convert_units: true, copy: {{Bare: {{from: Speed, fallback: 0}}}}}}}}}}"
    assert run(rule, old("00643C"), "103#0000C841", "104#00000000") == ["100#6C3E00", "100#750000"]
    assert "Real leaves Bare, Gear unfilled" in run.warnings and "'periodic' with 'signals'" in run.warnings


def test_translate_from_one_message_names_what_nothing_fills(run):
    run("{match: {message: Real}, do: [translate: Dash, set_signal: {Gear: Neutral}]}", "001#")
    assert "nothing fills Bare, which" in run.warnings and "add 'convert_units: true'" in run.warnings


@pytest.mark.parametrize(
    "source, target, value, result",  # From the conversion factors of NIST Special Publication 811.
    [
        ("mph", "km/h", 100, 160.9344),
        ("km/h", "m/s", 90, 25),
        ("°C", "degF", -40, -40),
        ("degF", "K", 212, 373.15),
        ("K", "deg C", 300, 26.85),
        ("psi", "kPa", 100, 689.4757),
        ("bar", "PSI", 2, 29.0075),
    ],
)
def test_units(canroute, source, target, value, result):
    signal = "{start: 0, length: 32, type: signed, factor: 0.0001, unit: '%s'}"
    raw = [round(number * 1e4).to_bytes(4, "little", signed=True).hex() for number in (value, result)]
    text = f"""ports: {{a: {{type: socketcan, interface: a}}}}
signals: {{old: {signal % source}, new: {signal % target}}}
routes: [{{from: a, to: a, rules: [do: {{copy_signal: {{from: old, to: new, convert_units: true}}}}]}}]
tests: [{{in: a 001#{raw[0]}, out: a 001#{raw[1]}}}]"""
    assert "1 test passed" in canroute("check", "-", stdin=text).stdout


def test_a_table_interpolates_saturates_and_leaves_a_marker(run):
    rule = "{match: {message: Old}, do: {copy_signal: {from: Temp, to: Temp, table: {100: 0, 50: 10, 0: 110}}}}"
    frames = [old(f"0000{degrees + 40:02X}") for degrees in (-5, 0, 25, 75, 120, 215)]
    assert run(rule, *frames) == [old(f"0000{degrees + 40:02X}") for degrees in (110, 110, 60, 5, 0, 215)]
    assert "2 saturated" in run.summary
