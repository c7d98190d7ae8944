"""Writes the first inputs of each fuzzer into FOLDER/NAME/."""
import gzip
import pathlib
import struct
import sys
import zlib

EXAMPLES = pathlib.Path(__file__).resolve().parents[2] / "config/examples"
RECORDS = bytes.fromhex("0000012302aabb" "4000012304" "980001238c05" + "11" * 12)
CONVERTER = bytes.fromhex("0200000123AABB000000000000")
ACF = bytes.fromhex("020540010000000000000000" "00000123AABBCC00" "04030E00" "18FEF10011223344" "0602000000000000")
NTSCF = bytes.fromhex("82802800AABBCCDDEEFF0001") + ACF
TSCF = bytes.fromhex("05800100AABBCCDDEEFF0001" "0000000000000000" "00280000") + ACF
SLCAN = b"C\rS6\rZ1\rO\rV\rt1232AABB\rR000001234\rb1239" + b"11" * 12 + b"\r"


def message_frames(*frames):
    """As tests/fuzz/messages.cpp reads them: the kind, who sends to whom, the time that passes, and the data."""
    return b"".join(bytes([kind, ends, 1]) + bytes.fromhex(data) for kind, ends, data in frames)


BAM = message_frames((0, 6, "200A0002FFCAFE00"), (1, 6, "0104FF640001016E"), (1, 6, "02000001FFFFFFFF"))
CONNECTION = message_frames(
    (0, 2, "100900020200EF00"), (8, 1, "110201FFFF00EF00"), (1, 2, "0111111111111111"), (1, 2, "022222FFFFFFFFFF")
) + message_frames((8, 1, "110201FFFF00EF00"), (8, 1, "13090002FF00EF00"))
EXTENDED = message_frames(
    (2, 2, "14FA06000000EF00"), (10, 1, "150101000000EF00"), (2, 2, "160100000000EF00"), (3, 2, "01" * 8)
)
FAST_PACKET = message_frames((4, 0, "200A000102030405"), (4, 0, "2106070809FFFFFF"))


def isotp_frames(*frames):
    """As tests/fuzz/isotp.cpp reads them: the sender, the time that passes, the length and the data."""
    return b"".join(bytes([sender, 12, len(data) // 2]) + bytes.fromhex(data) for sender, data in frames)


def doip_pieces(*pieces):
    return b"".join(bytes([tester << 5 | len(data) // 2]) + bytes.fromhex(data) for tester, data in pieces)


def blf_object(kind, body):
    return struct.pack("<4sHHIIIHHQ", b"LOBJ", 32, 1, 32 + len(body), kind, 2, 0, 0, 5000) + body


def blf_container(method, content):
    return struct.pack("<4sHHIIH14x", b"LOBJ", 16, 1, 32 + len(content), 10, method) + content


def pcapng_block(kind, body):
    return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)


BLF_HEADER = struct.pack("<4sI32x8H16x", b"LOGG", 72, 2024, 2, 0, 29, 1, 2, 3, 4)
BLF_OBJECTS = (
    blf_object(1, struct.pack("<HBBI8x", 1, 0, 8, 0x123))
    + blf_object(100, struct.pack("<HBBI5xBB69x", 2, 0, 9, 0x80000123, 3, 12))
    + blf_object(101, struct.pack("<BBBxI4xI36x", 1, 9, 12, 0x123, 0x3000))
    + blf_object(73, bytes(32))
)
CAN_PACKET = bytes.fromhex("8000012302000000AABB000000000000")
RECORDINGS = [
    b"date Mit M\xe4r 7 03:06:13.191 pm 2018\nbase hex timestamps relative\nBegin Triggerblock Mon Oct 1 1:2:3 2018\n"
    b"0.0 1 123x Rx d 2 11 22\n0.1 2 Name Tx r 8 ID = 5\n0.2 1 ErrorFrame\n1 CANFD 1 Rx 1 N 1 0 2 2 1 2 0 0 3000\n",
    b";$STARTTIME=45000.25\n1) 1.5 2 Rx 0300 - 1 04\n2) 2 0100 3 RTR\n3) 3 Error 0004 4 01 0A 08 80\n",
    b";$FILEVERSION=2.1\n;$COLUMNS=N,O,T,B,I,d,R,L,D\n1 1.0 FB 2 0300 Rx - 1 04\n2 2 ER 2 - Rx - 5 04 01 0A 08 80\n",
    BLF_HEADER + blf_container(0, BLF_OBJECTS[:60]) + blf_container(0, BLF_OBJECTS[60:]),
    BLF_HEADER + blf_container(2, zlib.compress(BLF_OBJECTS)) + BLF_OBJECTS,
    struct.pack(">I16xI4I", 0xA1B2C3D4, 227, 1, 2, 16, 16) + CAN_PACKET,
    struct.pack("<I16xI4I14x", 0xA1B23C4D, 113, 1, 2, 32, 32) + b"\0\x0d" + b"\x23\1\0\0" + CAN_PACKET[4:],
    pcapng_block(0x0A0D0D0A, struct.pack("<I12x", 0x1A2B3C4D))
    + pcapng_block(1, struct.pack("<H6xHH4sHHB3xHHq", 227, 2, 4, b"can0", 9, 1, 9, 14, 8, 1))
    + pcapng_block(6, struct.pack("<5I", 0, 1, 2, 16, 16) + CAN_PACKET)
    + pcapng_block(3, struct.pack("<I", 16) + CAN_PACKET),
    gzip.compress(b"(1.0) can0 123#11\n", mtime=0) * 2,
    b"(000.000000) \x1b[1mc 123 [2] 11`22 `ab`\n(000.200000) c 123 [1] 00010001\n\0\0\0(000.100000) c 123#\n\tbus-off\n",
]
LONG_READ = isotp_frames((0, "100922F190F18CF1"), (0, "2187F189"), (6, "22F190"), (3, "310000"), (3, "300102"))
LONG_READ += isotp_frames((3, "037F2278"), (3, "100862F190010203"), (3, "210405"), (0, "300000"), (3, "0362F190"))
TO_ALL = isotp_frames((2, "023E00"), (8, "3E80"), (1, "03220100"), (4, "300000"), (0, "00021101"), (5, "023E00"))
ACTIVATION = "02FD0005000000070E8%d0000000000"
SEEDS = {
    "isotp": [bytes([choice]) + frames for choice in range(8) for frames in (LONG_READ, TO_ALL)],
    "doip": [
        doip_pieces(
            (0, ACTIVATION % 0), (0, "02FD8001000000060E8000103E00"), (1, ACTIVATION % 0), (4, "02FD0008000000020E80")
        ),
        doip_pieces((0, ACTIVATION % 0), (1, ACTIVATION % 1), (6, ACTIVATION % 2), (7, "02FD400100000000")),
        doip_pieces((0, "FF00000200000006000000000000")),
    ],
    "messages": [
        bytes([rules]) + frames for rules in range(5) for frames in (BAM * 2, CONNECTION * 2, EXTENDED, FAST_PACKET * 3)
    ],
    "stream": [
        b"\0\7CANNELLONIv1" + RECORDS,
        b"\2\7" + SLCAN,
        b"\6\7" + SLCAN,
        b"\3\7" + CONVERTER,
        b"\1\7< hi >< ok >< ok >< frame 123 1.000000 AABB >< error 004 1.0 >",
        b"\5\7< open can0 >< add 0 1000 123 1 11 >< update 123 1 22 >< subscribe 0 2000 123 >< filter 0 0 456 1 FF >"
        b"< send 456 1 1 >< delete 123 >< unsubscribe 123 >< echo >< rawmode >< send -67250ee0 1 -7f >< bcmmode >",
    ],
    "datagram": [
        b"\0\2\0\1\0\3" + RECORDS + b"CRv1\0" + bytes(8) + b"|\2\0\2\0\0CRv1\1" + bytes(16) + b"|\2\0\3\0\3" + RECORDS,
        b"\1" + CONVERTER,
        *(prefix + container for prefix in (b"\2" + bytes(4), b"\3") for container in (NTSCF, TSCF)),
        b"\3"
        + b"|".join(
            NTSCF + b"CRv1" + bytes([kind]) + bytes(16 if kind else 8) + b"T" + bytes(20) for kind in (1, 2, 0)
        ),
    ],
    "log": [
        b"(1.5) can0 123#1122334455667788_9 R\n(2.0) can0 00000123##5AA\n(3) c 20000204#0020000000008000\n123#R8\n",
        b" (2023-02-20 16:17:04.5)  can0  RX B -  15FD0617  [02]  01 9D  'x'\ninterface = can0,\n<0x123> [1] 05\n",
        "c 123 [0]".encode("utf-16"),
        *RECORDINGS,
    ],
    "dbc": [path.read_bytes() for path in EXAMPLES.glob("*.dbc")]
    + [
        b'BO_ 2364540158 M: 8 X\n SG_ A M : 0|8@1+ (1,0) [0|0] ""\n SG_ B m1M : 15|8@0- (2,1) [0|9] ""\n SG_ C m2 : 32|32@1- (1,0) [0|0] ""\n'
        b'BA_DEF_ BO_ "VFrameFormat" ENUM "a","J1939PG";\nBA_DEF_DEF_ "GenSigStartValue" 1;\nBA_ "VFrameFormat" BO_ 2364540158 1;\n'
        b'SIG_VALTYPE_ 2364540158 C : 1;\nSG_MUL_VAL_ 2364540158 C B 1-2, 5-5;\nCM_ "x";'
    ],
    "configuration": [path.read_bytes().split(b"tests:")[0] for path in EXAMPLES.glob("*.yaml")]
    + [
        b"ports: {a-1: {type: simulated, dbc: [battery.dbc, diesel-engine.dbc], ignore_markers: ET1, watch: {signals: EEC1@1.EngineSpeed}}}\n"
        b"periodic: [{to: a-1, message: Charge, on_change: 1s, signals: {Level: \"a-1.Flow.Current > 1e-1 and 'SNA' or min(1, 2)\"}}]"
    ]
    + [
        b"x-a: &a {type: udp, listen: '[::1]:1', learn: true, allow: 10.0.0.0/8}\nports: {a: {<<: *a}, b: {type: log, record: x, max_size: 1M}}\n"
        b"routes: [{between: [a, b], rules: [{match: {length: 1-8, not: {id: 0x1/0x3}}, do: [to_fd, set_length: 12, replace_id: 0x1/0x3,"
        b" set_bits: {start: 3, length: 9, value: 1}, checksum: {type: crc16, polynomial: 0x1021}, e2e: {profile: 4, data_id: 1}]}]}]"
    ],
    "mqtt": [
        b"123#DEADBEEF",
        b'{"Page": 0, "Low": -12.5}',
        b'{"Page": 1, "High": "On"}',
        b'{"Total": 18446744073709551615}',
    ],
    "cangw": [
        b"cangw -A -s a -d b -e -u 1 -f 123~C00007FF -m SET:IL:333.4.1122334455667788 -m XOR:ILD:1.1.0100000000000000 -x 0:-2:-1:0\n",
        b"cangw -A -s a -d b -m OR:D:0.0.0100000000000000 -c 0:6:7:FF:FF:"
        + bytes(range(256)).hex().encode()
        + b" -p 1:05\n",
        b"cangw -A -s a -d a -i -X -M AND:IFLD:7FF.1.8." + b"0F" * 64 + b"\ncangw -D -s a -d b; cangw -L",
        b"f() { sudo cangw -A -s 'a' -d \"b\" 2>&1 >x; }; trap 'cangw -F' EXIT\nif [[ $(a `b`) ]]; then exit 1; fi\n"
        b"case ${x} in a) ;; esac; for i in 1; do (:) done\ncat <<E | a\nb\nE\ntrue && f || exit\n",
    ],
}

for name, seeds in SEEDS.items():
    folder = pathlib.Path(sys.argv[1]) / name
    folder.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (folder / f"seed{number}").write_bytes(seed)
