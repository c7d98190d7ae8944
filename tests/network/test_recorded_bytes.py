"""Byte for byte against what the real cannelloni and socketcand sent."""
import re

from harness import TcpPeer, UdpPeer, datagram, record


def recorded(data, protocol):
    rows = [line.split("\t") for line in (data / "wire.tsv").read_text().splitlines()]
    return [(frames, wire) for name, frames, wire in rows if name == protocol and not frames.startswith("(")]


def test_cannelloni_udp(tunnel, port, data):
    peer = UdpPeer(port)
    _, bus = tunnel(f"type: udp, listen: '127.0.0.1:{port}', peer: '127.0.0.1:{peer.port}'")
    for sequence, (frames, wire) in enumerate(recorded(data, "cannelloni-udp")):
        wire, frames = bytes.fromhex(wire), frames.split()
        assert datagram(frames, wire[2]) == wire
        bus.send(*frames)
        assert peer.receive_datagram() == wire[:2] + bytes([sequence]) + wire[3:]
        peer.send_bytes(wire)
        assert bus.receive(len(frames)) == frames


def test_cannelloni_tcp(tunnel, port, data):
    gateway, bus = tunnel(f"type: tcp, listen: '127.0.0.1:{port}'")
    peer = TcpPeer(port)
    gateway.wait_for("port_up", 1, port="p")
    for frame, wire in recorded(data, "cannelloni-tcp"):
        assert record(frame).hex() == wire
        bus.send(frame)
        assert peer.input.read(len(wire) // 2).hex() == wire
        peer.socket.sendall(bytes.fromhex(wire))
        assert bus.receive() == [frame]


def test_socketcand(tunnel, port, data):
    _, bus = tunnel(f"type: tcp, listen: '127.0.0.1:{port}', protocol: socketcand, bus: vc0")
    client = TcpPeer(port, greet=False)
    client.socket.sendall(b"< open vc0 >< rawmode >")
    assert client.input.read(18) == b"< hi >< ok >< ok >"
    for frame, wire in recorded(data, "socketcand"):
        bus.send(frame)
        expected = " " + wire.strip("'")
        assert re.sub(r"\d+\.\d{6}", "T", client.input.read(len(expected)).decode()) == re.sub(
            r"\d+\.\d{6}", "T", expected
        )
