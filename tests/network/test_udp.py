"""UDP tunnels on loopback."""
import signal

import pytest

from harness import UdpPeer, datagram, free_port, numbered, wait_until


def listed(port, *peers):
    return f"type: udp, listen: '127.0.0.1:{port}', peer: {[f'127.0.0.1:{peer.port}' for peer in peers]}"


@pytest.mark.parametrize("host, listen, name", [("::1", "[::1]", "[::1]"), ("127.0.0.1", "127.0.0.1", "localhost")])
def test_frames_cross_by_ipv6_and_by_name(tunnel, port, ipv6, host, listen, name):
    peer = UdpPeer(port, host)
    gateway, bus = tunnel(f"type: udp, listen: '{listen}:{port}', peer: '{name}:{peer.port}'")
    gateway.wait_for("port_up", 1, port="p")
    frames = ["700#01", "00000001#R3", "100##3" + "AB" * 64]
    peer.send(*frames)
    assert bus.receive(3) == frames
    bus.send(*frames)
    assert peer.receive(3) == frames


def test_only_the_peers_host_is_heard(tunnel, port):
    peer = UdpPeer(port)
    gateway, bus = tunnel(listed(port, peer))
    for _ in range(3):
        UdpPeer(port, "127.0.0.2").send("666#")
    peer.send("100#")
    assert bus.receive() == ["100#"]
    assert gateway.metric("tunnel_events_total", port="p", event="refused") == 3
    gateway.wait_for_log("ignoring datagrams from 127.0.0.2")
    assert gateway.log().count("ignoring") == 1


def test_malformed_datagrams_are_counted_and_delay_nothing(tunnel, port):
    peer = UdpPeer(port)
    gateway, bus = tunnel(listed(port, peer))
    for data in [
        b"",
        b"< hi >",
        datagram(["100#01", "101#0102"], 1)[:-1],
        b"\2\0\2\0\1\0\0\1\x23\x7F" + bytes(127),
        datagram(["102#"], 3),
    ]:
        peer.send_bytes(data)
    assert bus.receive(2) == ["100#01", "102#"]
    assert gateway.dropped("p") == {"malformed": 4}


def test_repeats_are_not_delivered_and_gaps_are_counted(tunnel, port):
    peer = UdpPeer(port)
    gateway, bus = tunnel(listed(port, peer) + ", timeout: 300ms")
    for sequence in [0, 1, 1, 3, 2, 6, 3, 7]:
        peer.send_bytes(datagram([f"100#0{sequence}"], sequence))
    assert [frame[-1] for frame in bus.receive(6)] == list("013267")
    gateway.wait_for("tunnel_events_total", 2, port="p", event="lost")
    assert gateway.port_status("p")["tunnel"]["events"].items() >= {"repeated": 2, "reordered": 1}.items()


def test_the_mtu_bounds_datagrams_and_batch_fills_them_in_order(tunnel, port):
    peer = UdpPeer(port)
    _, bus = tunnel(listed(port, peer) + ", mtu: 200, batch: 500ms")
    frames = [f"{0x700 - number:03X}#0011223344556677" for number in range(14)]
    for frame in frames:
        bus.send(frame)
    assert [peer.receive_datagram(), peer.receive_datagram()] == [datagram(frames[:12], 0), datagram(frames[12:], 1)]


def test_a_route_to_itself_reaches_the_other_peers_only(tunnel, port):
    peers = [UdpPeer(port) for _ in range(3)]
    tunnel(listed(port, *peers), "routes: [{from: p, to: p}]")
    peers[0].send("100#")
    assert [peer.receive() for peer in peers[1:]] == [["100#"]] * 2
    peers[1].send("200#")
    assert peers[0].receive() == ["200#"]


def test_peers_are_learned_up_to_a_cap_and_expire(tunnel, port):
    gateway, bus = tunnel(
        f"type: udp, listen: '127.0.0.1:{port}', learn: true, max_peers: 2, expiry: 2s, allow: 127.0.0.0/29"
    )
    peers = [UdpPeer(port, f"127.0.0.{host}") for host in [9, 2, 3, 4]]
    for number, peer in enumerate(peers):
        peer.send(f"10{number}#")
    assert bus.receive(2) == ["101#", "102#"]
    bus.send("200#")
    assert [peer.receive() for peer in peers[1:3]] == [["200#"]] * 2
    assert gateway.metric("tunnel_events_total", port="p", event="refused") == 2
    gateway.wait_for("tunnel_peers", 0, port="p")
    peers[3].send("300#")
    assert bus.receive() == ["300#"]


def test_a_learned_peer_is_followed_to_its_new_port(tunnel, port):
    gateway, bus = tunnel(f"type: udp, listen: '127.0.0.1:{port}', learn: true")
    before, after = UdpPeer(port), UdpPeer(port)
    before.send("100#")
    after.sequence = before.sequence
    after.send("101#")
    assert bus.receive(2) == ["100#", "101#"]
    bus.send("200#")
    assert after.receive() == ["200#"]
    assert gateway.metric("tunnel_peers", port="p") == 1


def test_two_canroutes_measure_the_round_trip_and_notice_each_others_death(tunnel, port):
    other = free_port()
    keys = "type: udp, listen: '127.0.0.1:%d', peer: '127.0.0.1:%d', timeout: 900ms"
    near, near_bus = tunnel(keys % (port, other))
    far, far_bus = tunnel(keys % (other, port))
    assert 0 < wait_until(lambda: near.metric("tunnel_round_trip_seconds", port="p")) < 1
    far_bus.send(*numbered(500))
    assert near_bus.receive(500) == numbered(500)
    far.stop(signal.SIGKILL)
    near.wait_for("port_up", 0, port="p")
    near_bus.send("100#")
    near.wait_for("frames_dropped_total", 1, port="p", reason="port_down")
    _, far_bus = tunnel(keys % (other, port))
    near.wait_for("port_up", 1, port="p")
    far_bus.send(*numbered(500))
    assert near_bus.receive(500) == numbered(500)
    assert near.log().count("has not answered") == 1


def test_a_babbling_peer_is_contained_alone(tunnel, port):
    babbler, other = UdpPeer(port), UdpPeer(port)
    gateway, bus = tunnel(listed(port, babbler, other) + ", rate_limit: {rate: 1/min, burst: 5}")
    babbler.send(*["001#"] * 1000)
    other.send("700#")
    assert bus.receive(6) == ["001#"] * 5 + ["700#"]
    assert gateway.dropped("p") == {"rate_limited": 995}


def test_the_frames_of_a_datagram_that_is_cut_off_are_counted(tunnel, port):
    peer = UdpPeer(port)
    gateway, bus = tunnel(listed(port, peer))
    peer.send_bytes(datagram(numbered(3000)))
    whole = (9216 - 5) // 13
    assert bus.receive(whole) == numbered(whole)
    assert gateway.dropped("p") == {"malformed": 3000 - whole}
    gateway.wait_for_log("raise 'mtu' to take it whole")


def test_a_sender_that_never_advances_its_number_loses_nothing_and_a_repeat_is_logged(tunnel, port):
    peer = UdpPeer(port)
    gateway, bus = tunnel(listed(port, peer))
    for sequence in [0] * 20 + [1, 2, 2, 2, 3]:
        peer.send_bytes(datagram(["100#01"], sequence))
    assert bus.receive(23) == ["100#01"] * 23
    gateway.wait_for_log("set 'sequence: false'")
    assert (gateway.metric("tunnel_events_total", event="repeated"), gateway.log().count("repeats an earlier")) == (
        2,
        1,
    )
