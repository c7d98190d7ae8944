"""Recordings of other tools, and candump's many outputs. Expected values come from python-can, tshark and candump."""
import gzip
import json
import shutil
import struct
import subprocess
import time
import zlib

import can
import pytest

from harness import skip

START = 1_700_000_000.25
MESSAGES = [
    can.Message(timestamp=START + number / 8, **{"is_extended_id": False, "channel": number % 3, **fields})
    for number, fields in enumerate(
        [
            dict(arbitration_id=0x123, data=bytes(range(8))),
            dict(arbitration_id=0x123, is_extended_id=True, data=b"\xAA"),
            dict(arbitration_id=0x7FF),
            dict(arbitration_id=0x100, is_remote_frame=True, dlc=3),
            dict(
                arbitration_id=0x1FFFFFFF, is_extended_id=True, is_fd=True, bitrate_switch=True, data=bytes(range(64))
            ),
            dict(arbitration_id=0x200, is_fd=True, error_state_indicator=True, data=bytes(range(12))),
            dict(arbitration_id=0x201, is_fd=True, data=b"\1\2"),
            dict(is_error_frame=True, channel=0),  # The ASC writer gives it no other.
        ]
        * 3
    )
]
BUS_ERROR = "20000080#0000000000000000"


@pytest.fixture(autouse=True)
def in_utc(monkeypatch):
    """python-can writes and reads dates in local time."""
    monkeypatch.setenv("TZ", "UTC")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.fixture
def read(canroute, tmp_path):
    """The time, interface and frame of each line that decode prints. Its messages are then in `read.stderr`."""
    (tmp_path / "none.dbc").write_text('VERSION ""')

    def run(content, status=0):
        result = canroute("decode", "none.dbc", "-", "--json", stdin=content, status=status)
        run.stderr = result.stderr
        return [(row["time"], row["interface"], row["frame"]) for row in map(json.loads, result.stdout.splitlines())]

    return run


def text_of(message):
    if message.is_error_frame:
        return BUS_ERROR
    text = f"{message.arbitration_id:0{8 if message.is_extended_id else 3}X}#"
    if message.is_remote_frame:
        return f"{text}R{message.dlc or ''}"
    flags = f"#{message.bitrate_switch + 2 * message.error_state_indicator}" if message.is_fd else ""
    return text + flags + message.data.hex().upper()


def rows_of(messages):
    return [(pytest.approx(m.timestamp, abs=1e-6, rel=0), f"can{m.channel}", text_of(m)) for m in messages]


def frames_in(rows):
    return [frame for _, _, frame in rows]


def written(path, messages=MESSAGES, container=None, **options):
    with can.Logger(path, **options) as writer:
        if container:
            writer.max_container_size = container
        for message in messages:
            writer.on_message_received(message)
    return path.read_bytes()


@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "gzip"])
@pytest.mark.parametrize(
    "name, options",
    [("x.asc", {}), ("x.blf", {}), ("x.blf", {"container": 130}), ("x.blf", {"compression_level": 0})],
)
def test_what_python_can_writes_is_read(read, tmp_path, name, options, pack):
    assert read(pack(written(tmp_path / name, **options))) == rows_of(MESSAGES)
    assert read.stderr == ""


def test_every_command_that_takes_a_log_takes_the_other_formats(canroute, tmp_path):
    messages = [can.Message(timestamp=START + i / 100, arbitration_id=0x10000, channel=0) for i in range(50)]
    (tmp_path / "drive").write_bytes(gzip.compress(written(tmp_path / "x.blf", messages)))
    ports = "ports: {can0: {type: simulated%s}, b: {type: simulated}}\nroutes: [{from: can0, to: b}]"
    (tmp_path / "c.yaml").write_text(ports % "")
    assert canroute("replay", "c.yaml", "drive").stdout.count("b 00010000#") == 50
    assert "0x00010000" in canroute("analyze", "c.yaml", "--log", "drive").stdout
    assert "0x00010000" in canroute("analyze", "-", stdin=ports % ", play: drive").stdout


ASC = """date Mit Mär 7 15:06:13.191 2018
base dec  timestamps %s
no internal events logged
// version 9.0.0
Begin Triggerblock Mit Mär 7 15:06:13.191 2018
   0.000000 Start of measurement
   0.250000 1  291             Rx   d 2 255 10  Length = 240015 BitCount = 124 ID = 291
   0.500000 1  Statistic: D 2 R 0 XD 0 XR 0 E 0 O 0 B 0.04%%
   1.000000 2  419364864x      Tx   d 0
   1.500000 2  100             TxRq d 1 1
   2.000000 1  100             Rx   r
   3.000000 CANFD 3 Rx 768 Name_1 1 0 9 12 1 2 3 4 5 6 7 8 9 10 11 12 102203 133 303000 e0006659 0 0 0 0
End TriggerBlock
"""


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_asc_with_decimal_numbers_and_a_german_date(read, tmp_path, encoding):
    (tmp_path / "x.asc").write_text((ASC % "absolute").replace("   1.500000 2", "//"))
    with open(tmp_path / "x.asc") as file:
        expected = rows_of(can.ASCReader(file, relative_timestamp=False))
    assert len(expected) == 4
    assert read((ASC % "absolute").replace("\n", "\r\n").encode(encoding)) == expected
    assert "left out 2 lines of other events" in read.stderr


def test_no_break_spaces_and_the_colours_of_grep_change_nothing(read):
    for text in [ASC % "absolute", TRC["1.3"].replace("|", "\n"), "(1.0) can0 100#"]:
        assert read(text.replace(" ", "\u00a0").replace("0", "\x1b[01;31m\x1b[K0\x1b[m\x1b[K")) == read(text) != []


def test_relative_times_in_asc_count_from_the_event_before_even_if_that_is_no_frame(read):
    assert [round(stamp - 1520435173.191, 3) for stamp, _, _ in read(ASC % "relative")] == [0.25, 1.75, 5.25, 8.25]


@pytest.mark.parametrize("options", [[], ["-f"]], ids=["classic", "fd-lines"])
def test_what_log2asc_writes_gives_its_frames_back(read, options):
    frames = ["123#1122", "00000123#", "7FF#R3", "100##1" + "AB" * 12, "101##0"]
    log = "".join(f"(1700000000.{i}00000) can{i % 2} {frame}\n" for i, frame in enumerate(frames))
    if not shutil.which("log2asc"):
        skip("can-utils is not installed")
    asc = subprocess.run(["log2asc", *options, "can0", "can1"], input=log.encode(), capture_output=True).stdout
    assert read(asc) == read(log)


def test_asc_in_its_rarer_forms(read):
    head = "date Tue May 27 12:09:35.000 am 2014\nbase hex timestamps absolute\n"
    assert read(head + "1,5 1 Engine Rx d 1 0A Length = 0 BitCount = 0 ID = 256x\n2.0 1 3FF Tx d D" + " 01" * 8) == [
        (1401149376.5, "can0", "00000100#0A"),
        (1401149377.0, "can0", "3FF#0101010101010101_D"),
    ]
    for line, cause in [
        ("1.0 1 800 Rx d 0", "'800' is not a hex id of 11 bits"),
        ("1.0 1 100 Rx d 2 11 2", "the line declares 2 bytes"),
        ("1.0 1 100 Rx d 1 11 22", "'22' follows the 1 bytes"),
        ("1.0 1 100 R", "'R' is neither Rx nor Tx"),
    ]:
        assert frames_in(read(f"{head}2.0 1 1 Rx d 0\n{line}", status=2)) == ["001#"]
        assert "(stdin):4: " + cause in read.stderr
    assert read("1.0 1 100 Rx d 0\n", status=2) == [] and "hex or decimal" in read.stderr
    assert read("date ven. 3 août 10:00:00 2018\nbase hex\n1.0 1 100 Rx d 0") == [(1.0, "can0", "100#")]
    assert "the date in its header cannot be read" in read.stderr


# The same five records in each version: data, a change of state, an extended id, a remote frame and a stuff error.
TRC = {
    "1.0": "1) 1000 0300 2 00 04|2) 1100 FFFFFFFF 4 00 00 00 08 -- -- -- -- BUSHEAVY|3) 1250 00000100 0"
    "|4) 1500 0100 3 RTR|5) 2000 0004 4 ERROR 01 0A 08 80",
    "1.1": "1) 1000.0 Rx 0300 2 00 04|2) 1100.0 Warng FFFFFFFF 4 00 00 00 08 BUSHEAVY|3) 1250.0 Tx 00000100 0"
    "|4) 1500.0 Rx 0100 3 RTR|5) 2000.0 Error 0004 4 01 0A 08 80",
    "1.2": "1) 1000.000 2 Rx 0300 2 00 04|2) 1100.000 2 Warng FFFFFFFF 4 00 00 00 08 BUSHEAVY"
    "|3) 1250.000 2 Tx 00000100 0|4) 1500.000 2 Rx 0100 3 RTR|5) 2000.000 2 Error 0004 4 01 0A 08 80",
    "1.3": "1) 1000.000 2 Rx 0300 - 2 00 04|2) 1100.000 2 Warng FFFFFFFF - 4 00 00 00 08 BUSHEAVY"
    "|3) 1250.000 2 Tx 00000100 - 0|4) 1500.000 2 Rx 0100 - 3 RTR|5) 2000.000 2 Error 0004 - 4 01 0A 08 80",
    "2.0": ";$COLUMNS=N,O,T,I,d,l,D|1 1000.000 DT 0300 Rx 2 00 04|2 1100.000 ST Rx 00 00 00 08"
    "|3 1250.000 DT 00000100 Tx 0|4 1500.000 RR 0100 Rx 3|5 2000.000 ER Rx 04 01 0A 08 80",
    "2.1": ";$COLUMNS=N,O,T,B,I,d,R,L,D|1 1000.000 DT 2 0300 Rx - 2 00 04|2 1100.000 ST 2 - Rx - 4 00 00 00 08"
    "|3 1250.000 DT 2 00000100 Tx - 0|4 1500.000 RR 2 0100 Rx - 3|5 2000.000 ER 2 - Rx - 5 04 01 0A 08 80",
    "3.0": ";$COLUMNS=N,O,T,B,I,d,R,V,S,A,r,s,L,D|1 1000.000 DT 2 300 Rx - - - - - - 2 00 04|2 1100.000 EV 2 a note"
    "|3 1250.000 DT 2 00000100 Tx - - - - - - 0|4 1500.000 RR 2 100 Rx - - - - - - 3"
    "|5 2000.000 ER 2 - Rx - - - - - - 5 04 01 0A 08 80",
}


@pytest.mark.parametrize("version", TRC)
def test_each_version_of_trc(read, version):
    head = ";####\n" if version == "1.0" else f";$FILEVERSION={version}\n;$STARTTIME=45000.25;\n"
    start = 0 if version == "1.0" else 1678860000  # 15 March 2023, 06:00.
    bus = None if version in ["1.0", "1.1", "2.0"] else "can1"
    assert read(head + TRC[version].replace("|", "\r\n")) == [
        (start + 1, bus, "300#0004"),
        (start + 1.25, bus, "00000100#"),
        (start + 1.5, bus, "100#R3"),
        (start + 2, bus, "20000288#0000040A00008008"),
    ]
    assert "left out 1 line of other events" in read.stderr


def test_what_python_can_writes_as_trc_is_read(read, tmp_path):
    messages = [m for m in MESSAGES if not (m.is_fd or m.is_remote_frame or m.is_error_frame)]
    assert [row[1:] for row in read(written(tmp_path / "x.trc", messages))] == [row[1:] for row in rows_of(messages)]


@pytest.mark.parametrize("column, size", [("l", 12), ("L", 9)])
def test_fd_frames_in_trc(read, column, size):
    lines = [f"1,5 {kind} 0100 Rx {size}" + " AB" * 12 for kind in ["FD", "FB", "FE", "BI", "XL"]]
    rows = read("\n".join([f";$COLUMNS=O,T,I,d,{column},D", *lines]), status=2)
    assert rows == [(0.0015, None, f"100##{flags}" + "AB" * 12) for flags in range(4)]
    assert ":6: CAN XL frames are not supported" in read.stderr


def blf(*objects):
    """With no containers, and with times in steps of 10 us."""
    return (b"LOGG" + struct.pack("<I", 144)).ljust(144, b"\0") + b"".join(
        struct.pack("<4sHHIIIHHQ", b"LOBJ", 32, 1, 32 + len(body), kind, 1, 0, 0, 150_000) + body
        for kind, body in objects
    )


def container(packed):
    return struct.pack("<4sHHIIH6xI4x", b"LOBJ", 16, 1, 32 + len(packed), 10, 2, 0) + packed + bytes(len(packed) % 4)


def test_the_blf_objects_that_python_can_reads_but_does_not_write(read, tmp_path):
    def fd_64(dlc, flags, data):
        return 101, struct.pack("<BBBBIII16xHBBI", 2, dlc, len(data), 0, 0x80000123, 0, flags, 0, 0, 0, 0) + data

    message_2 = struct.pack("<HBBI8s8x", 1, 0, 2, 0x100, b"\1\2")
    plain = blf(
        fd_64(9, 0x7000, bytes(range(12))), fd_64(4, 0, b"abcd"), fd_64(5, 0x10, b""), (86, message_2), (6, b"")
    )
    (tmp_path / "x.blf").write_bytes(packed := blf() + container(zlib.compress(plain[144:])))
    expected = rows_of(can.BLFReader(tmp_path / "x.blf"))
    assert len(expected) == 4 and read(packed) == expected and read(plain) == expected
    assert "left out 1 object of other events" in read.stderr


def test_a_damaged_container_costs_only_its_own_frames(read, tmp_path):
    messages = [can.Message(timestamp=START, arbitration_id=number, channel=0) for number in range(100)]
    content = bytearray(written(tmp_path / "x.blf", messages, container=500))
    content[content.index(b"LOBJ", 150) + 40] ^= 0xFF
    assert read(bytes(content), status=2) == rows_of(messages[:10] + messages[21:])
    assert "object 10: a container is damaged" in read.stderr


def socketcan_packet(message, order):
    word = message.arbitration_id | message.is_extended_id << 31 | message.is_remote_frame << 30
    word, size = (0x20000080, 8) if message.is_error_frame else (word, message.dlc)
    flags = 4 + message.bitrate_switch + 2 * message.error_state_indicator if message.is_fd else 0
    return struct.pack(order + "IBBxx", word, size, flags) + bytes(message.data).ljust(
        64 if message.is_fd else 8, b"\0"
    )


def pcap(messages=MESSAGES, order="<", link=227):
    content = struct.pack(order + "IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, link)
    for message in messages:
        protocol = 0xD if message.is_fd else 0xC
        packet = {113: struct.pack(">HHH8xH", 1, 280, 0, protocol), 276: struct.pack(">HxxIH10x", protocol, 7, 280)}
        packet = packet.get(link, b"") + socketcan_packet(message, ">" if link == 227 else order)
        stamp = divmod(round(message.timestamp * 1e6), 10**6)
        content += struct.pack(order + "IIII", *stamp, len(packet), len(packet)) + packet
    return content


def pcapng(order="<", messages=MESSAGES):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack(order + "II", kind, len(body) + 12) + body + struct.pack(order + "I", len(body) + 12)

    content = block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))
    ticks = [10**9, 2**20, 10**3]
    for number, resolution in enumerate([9, 0x80 + 20, 3]):
        options = struct.pack(order + "HH4sHHB3xHHq4x", 2, 4, b"can%d" % number, 9, 1, resolution, 14, 8, 1000)
        content += block(1, struct.pack(order + "HHI", 227, 0, 0) + options)
    for message in messages:
        packet = socketcan_packet(message, ">")
        stamp = divmod(int((message.timestamp - 1000) * 8) * ticks[message.channel] // 8, 2**32)
        content += block(6, struct.pack(order + "5I", message.channel, *stamp, len(packet), len(packet)) + packet)
    return content


def wireshark(*command, stdin=None):
    if not shutil.which(command[0]):
        skip("tshark is not installed")
    return subprocess.run(command, input=stdin, capture_output=True, check=True).stdout


CAPTURES = {
    "pcap": lambda: pcap(),
    "pcap-big-endian": lambda: pcap(order=">"),
    "cooked": lambda: pcap(link=113),
    "cooked-big-endian": lambda: pcap(order=">", link=113),
    "cooked-2": lambda: pcap(link=276),
    "pcapng": lambda: pcapng(),
    "pcapng-two-sections": lambda: pcapng(">", MESSAGES[:5]) + pcapng("<", MESSAGES[5:]),
    "editcap-pcapng": lambda: wireshark("editcap", "-F", "pcapng", "-", "-", stdin=pcap()),
    "editcap-nanoseconds": lambda: wireshark("editcap", "-F", "nsecpcap", "-", "-", stdin=pcap()),
}


@pytest.mark.parametrize("kind", CAPTURES)
def test_a_capture_gives_the_frames_that_were_put_in(read, kind):
    rows = read(gzip.compress(CAPTURES[kind]()))
    assert [row[::2] for row in rows] == [row[::2] for row in rows_of(MESSAGES)]
    assert not kind.startswith("pcapng") or rows == rows_of(MESSAGES)


@pytest.mark.parametrize("kind", ["pcap", "cooked", "cooked-big-endian", "pcapng"])
def test_a_capture_reads_as_in_tshark(read, tmp_path, kind):
    (tmp_path / "capture").write_bytes(content := CAPTURES[kind]())
    fields = ["frame.time_epoch", "can.id", "can.flags.xtd", "canfd.flags.brs", "data.data"]
    lines = wireshark("tshark", "-r", tmp_path / "capture", "-Tfields", *(f"-e{field}" for field in fields))
    for line, (stamp, _, frame) in zip(lines.decode().splitlines(), read(content), strict=True):
        seconds, identifier, extended, brs, data = line.split("\t")
        assert float(seconds) == stamp
        if frame != BUS_ERROR:
            assert frame.startswith(f"{int(identifier):0{8 if extended in ['1', 'True'] else 3}X}#")
            assert ("##" in frame, "##1" in frame) == (brs != "", brs in ["1", "True"])
            assert "R" in frame or frame.endswith(data.upper())


def test_a_capture_of_something_else_is_named(read):
    assert read(pcap(link=1), status=2) == [] and "link type 1 (Ethernet), not of CAN" in read.stderr


@pytest.mark.parametrize("kind", ["blf", "pcap", "pcapng", "gzip"])
def test_a_file_that_is_cut_off_gives_its_whole_frames_and_says_so(read, tmp_path, kind):
    log = "".join(f"({m.timestamp}) can0 {text_of(m)}\n" for m in MESSAGES).encode()
    contents = {"blf": written(tmp_path / "x.blf"), "pcap": pcap(), "pcapng": pcapng(), "gzip": gzip.compress(log)}
    for missing in [22, 31, 45]:
        frames = frames_in(read(contents[kind][:-missing], status=2))
        assert len(frames) > 4 and frames == list(map(text_of, MESSAGES))[: len(frames)]
        assert "cut off" in read.stderr
    if kind != "gzip":
        assert len(read(contents[kind] + bytes(4096), status=2)) == len(MESSAGES) and "NUL bytes" in read.stderr


def test_gzip_members_follow_each_other_and_a_wrong_checksum_is_told(read):
    assert frames_in(read(gzip.compress(b"100#\n20") + gzip.compress(b"0#\n"))) == ["100#", "200#"]
    read(gzip.compress(b"100#\n")[:-8] + b"12345678", status=2)
    assert "the gzip data is damaged" in read.stderr


def test_what_unpacks_beyond_all_reason_is_refused(read):
    read(gzip.compress(b"#" * 8000 + b"\n") + gzip.compress((b"#" * 8000 + b"\n") * 1000) * 20, status=2)
    assert "unpacks to more than 200 times its size" in read.stderr
    read(blf() + container(zlib.compress(bytes(17 << 20))), status=2)
    assert "more than the limit of 16 MiB" in read.stderr
    read(gzip.compress(gzip.compress(b"100#")), status=2)
    assert "gzipped twice" in read.stderr


# What candump 2020.11 printed for FRAMES with each set of flags, in fewer spaces.
FRAMES = ["123#1122334127", "7FF#R3", "001#60", "200000A8#0000040A00000000"]
ERROR_LINE = "200000A8 [8] 00 00 04 0A 00 00 00 00 ERRORFRAME"
CANDUMP = {
    "-e": f" vcan0 123 [5] 11 22 33 41 27| vcan0 7FF [3] remote request| vcan0 001 [1] 60| vcan0 {ERROR_LINE}"
    "|\tprotocol-violation{{bit-stuffing-error}{data-field}}|\tno-acknowledgement-on-tx|\tbus-error",
    "-c": "|".join(
        "  \x1b[1m\x1b[34mvcan0\x1b[0m " + rest
        for rest in ["123 [5] 11 22 33 41 27", "7FF [3] remote request", "001 [1] 60", ERROR_LINE]
    ),
    "-c -c -c -ta": "|".join(
        f" \x1b[1m\x1b[34m(1797846524.137342) vcan0 {rest}\x1b[0m"
        for rest in ["123 [5] 11 22 33 41 27", "7FF [3] remote request", "001 [1] 60", ERROR_LINE]
    ),
    "-i": " vcan0 123 [5] 00010001 00100010 00110011 01000001 00100111| vcan0 7FF [3] remote request"
    "| vcan0 001 [1] 01100000"
    "| vcan0 200000A8 [8] 00000000 00000000 00000100 00001010 00000000 00000000 00000000 00000000 ERRORFRAME",
    "-a -S": " vcan0 123 [5] 27`41`33`22`11 `'A3\".`| vcan0 7FF [3] remote request| vcan0 001 [1] 60 ```"
    "| vcan0 200000A8 [8] 00`00`00`00`0A`04`00`00 ERRORFRAME",
    "-i -S -a": " vcan0 123 [5] 00100111`01000001`00110011`00100010`00010001 `'A3\".`| vcan0 7FF [3] remote request"
    "| vcan0 001 [1] 01100000 ```"
    "| vcan0 200000A8 [8] 00000000`00000000`00000000`00000000`00001010`00000100`00000000`00000000 ERRORFRAME",
}


@pytest.mark.parametrize("flags", CANDUMP)
def test_no_flag_of_candump_changes_the_frames(read, flags):
    assert [row[1:] for row in read(CANDUMP[flags].replace("|", "\n"))] == [("vcan0", frame) for frame in FRAMES]
    assert read.stderr == ""


def test_what_else_candump_prints(read):
    error = "20000204   [8]  00 20 00 00 00 00 80 00   ERRORFRAME"
    log = f"Error class 0x204 is invalid\n  vcan0  {error}\n\t{error}\n"
    log += "DROPCOUNT: dropped 3 CAN frames on 'vcan0' socket (total drops 3)\n"
    log += "^C  vcan0  100   [8]  63 61 6E 64 75 6D 70 20   'candump '\n"
    assert frames_in(read(log)) == ["20000204#0020000000008000", "100#63616E64756D7020"]
    assert "candump dropped 3 frames" in read.stderr
    assert read("|\b/\b-\b", status=2) == [] and "candump -s 1" in read.stderr
    assert len(read(" (0000000000.000000)  vcan0  001   [1]  60\n" * 100)) == 100 and "candump -H" in read.stderr


def test_delta_times_give_the_times_of_candump_with_zero_based_ones(read):
    def log(stamps):
        return "".join(f" ({stamp:010.6f})  vcan0  123   [0]\n" for stamp in stamps)

    from_zero = [0, 0.087542, 0.144069, 0.185260, 0.243235, 0.305305, 0.345053]
    deltas = [0, 0.087542, 0.056527, 0.041191, 0.057975, 0.062070, 0.039748]
    assert [row[0] for row in read(log(deltas))] == from_zero and "candump -t d" in read.stderr
    assert [row[0] for row in read(log(from_zero))] == from_zero and read.stderr == ""
    assert read(log(deltas * 20))[-1][0] == 6.90106
    assert read(log([0] + [0.01] * 50))[-1][0] == 0.5
    assert read(log(from_zero[:3]))[-1][0] == from_zero[2] and "too few lines" in read.stderr


def test_interfaces_that_candump_reads_in_turn_are_not_taken_for_delta_times(read):
    stamps = [(i + (1 - i % 2 * 2)) / 1000 for i in range(60)]
    log = "".join(f" ({stamp:010.6f})  can{i % 2}  123   [0]\n" for i, stamp in enumerate(stamps))
    assert [row[0] for row in read(log)] == stamps


@pytest.mark.parametrize("size", [1, 100, 200_000])
def test_a_block_of_nuls_costs_only_the_lines_that_it_touches(read, size):
    first, nuls, last = b"(1.0) can0 100#01\n", bytes(size), b"(3.0) can0 300#03\n"
    for log in [
        first + nuls + last,
        first + last + nuls,
        bytes(3) + nuls + first + last,
        first + b"(2.0) can0 200#11" + nuls + last,
        first + nuls + b"678#11\n" + last,
    ]:
        assert frames_in(read(log, status=2)) == ["100#01", "300#03"]
        assert "NUL byte" in read.stderr


def test_a_line_of_rubbish_of_any_length_is_skipped(read):
    assert frames_in(read(b"100#\n" + b"\xFF" * 200_000 + b"\n200#\nx", status=2)) == ["100#", "200#"]
    assert ":2: the line is longer" in read.stderr and ":4: 'x'" in read.stderr


def test_decode_shows_each_time_as_the_log_has_it(read, canroute):
    log = "(5.000000001) can0 100#\n(2.5) can1 100#\n (2023-02-20 16:17:04.5)  can0  100   [0]\n100#\n"
    assert [row[:2] for row in read(log)] == [
        (5.000000001, "can0"),
        (2.5, "can1"),
        (1676909824.5, "can0"),
        (None, None),
    ]
    assert canroute("decode", "none.dbc", "-", stdin=log).stdout.replace("100#  (unknown)", "").splitlines() == [
        "(5.000000001) can0 ",
        "(2.5) can1 ",
        "(2023-02-20 16:17:04.5) can0 ",
        "",
    ]


def check_play(canroute, tmp_path, log, keys="", status=0, kind="log"):
    (tmp_path / "drive.log").write_bytes(log)
    text = "ports: {p: {type: %s, play: drive.log%s}, b: {type: simulated}}\nroutes: [{from: p, to: b}]" % (kind, keys)
    return canroute("check", "-", stdin=text, status=status).stderr


@pytest.mark.parametrize("kind", ["log", "simulated"])
def test_play_warns_of_merged_buses_until_some_are_chosen(canroute, tmp_path, kind):
    log = b"(1.0) can0 100#\n(0.9) can1 200#\n"
    warnings = check_play(canroute, tmp_path, log, kind=kind)
    assert "has the buses can0, can1" in warnings and "drive.log:2: time runs backwards" in warnings
    assert check_play(canroute, tmp_path, log, ", play_bus: can1", kind=kind) == ""
    assert "no bus 'can2'; it has can0, can1" in check_play(
        canroute, tmp_path, log, ", play_bus: [can1, can2]", 2, kind
    )


def test_play_and_analyze_go_on_behind_nuls_but_refuse_other_damage(canroute, tmp_path):
    log = b"(1.0) b 100#\n" + bytes(9000) + b"(2.0) b 100#\n(3.0) b " + BUS_ERROR.encode()
    warnings = check_play(canroute, tmp_path, log)
    assert "drive.log:2: skipped 9000 NUL bytes" in warnings and "left out 1 error frame" in warnings
    result = canroute("analyze", "-", "--log", "drive.log", stdin="ports: {b: {type: simulated}}")
    assert "skipped 9000 NUL bytes" in result.stderr
    assert "drive.log:2: the data" in check_play(canroute, tmp_path, b"100#\n100#1\n", status=2)
