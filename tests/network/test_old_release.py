"""This gateway and one of an earlier release, over each tunnel that both have. scripts/check-compatibility runs these."""
import pytest

from harness import Gateway, UdpPeer, free_port, numbered, wait_until
from harness.manual import make_certificates

TLS = "tls: {{certificate: {0}.pem, key: {0}.key, ca: ca.pem}}"
TUNNELS = {
    "cannelloni over UDP": ("udp, listen: ADDRESS, learn: true", "udp, peer: ADDRESS"),
    "waveshare over UDP": (
        "udp, protocol: waveshare, listen: ADDRESS, learn: true",
        "udp, protocol: waveshare, peer: ADDRESS",
    ),
    "cannelloni over TLS": (
        "tcp, listen: ADDRESS, " + TLS.format("depot"),
        "tcp, connect: ADDRESS, " + TLS.format("truck"),
    ),
    "socketcand": (
        "tcp, protocol: socketcand, bus: can0, listen: ADDRESS",
        "tcp, protocol: socketcand, bus: can0, connect: ADDRESS",
    ),
    **{
        f"{name} over TCP": (f"tcp, protocol: {name}, listen: ADDRESS", f"tcp, protocol: {name}, connect: ADDRESS")
        for name in ["cannelloni", "slcan", "waveshare"]
    },
}


@pytest.mark.parametrize("old_role", ["server", "client"])
@pytest.mark.parametrize("kind", TUNNELS)
def test_frames_cross_in_both_directions(tunnel, peer_program, tmp_path, port, kind, old_role):
    program = peer_program("old_release")
    make_certificates(tmp_path, "IP:127.0.0.1")
    server, client = ("type: " + keys.replace("ADDRESS", f"'127.0.0.1:{port}'") for keys in TUNNELS[kind])
    old_bus = UdpPeer(free_port())
    old = Gateway(
        program,
        tmp_path / "old.yaml",
        f"ports:\n  p: {{{server if old_role == 'server' else client}}}\n"
        f"  bus: {{type: udp, listen: '127.0.0.1:{old_bus.gateway[1]}', peer: '127.0.0.1:{old_bus.port}'}}\n"
        "routes: [{between: [bus, p], keep_order: true}]",
    )
    try:
        old.wait_until_running()
        new, new_bus = tunnel(
            client if old_role == "server" else server, "routes: [{between: [bus, p], keep_order: true}]"
        )
        assert old.metric("build_info", version="1.0.0") and not new.metric("build_info", version="1.0.0")
        ends = [(new, new_bus), (old, old_bus)][:: 1 if old_role == "server" else -1]  # A UDP server learns its peer.
        frames = ["000#", "1FFFFFFF#0102", *numbered(90)] + (["123##1" + "AB" * 64] if "cannelloni" in kind else [])
        for (sender, source), (_, destination) in [ends, ends[::-1]]:
            sender.wait_for("port_up", 1, port="p")
            source.send(*frames)
            assert destination.receive(len(frames)) == frames
        if kind == "cannelloni over UDP":
            wait_until(lambda: all(end.metric("tunnel_round_trip_seconds", port="p") for end in [old, new]))
        assert (old.dropped("p"), new.dropped("p")) == ({}, {})
    finally:
        old.process.kill()
        old.process.wait()
