"""DBC files: canroute decode, and signals in rules."""
import collections
import json
import subprocess
import sys
import math

import pytest

DBC = """VERSION ""
BO_ 256 Status: 3 X
 SG_ Page M : 0|8@1+ (1,0) [0|0] "" X
 SG_ Volts m0 : 8|8@1+ (0.1,0) [0|20] "V" X
 SG_ Mode m1 : 8|8@1+ (1,0) [0|0] "" X
 SG_ Beyond : 16|16@1+ (1,0) [0|0] "" X
BO_ 2364540158 EEC1: 8 X
 SG_ EngineSpeed : 24|16@1+ (0.125,0) [0|8031.875] "rpm" X
BO_ 2566844926 Speed: 8 X
 SG_ EngineSpeed2 : 0|16@1+ (1,0) [0|0] "rpm" X
BA_ "ProtocolType" "J1939";
VAL_ 256 Mode 1 "On" 2 "Fault <b>" ;
"""


def expected_values(path):
    frames = collections.defaultdict(dict)
    for line in path.read_text().splitlines():
        frame, message, signal, _, physical = line.split("\t")
        frames[frame, message][signal] = float(physical) if set(physical) - set("-0123456789") else int(physical)
    return frames


def test_every_public_database_decodes_as_cantools_does(canroute, data):
    compared = 0
    for dbc in sorted((data / "dbc").glob("*.dbc")):
        frames = expected_values(dbc.with_suffix(".tsv")) if dbc.with_suffix(".tsv").exists() else {}
        result = canroute("decode", dbc, "-", "--json", stdin="".join(f"(0.0) can0 {frame}\n" for frame, _ in frames))
        assert result.stderr == ""
        for ((frame, message), expected), line in zip(frames.items(), result.stdout.splitlines(), strict=True):
            decoded = json.loads(line)
            assert (decoded["frame"], decoded["message"], set(decoded["signals"])) == (
                frame,
                message,
                set(expected),
            ), dbc.name
            for name, value in expected.items():
                wanted = (
                    value
                    if isinstance(value, int)
                    else (pytest.approx(value, rel=1e-12, abs=1e-12) if math.isfinite(value) else None)
                )
                assert decoded["signals"][name] == wanted, (dbc.name, frame, name)
                compared += 1
    assert compared == sum(len(path.read_text().splitlines()) for path in (data / "dbc").glob("*.tsv")) > 0


def test_a_real_nmea_2000_log_decodes_by_pgn(canroute, data):
    lines = canroute(
        "decode", data / "dbc/canboat_n2k.dbc", data / "logs/n2k_wind_rudder.log", "--json"
    ).stdout.splitlines()
    wind = json.loads(lines[2])
    assert wind["frame"] == "09FD0202#A0000040EEFAFFFF" and wind["message"].startswith("PGN_130306")
    assert wind["signals"]["windAngle"] == pytest.approx(0xEE40 * 1e-4)


def test_writing_each_public_signal_gives_the_bits_that_cantools_read(canroute, data, tmp_path):
    for name in ["cantools_motohawk", "cantools_abs", "opendbc_tesla_can", "cantools_multiplex_2"]:
        frames = list(expected_values(data / f"dbc/{name}.tsv").items())
        (tmp_path / "c.yaml").write_text(
            json.dumps(
                {
                    "ports": {
                        "a": {"type": "simulated", "dbc": str(data / f"dbc/{name}.dbc")},
                        "b": {"type": "udp", "peer": "localhost"},
                    },
                    "routes": [
                        {
                            "from": "a",
                            "to": "b",
                            "rules": [
                                {"match": {"message": message}, "do": {"translate": message}}
                                for message in {message for (_, message), _ in frames}
                            ],
                        }
                    ],
                }
            )
        )
        rebuilt = canroute(
            "replay", "c.yaml", "-", "--from", "a", stdin="\n".join(frame for (frame, _), _ in frames)
        ).stdout
        for (_, expected), line in zip(
            frames,
            canroute("decode", data / f"dbc/{name}.dbc", "-", "--json", stdin=rebuilt).stdout.splitlines(),
            strict=True,
        ):
            assert json.loads(line)["signals"] == pytest.approx(expected)


@pytest.fixture
def through(canroute, tmp_path):
    (tmp_path / "x.dbc").write_text(DBC)

    def run(rule, *frames, status=0):
        (tmp_path / "c.yaml").write_text(
            f"ports: {{a: {{type: socketcan, interface: a, dbc: x.dbc}}, b: {{type: socketcan, interface: b}}}}\n"
            f"routes: [{{from: a, to: b, rules: [{rule}]}}]"
        )
        result = canroute("replay", "c.yaml", "-", "--from", "a", stdin="\n".join(frames), status=status)
        return result.stderr if status else [line.split()[2] for line in result.stdout.splitlines()]

    return run


def test_rules_match_on_value_names_of_the_signal_that_is_present(through):
    assert through("match: {signals: {Mode: 'On'}}", "100#010100", "100#000100", "100#010200", "101#010100") == [
        "100#010100"
    ]


def test_a_multiplexed_signal_is_written_only_where_it_is_present(through):
    assert through(
        "{match: {message: Status}, do: {scale_signal: {signal: Volts, factor: 2}}}",
        "100#001000",
        "100#011000",
        "100#00C000",
    ) == ["100#002000", "100#011000", "100#00C800"]


def test_j1939_messages_match_by_pgn_and_keep_their_source(through):
    rule = "{match: {message: EEC1}, do: {translate: {to: Speed, copy: {EngineSpeed2: EngineSpeed}, fill: 0xFF}}}"
    assert through(rule, "18F00417#000000401F000000") == ["18FEF117#E803FFFFFFFFFFFF"]


def test_a_flaw_matters_only_to_the_rule_that_uses_the_signal(through):
    assert "signal 'Beyond' cannot be used: it reaches past the 3 bytes" in through(
        "{match: {id: 0x100}, do: {set_signal: {Beyond: 1}}}", status=2
    )
    assert "did you mean 'Volts'?" in through("{match: {id: 0x100}, do: {set_signal: {Volt: 1}}}", status=2)


def test_scripts_read_and_write_signals(through):
    script = """function on_frame(f) local _, name = f:signal("Mode") local m = can.message("EEC1")
                m:set_signal("EngineSpeed", #name + #f.message) can.forward(m) f:set_signal("Mode", "Fault <b>") end"""
    assert through(f"do: {{lua: '{script}'}}", "100#010100") == ["0CF004FE#FFFFFF4000FFFFFF", "100#010200"]


def test_the_table_shows_units_and_value_names(canroute, tmp_path):
    (tmp_path / "x.dbc").write_text(DBC)
    lines = canroute(
        "decode", "x.dbc", "-", stdin="(1.0) can0 100#007B00\n(2.0) can0 100#010100\n(3.0) can0 7FF#"
    ).stdout.splitlines()
    assert [line.split()[-2:] for line in lines] == [
        ["100#007B00", "Status"],
        ["Page", "0"],
        ["12.3", "V"],
        ["100#010100", "Status"],
        ["Page", "1"],
        ["1", "(On)"],
        ["7FF#", "(unknown)"],
    ]


def test_a_signal_of_one_message_is_not_written_into_another(through):
    assert "add 'match: {message: Status}'" in through("do: {set_signal: {Status.Page: 1}}", status=2)
    assert "can never be 0.35" in through("match: {signals: {Volts: 0.35}}", status=2)


def test_values_are_copied_by_name_and_a_missing_name_or_another_unit_is_warned_of(canroute, tmp_path):
    (tmp_path / "x.dbc").write_text(
        "".join(
            f'BO_ {number} M{number}: 2 X\n SG_ Gear : 0|8@1+ (1,0) [0|0] "" X\n SG_ Temp : 8|8@1+ (1,0) [0|0] "{unit}" X\nVAL_ {number} Gear {names};\n'
            for number, unit, names in [(1, "degC", '1 "Reverse" 2 "Neutral"'), (2, "degF", '2 "Reverse"')]
        )
    )
    (tmp_path / "c.yaml").write_text(
        "ports: {a: {type: simulated, dbc: x.dbc}}\ntests: [{in: a 001#0100, out: a 002#0200}]\n"
        "routes: [{from: a, to: a, rules: [{match: {message: M1}, do: {translate: M2}}]}]"
    )
    warnings = canroute("check", "c.yaml").stderr
    assert "no value 'Neutral', so that comes out as 'Reverse'" in warnings and "Temp is in degC" in warnings


def test_a_scaled_value_has_the_fifteen_digits_that_printf_gives(canroute, tmp_path):
    scales = [(0.1, 0), (0.1, -40), (-0.001, 0.5), (0.03125, -273), (1e-7, 0), (1 / 3, 0), (1e-4, 0), (12345.5, 0)]
    (tmp_path / "x.dbc").write_text(
        "BO_ 1 M: 4 X\n" + "".join(f' SG_ S{i} : 0|32@1- ({a!r},{b}) [0|0] "" X\n' for i, (a, b) in enumerate(scales))
    )
    raws = [*range(-1100, 1100), *(sign * (3**power) for power in range(20) for sign in (1, -1))]
    log = "".join(f"001#{raw.to_bytes(4, 'little', signed=True).hex()}\n" for raw in raws)
    lines = canroute("decode", "x.dbc", "-", "--json", stdin=log).stdout.splitlines()
    assert [list(json.loads(line, parse_float=str, parse_int=str)["signals"].values()) for line in lines] == [
        ["%.15g" % (raw * factor + offset) for factor, offset in scales] for raw in raws
    ]


def test_decode_says_which_signals_it_leaves_out(canroute, tmp_path):
    (tmp_path / "x.dbc").write_text(DBC)
    result = canroute("decode", "x.dbc", "-", "--json", stdin="100#007B00\n100#00\n100#00\n100#R\n0CF00400#" + "00" * 8)
    short = {"Volts": "too_short", "Beyond": "flawed"}
    rows = [json.loads(line).get("left_out") for line in result.stdout.splitlines()]
    assert rows == [{"Beyond": "flawed"}, short, short, None, None]
    flawed, too_short = result.stderr.splitlines()
    assert "Status.Beyond is left out" in flawed and "(stdin):2: this Status has only 1 byte" in too_short
    assert too_short.endswith(": Volts")


@pytest.mark.parametrize("ending", ["arxml", "kcd", "sym"])
def test_another_kind_of_database_is_named_and_its_conversion_works(canroute, tmp_path, ending):
    def canconvert(*files):
        subprocess.run([sys.executable, "-m", "canmatrix.cli.convert", *files], cwd=tmp_path, check=True)

    (tmp_path / "x.dbc").write_text('BU_: X\nBO_ 256 Status: 2 X\n SG_ Volts : 8|8@1+ (0.5,0) [0|20] "V" X\n')
    canconvert("x.dbc", f"FILE.{ending}")
    message = canroute("decode", f"FILE.{ending}", "-", status=2).stderr
    assert f"{ending.upper()} file, not a DBC file" in message
    canconvert(*message.split("'")[1].split()[1:])
    (converted,) = tmp_path.glob("OUT*.dbc")
    assert json.loads(canroute("decode", converted, "-", "--json", stdin="100#0007").stdout)["signals"] == {
        "Volts": 3.5
    }


def test_an_eds_file_is_named(canroute, tmp_path):
    (tmp_path / "x").write_text("[FileInfo]\r\nFileName=node.eds\r\n", encoding="utf-16")
    assert "a CANopen EDS" in canroute("decode", "x", "-", status=2).stderr
