"""IEEE 1722 on loopback: against tshark, against recorded bytes of Open1722, and between canroutes."""
import struct
import subprocess

import pytest

from harness import UdpPeer, free_port, numbered

# What Open1722's acf-can-talker (6f05bb3) sent over UDP, with the options that each row names.
OPEN1722 = [
    ("", ["123#AABBCC"], "0000000082801400aabbccddeeff00010205600018f3350ad458c64600000123aabbcc00"),
    ("", ["18FEF100#R"], "0000000082801000aabbccddeeff00010204380018f3350b4db122e418fef100"),
    (
        "--tscf",
        ["00000001#0102030405060708"],
        "0000000005800000aabbccddeeff00010000000000000000001800000206280018f3350bc674f081" "000000010102030405060708",
    ),
    (
        "--count 2",
        ["100#", "200#01"],
        "0000000082802400aabbccddeeff00010204200018f3350c4242a437000001000205e00018f3350c" "424a1ffe0000020001000000",
    ),
    (
        "--fd",
        ["456##15A5A5A5A5A5A5A5A5A5A5A5A"],
        "0000000082801c00aabbccddeeff00010207260018f3350cbdc98b81000004565a5a5a5a5a5a5a5a" "5a5a5a5a",
    ),
    (
        "--fd --tscf",
        ["18FEF100##2AABB"],
        "0000000005800000aabbccddeeff00010000000000000000001400000205ab0018f3350d37aa35f9" "18fef100aabb0000",
    ),
]
FIELDS = (
    "acf-can.bus_id can.id can.flags.xtd can.flags.rtr acf-can.flags.fdf canfd.flags.brs data.data _ws.expert.message"
)


def with_peer(port, peer, more=""):
    return f"type: udp, protocol: ieee1722, listen: '127.0.0.1:{port}', peer: '127.0.0.1:{peer.port}'{more}"


def test_the_recorded_packets_of_open1722(tunnel, port):
    peer = UdpPeer(port)
    gateway, bus = tunnel(with_peer(port, peer, ", probes: false, sequence: false"))
    for options, frames, wire in OPEN1722:
        peer.send_bytes(bytes.fromhex(wire))
        assert bus.receive(len(frames)) == frames, options
    assert gateway.dropped("p") == {}
    bus.send("123#AABBCC")
    assert peer.socket.recv(2000) == bytes.fromhex(
        "00000000 82801400 AABBCCDDEEFF0001 02054000 0000000000000000 00000123 AABBCC00"
    )


def test_tshark_reads_our_frames_and_probes(tunnel, port, tmp_path):
    peer = UdpPeer(port)
    _, bus = tunnel(with_peer(port, peer, ", bus: 5"))
    packets = [peer.socket.recv(2000)]
    for frame in ["123#AABBCC", "18FEF100#R", "456##1" + "5A" * 12]:
        bus.send(frame)
        while b"CRv1" in (packet := peer.socket.recv(2000)):
            pass
        packets.append(packet)
    capture = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 228)  # Each packet starts with its IPv4 header.
    for packet in packets:
        packet = struct.pack(">HHHH", 17220, 17220, len(packet) + 8, 0) + packet
        packet = struct.pack(">HHIBBHII", 0x4500, len(packet) + 20, 0, 64, 17, 0, 1, 2) + packet
        capture += struct.pack("<IIII", 0, 0, len(packet), len(packet)) + packet
    (tmp_path / "packets.pcap").write_bytes(capture)
    command = ["tshark", "-r", tmp_path / "packets.pcap", "-T", "fields", *(f"-e{name}" for name in FIELDS.split())]
    rows = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    rows = rows.replace("True", "1").replace("False", "0").splitlines()
    assert [
        [int(word, 0) if word.isdigit() or word.startswith("0x") else word for word in row.split()] for row in rows
    ] == [
        [],
        [5, 0x123, 0, 0, 0, "aabbcc"],
        [5, 0x18FEF100, 1, 1, 0],
        [5, 0x456, 0, 1, 1, "5a" * 12],
    ]


def two_buses(keys):
    """Each bus of the tunnel is joined to a UDP peer of the test's."""
    buses = {name: UdpPeer(free_port()) for name in ("one", "two")}

    def text(names):
        ports = "".join(
            f"  {name}: {{{keys}, protocol: ieee1722, bus: {list(buses).index(name) + 1}}}\n"
            f"  {name}-bus: {{type: udp, listen: '127.0.0.1:{buses[name].gateway[1]}', peer: '127.0.0.1:{buses[name].port}'}}\n"
            for name in names
        )
        return f"ports:\n{ports}routes:\n" + "".join(f"- between: [{name}, {name}-bus]\n" for name in names)

    return text, buses


@pytest.mark.parametrize(
    "server, client",
    [
        ("type: udp, listen: '127.0.0.1:{}', learn: true", "type: udp, peer: '127.0.0.1:{}'"),
        ("type: tcp, listen: '127.0.0.1:{}'", "type: tcp, connect: '127.0.0.1:{}'"),
    ],
    ids=["udp", "tcp"],
)
def test_two_buses_share_a_tunnel_and_one_can_leave_it(start, port, server, client):
    (server_text, server_buses), (client_text, client_buses) = (
        two_buses(keys.format(port)) for keys in (server, client)
    )
    gateways = start(server_text(["one", "two"])), start(client_text(["one", "two"]))
    for gateway in gateways:
        gateway.wait_for("port_up", 4)
    for near, far in [(server_buses, client_buses), (client_buses, server_buses)]:
        frames = {"one": numbered(300, "111"), "two": ["222#R3", "18FEF100##3" + "AB" * 64]}
        for name in frames:
            near[name].send(*frames[name])
        assert {name: far[name].receive(len(frames[name])) for name in frames} == frames

    assert gateways[0].reload(server_text(["two"]))
    client_buses["one"].send("111#")
    client_buses["two"].send("222#")
    assert server_buses["two"].receive() == ["222#"]
    gateways[0].wait_for("tunnel_events_total", 1, port="two", event="unknown_bus")
    assert gateways[0].reload(server_text(["one", "two"]))
    client_buses["one"].send("112#")
    assert server_buses["one"].receive() == ["112#"]
    assert gateways[1].metric("tunnel_events_total", port="one", event="connected") == 1


def test_redundant_paths_deliver_each_frame_once(tunnel):
    ports = free_port(), free_port()
    far, far_bus = tunnel(
        "type: udp, paths: {cable: {listen: '127.0.0.1:%d', learn: true}, mobile: {listen: '127.0.0.1:%d', learn: true}}"
        % ports
    )
    near, near_bus = tunnel("type: udp, paths: {cable: {peer: '127.0.0.1:%d'}, mobile: {peer: '127.0.0.1:%d'}}" % ports)
    for gateway, source, sink in [(near, near_bus, far_bus), (far, far_bus, near_bus)]:
        gateway.wait_for("path_up", 2)
        source.send(*numbered(500), "7FF#")
        assert sink.receive(501) == [*numbered(500), "7FF#"]
    assert far.metric("frames_received_total", port="p") == near.metric("frames_received_total", port="p") == 501


@pytest.mark.parametrize(
    "ports, message",
    [
        ("a: {U, bus: 32}", "31"),
        ("a: {U, bus: 1}, b: {U, bus: 1}", "give each port its own 'bus'"),
        ("a: {U, bus: 1}, b: {U, bus: 2, batch: 5ms}", "shares its listener with port a"),
        ("a: {type: udp, peer: '127.0.0.1', bus: 1}", "ieee1722"),
        ("a: {type: udp, paths: {cable: {peer: '127.0.0.1'}}}", "from 2 to 4 paths"),
        ("a: {type: ethernet, interface: eth0, peer: '02:00'}", "six"),
    ],
)
def test_mistakes_are_named(canroute, tmp_path, ports, message):
    shared = "type: udp, protocol: ieee1722, listen: '127.0.0.1:17220', learn: true"
    (tmp_path / "wrong.yaml").write_text("ports: {%s}" % ports.replace("U", shared))
    assert message in canroute("check", "wrong.yaml", status=2).stderr
