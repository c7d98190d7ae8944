"""A frame's age goes with it from one gateway to the next."""
import time

import pytest

from harness import UdpPeer, datagram, numbered, wait_until
from harness.relay import Relay

KINDS = [("udp", "cannelloni"), ("udp", "ieee1722"), ("tcp", "ieee1722")]


@pytest.fixture
def ends(tunnel, port):
    relays = []

    def start_both(kind, protocol, far_routes=""):
        relays.append(Relay(kind, port))
        keys = f"type: {kind}, protocol: {protocol}, timeout: 30s"
        far = tunnel(f"{keys}, listen: '127.0.0.1:{port}'{', learn: true' * (kind == 'udp')}", far_routes)
        near = tunnel(f"{keys}, {'peer' if kind == 'udp' else 'connect'}: '127.0.0.1:{relays[-1].port}'")
        wait_until(lambda: (far[0].metric("tunnel_clock_error_seconds", port="p") or 1) < 0.1)
        return near, far, relays[-1]

    yield start_both
    for relay in relays:
        relay.ended = True


def hold_up(near, bus, relay, frames, seconds):
    relay.frozen = True
    bus.send(*frames)
    near.wait_for("frames_sent_total", len(frames), port="p")
    time.sleep(seconds)
    relay.frozen = False


@pytest.mark.parametrize("kind, protocol", KINDS)
def test_frames_that_grew_old_on_the_way_expire_and_fresh_ones_flow(ends, kind, protocol):
    (near, near_bus), (far, far_bus), relay = ends(kind, protocol)
    hold_up(near, near_bus, relay, numbered(163, "666"), 1.3)  # The default max_age is 1 s.
    far.wait_for("frames_dropped_total", 163, port="bus", reason="expired")
    near_bus.send("100#")
    assert far_bus.receive() == ["100#"]
    assert far.metric("tunnel_delay_seconds_count") == 164
    assert far.metric("tunnel_delay_seconds_bucket", le="1") <= 1


def test_a_deadline_counts_from_the_first_gateway(ends):
    (near, near_bus), (far, _), relay = ends(
        "udp", "ieee1722", "routes: [{from: p, to: bus, rules: [deadline: 200ms]}]"
    )
    hold_up(near, near_bus, relay, ["100#"], 0.4)
    far.wait_for("deadline_missed_total", 1)


def test_a_restarted_peer_has_a_new_clock(tunnel, port):
    """The test plays a canroute whose clock is far ahead, and after its restart far behind."""
    peer = UdpPeer(port)
    _, bus = tunnel(f"type: udp, listen: '127.0.0.1:{port}', peer: '127.0.0.1:{peer.port}'")
    for session, clock in [(1, 10**17), (2, 10**9)]:
        times = b"T" + clock.to_bytes(8, "big") + bytes(4) + bytes(2)
        peer.send_bytes(datagram([f"10{session}#"]) + b"CRv1\0" + session.to_bytes(4, "big") + bytes(4) + times)
        assert bus.receive() == [f"10{session}#"]


def test_a_peer_of_release_1_0_0_gets_the_trailer_that_it_knows(tunnel, port):
    peer = UdpPeer(port)
    gateway, bus = tunnel(f"type: udp, listen: '127.0.0.1:{port}', peer: '127.0.0.1:{peer.port}', timeout: 30s")
    peer.send_bytes(datagram(["100#"]) + b"CRv1\0" + bytes([0, 0, 0, 7]) + bytes(4))
    assert bus.receive() == ["100#"]
    bus.send("200#")
    assert peer.receive_datagram()[:-8] == datagram(["200#"]) + b"CRv1\0"
    assert gateway.metric("tunnel_delay_seconds_count") is None
