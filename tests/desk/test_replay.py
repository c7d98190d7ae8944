"""canroute replay and explain."""
import re
import subprocess

import pytest

from harness import ROOT

THROUGH = """
ports:
  car: {type: socketcan, interface: can0}
  out: {type: socketcan, interface: can1%s}
routes: [{from: car, to: out}]
"""


@pytest.fixture(autouse=True)
def configurations(tmp_path):
    (tmp_path / "through.yaml").write_text(THROUGH % "")
    (tmp_path / "slow.yaml").write_text(THROUGH % ", bitrate: 125k, in_flight: 1")


def frames_by_pattern(text):
    """The frames of any candump format, found without the product's parser."""
    for line in text.upper().splitlines():
        if match := re.search(r" ([0-9A-F]+##?[0-9A-F]*)$", line):
            yield match[1]
        elif match := re.search(r"([0-9A-F]{3,8})>? +\[\d\](.*)", line):
            yield match[1] + "#" + match[2].replace(" ", "")


def test_every_public_recording_comes_out_whole(canroute, data):
    logs = sorted((data / "logs").iterdir())
    assert len(logs) >= 9
    for log in logs:
        lines = canroute("replay", "through.yaml", log, "--from", "car").stdout.splitlines()
        assert [line.split()[2] for line in lines] == list(frames_by_pattern(log.read_text())), log.name


@pytest.mark.parametrize("keys", ["", ", break_loops: true", ", break_loops: 100ms"])
def test_no_public_recording_is_taken_for_a_loop(canroute, data, tmp_path, keys):
    """Its frames come in on one side, and then each on both sides."""
    (tmp_path / "both.yaml").write_text(
        "ports: {a: {type: socketcan, interface: a}, b: {type: socketcan, interface: b}}\n"
        "routes: [{between: [a, b]%s}]" % keys
    )
    for log in sorted((data / "logs").iterdir()):
        frames = sorted(frames_by_pattern(log.read_text()))
        result = canroute("replay", "both.yaml", log, "--from", "a")
        rows = [line.split() for line in result.stdout.splitlines()]
        assert sorted(row[2] for row in rows) == frames and "loop" not in result.stderr, log.name
        both = "".join(f"{time} {port} {frame}\n" for time, _, frame in rows for port in "ab")
        result = canroute("replay", "both.yaml", "-", stdin=both)
        assert len(result.stdout.splitlines()) == 2 * len(frames) and "loop" not in result.stderr, log.name


def test_a_line_enters_by_port_name_or_interface(canroute):
    result = canroute("replay", "through.yaml", "-", stdin="(1.5) car 100#01\n(2.0) can0 200#02\n(3.0) can9 300#03\n")
    assert result.stdout == "(0000000001.500000) out 100#01\n(0000000002.000000) out 200#02\n"
    assert "skipped 1 frame: no port is named 'can9'" in result.stderr
    assert "--from PORT" in canroute("replay", "through.yaml", "-", stdin="(3.0) can9 300#03\n", status=2).stderr


def test_a_port_with_a_bitrate_takes_wire_time_and_arbitrates(canroute):
    log = "(1.0) car 7FF#FFFFFFFFFFFFFFFF\n(1.0) car 123#1122334455667788\n(1.0) car 000#\n"
    assert canroute("replay", "slow.yaml", "-", stdin=log).stdout.splitlines() == [
        "(0000000001.001008) out 7FF#FFFFFFFFFFFFFFFF",
        "(0000000001.001432) out 000#",
        "(0000000001.002328) out 123#1122334455667788",
    ]


def test_the_summary_accounts_for_what_did_not_come_out(canroute):
    result = canroute("replay", "slow.yaml", "-", stdin="(1.0) car 123#1122334455667788\n" * 3000)
    assert "3000 frames in, 1117 out, 932 expired, 951 queue_full" in result.stderr


def test_the_summary_counts_error_frames_which_are_never_routed(canroute):
    result = canroute("replay", "through.yaml", "-", stdin="(1.0) car 20000040#0000000000000000\n(2.0) car 100#01\n")
    assert result.stdout == "(0000000002.000000) out 100#01\n"
    assert "1 frame in, 1 out, 1 error frame" in result.stderr


def test_a_damaged_line_is_reported_and_loses_no_other(canroute):
    result = canroute(
        "replay", "through.yaml", "-", stdin="(1.0) car 100#01\n(2.0) car 200#0\n(3.0) car 300#03", status=2
    )
    assert "(stdin):2: the data '0' is not pairs of hex digits" in result.stderr
    assert [line.split()[2] for line in result.stdout.splitlines()] == ["100#01", "300#03"]


@pytest.mark.parametrize(
    "content, advice",
    [
        (b"MDF     4.10    " + bytes(200), "an MDF file"),
        (b"\xFD7zXZ\0" + bytes(200), "xzcat"),
        (b"LOGG" + bytes(200), "the header of this BLF file is damaged"),
        (b"x" * 1_000_000, "longer than 8192 bytes"),
        (b"some text\n" * 100_000, "not a candump log"),
    ],
    ids=["mdf", "xz", "blf", "long", "text"],
)
def test_another_kind_of_file_is_named(canroute, content, advice):
    assert advice in canroute("replay", "through.yaml", "-", stdin=content, status=2).stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_log_saved_on_windows_gives_the_same_result(canroute, encoding):
    log = "(1.0) CAN0 1aB#ff\r\n\r\n(2.0) can0 200#r\r\n".encode(encoding)
    assert (
        canroute("replay", "through.yaml", "-", stdin=log).stdout
        == "(0000000001.000000) out 1AB#FF\n(0000000002.000000) out 200#R\n"
    )


def test_replay_streams(build, tmp_path, spawn):
    process = spawn(
        build / "canroute",
        "replay",
        tmp_path / "through.yaml",
        "-",
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
    )
    process.stdin.write(b"(1.0) car 100#01\n")
    assert process.stdout.readline() == b"(0000000001.000000) out 100#01\n"


def test_timers_run_for_as_long_as_asked_but_not_through_a_clock_jump(canroute):
    example = ROOT / "config/examples/keep-alive.yaml"
    assert (
        canroute("replay", example, "-", "--linger", "1s", stdin="(5.0) remote 201#000000").stdout.count(" 201#") == 21
    )
    assert (
        "jumps by more than a day"
        in canroute("replay", example, "-", stdin="(5) motor 100#\n(1700000000) motor 100#", status=2).stderr
    )


def test_explain_shows_the_rule_each_action_and_the_result(canroute):
    example = ROOT / "config/examples/filter-and-renumber.yaml"
    text = canroute("explain", example, "car", "105#0102").stdout
    assert re.search(
        r"route car-to-cluster\n  rule 2 matches \(.*:12\)\n +shift_id +505#0102\n +set_byte +505#FF02\n  forwarded\nout\n  cluster  505#FF02",
        text,
    )
    assert "no rule matches" in canroute("explain", example, "can0", "300#").stdout
    assert "error: the frame is too short" in canroute("explain", example, "car", "105#").stdout
    assert "no route takes frames from cluster" in canroute("explain", example, "cluster", "105#").stdout
    assert "did you mean 'car'?" in canroute("explain", example, "cra", "105#", status=2).stderr
