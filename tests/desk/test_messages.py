"""Messages of several frames in real recordings, and in the desk commands."""
import json

import pytest

ROUTE = """ports:
  a: {{type: socketcan, interface: can0{a}}}
  b: {{type: socketcan, interface: can1{b}}}
routes: [{{from: a, to: b, multi_frame: {protocol}, rules: [{rule}]}}]
"""
DATABASE = """BO_ 2314338576 Engine: 26 Ecu
 SG_ Load : 192|8@1- (1,0) [0|0] "%" X
BO_ 2566841088 Configuration: 100 Ecu
 SG_ Last : 784|16@1+ (0.5,0) [0|0] "rpm" X
BA_DEF_ "ProtocolType" STRING ;
BA_ "ProtocolType" "J1939";
BA_DEF_ BO_ "GenMsgCycleTime" INT 0 10000;
BA_ "GenMsgCycleTime" BO_ 2314338576 100;
BA_ "GenMsgCycleTime" BO_ 2566841088 5000;
"""
# Bits 8 to 25 of the ids of the fast packets in the recordings, going by canboat's list.
FAST_PACKETS = {126209, 126243, 126721, 126975, 126996, 127489, 128275, 130944}
ENGINE = [
    "09F20110#001A000102030405",
    "09F20110#01060708090A0B0C",
    "09F20110#020D0E0F10111213",
    "09F20110#03141516171819FF",
]
CONFIGURATION = ["1CECFF00#2064000FFFE3FE00"] + [f"1CEBFF00#{n:02X}" + "10" * 7 for n in range(1, 16)]


@pytest.fixture
def configure(tmp_path):
    (tmp_path / "boat.dbc").write_text(DATABASE)

    def write(rule="{}", protocol="nmea2000", a="", b=""):
        (tmp_path / "c.yaml").write_text(ROUTE.format(rule=rule, protocol=protocol, a=a, b=b))
        return "c.yaml"

    return write


def messages_in(log):
    """The whole messages, and the number of frames that belong to none. Fast packets and BAMs only."""
    whole, loose, open_ones = [], 0, {}
    for line in log.splitlines():
        identifier, data = line.split()[2].upper().split("#")
        number, data = int(identifier, 16), bytes.fromhex(data)
        if number >> 8 & 0x3FFFF in FAST_PACKETS:
            key, index = (number, data[0] >> 5), data[0] & 31
            first = (number, data[1], data[2:]) if index == 0 else None
        elif identifier[2:6] in ("ECFF", "EBFF"):
            key, index = number & 0xFF, data[0] * (identifier[2:4] == "EB")
            first = ((key, data[5:]), int.from_bytes(data[1:3], "little"), b"") if identifier[2:4] == "EC" else None
        else:
            continue
        name, size, payload, frames, before = open_ones.pop(key, (None, 0, b"", 0, 0))
        time = float(line.split()[0].strip("()"))
        # The clock of the truck's recording jumps by 4 s in the middle of one message, which no receiver would wait for.
        if first or frames != index or time - before > 0.75:
            loose += frames + (not first)
            if not first:
                continue
            (name, size, payload), frames = first, 0
        payload += b"" if first else data[1:]
        if len(payload) >= size:
            whole.append((name, payload[:size]))
        else:
            open_ones[key] = name, size, payload, frames + 1, time
    return whole, loose + sum(session[3] for session in open_ones.values())


@pytest.fixture
def recording(canroute, data, tmp_path):
    """A recording in the format of candump -l, whichever it has."""
    (tmp_path / "plain.yaml").write_text(
        ROUTE.format(a="", b="", protocol="x", rule="{}").replace("multi_frame: x, ", "")
    )
    return lambda name: canroute("replay", "plain.yaml", data / "logs" / name, "--from", "a").stdout


@pytest.mark.parametrize("name", ["n2k_angstrom_screen.txt", "n2k_engine_crlf.log", "j1939_truck.log"])
@pytest.mark.parametrize("rule", ["{}", "{do: {or: '00'}}"], ids=["streamed", "collected"])
def test_a_recording_keeps_all_its_messages(canroute, recording, configure, name, rule):
    log, protocol = recording(name), "nmea2000" if name.startswith("n2k") else "j1939"
    recorded, _ = messages_in(log)
    passed, _ = messages_in(canroute("replay", configure(rule, protocol), "-", "--from", "a", stdin=log).stdout)
    assert recorded and sorted(passed) == sorted(recorded)


@pytest.mark.parametrize("rule", ["{}", "{latest: true}", "{do: {or: '00'}}", "{do: {every_nth: 2}}"])
@pytest.mark.parametrize("bus", ["bitrate: 50k", "bitrate: 83333, queue: {size: 40, max_age: 100ms}"])
def test_squeezed_through_a_slow_bus_a_recording_has_fewer_messages_and_all_are_whole(
    canroute, recording, configure, rule, bus
):
    log = recording("n2k_angstrom_screen.txt")
    recorded, _ = messages_in(log)
    passed, loose = messages_in(canroute("replay", configure(rule, b=", " + bus), "-", "--from", "a", stdin=log).stdout)
    assert 0 < len(passed) < len(recorded) and set(passed) <= set(recorded) and loose == 0


def test_decode_shows_signals_beyond_the_first_frame(canroute, configure):
    lines = canroute("decode", "--json", "boat.dbc", "-", stdin="\n".join(ENGINE + CONFIGURATION)).stdout.splitlines()
    assert [entry["signals"] for entry in map(json.loads, lines) if entry["signals"]] == [
        {"Load": 0x18},
        {"Last": 0x1010 / 2},
    ]


def test_decode_counts_the_messages_that_lack_a_frame(canroute, configure):
    assert canroute("decode", "boat.dbc", "-", stdin="\n".join(ENGINE)).stderr == ""
    log = "\n".join(ENGINE[:-1] + CONFIGURATION[:-1])
    assert "left out the signals of 2 messages" in canroute("decode", "boat.dbc", "-", stdin=log).stderr


def test_rules_read_and_write_signals_beyond_the_first_frame(canroute, configure):
    rule = "{match: {signals: {Last: 2056}}, do: {set_signal: {Last: 1}}}"
    result = canroute(
        "replay", configure(rule, a=", dbc: boat.dbc"), "-", "--from", "a", stdin="\n".join(CONFIGURATION)
    )
    assert [line.split()[2] for line in result.stdout.splitlines()] == CONFIGURATION[:-1] + [
        "1CEBFF00#0F0200FFFFFFFFFF"
    ]
    assert "messages: 1 whole, 1 resent" in result.stderr


def test_translate_builds_a_fast_packet_from_a_frame(canroute, configure):
    rule = "{match: {id: 0x100}, do: {translate: {to: Engine, fill: 0xFF, set: {Load: 7}}}}"
    result = canroute("replay", configure(rule, b=", dbc: boat.dbc"), "-", "--from", "a", stdin="100#00")
    assert messages_in(result.stdout) == ([(0x09F20110, b"\xff" * 24 + b"\x07\xff")], 0)


def test_a_long_message_on_a_route_of_frames_is_pointed_out(canroute, configure, tmp_path):
    path = tmp_path / configure("{match: {message: Configuration}, do: {set_signal: {Last: 1}}}", a=", dbc: boat.dbc")
    path.write_text(path.read_text().replace("multi_frame: nmea2000, ", ""))
    problems = canroute("check", path, status=2).stderr
    assert "Configuration has 100 bytes" in problems and "so its route needs 'multi_frame'" in problems


def test_explain_takes_a_message_whole_or_as_frames(canroute, configure):
    configuration = configure("{do: {set_byte: {index: 25, value: 0xAB}}}")
    whole = canroute("explain", configuration, "a", "09F20110#" + bytes(range(26)).hex()).stdout
    assert whole == canroute("explain", configuration, "a", *ENGINE).stdout
    assert "group 127489 (0x1F201), 26 bytes in a fast packet" in whole and "09F20110#031415161718ABFF" in whole
    assert "nothing comes out" in canroute("explain", configuration, "a", ENGINE[0]).stdout


def test_analyze_counts_every_frame_of_a_message_that_passes(canroute, configure):
    def load(rule):
        configuration = configure(rule, a=", bitrate: 250k, dbc: boat.dbc", b=", bitrate: 250k")
        buses = json.loads(canroute("analyze", "--json", configuration).stdout)["buses"]
        return next(bus["load_after"] for bus in buses if bus["port"] == "b")

    frame = 160 / 250_000  # The longest that an extended frame of 8 bytes can take.
    assert load("{match: {message: Engine}}") == pytest.approx(4 * frame / 0.1, rel=0.01)
    assert load("{match: {message: Engine}, do: {rate_limit: 1/s}}") == pytest.approx(4 * frame, rel=0.01)
    assert load("{match: {j1939: {pgn: 0xFEE3}}, do: {set_length: 14}}") == pytest.approx(3 * frame / 5, rel=0.01)
