"""Tunnels between two network namespaces, over a link that netem and tbf make bad."""
import pytest

from harness import numbered, wait_until
from harness.bus import shell

UDP = (
    "type: udp, listen: 192.0.2.1, peer: 192.0.2.2, timeout: 2s",
    "type: udp, listen: 192.0.2.2, peer: 192.0.2.1, timeout: 2s",
)
TCP = "type: tcp, connect: 192.0.2.2, timeout: 2s", "type: tcp, listen: 192.0.2.2, allow: 192.0.2.1, timeout: 2s"


def test_udp_counts_loss_repeats_and_reordering_and_delivers_no_repeat(vcans, link):
    near, far, sink = link(UDP[0] + ", mtu: 160", UDP[1])
    full = ["123##0" + frame[4:] * 8 for frame in numbered(600)]  # One to a datagram.
    vcans[0].send(full[0])
    sink.receive()
    shell("tc qdisc add dev wan root netem limit 10000 delay 30ms 20ms loss 10% duplicate 10%")
    for frame in full[1:]:
        vcans[0].send(frame)
    frames = sink.drain(1)
    assert len(set(frames)) == len(frames) and frames != sorted(frames)
    far.wait_for("tunnel_events_total", 599 - len(frames), event="lost")
    assert min(far.metric("tunnel_events_total", event=event) for event in ["lost", "repeated", "reordered"]) > 10
    assert wait_until(lambda: near.metric("tunnel_round_trip_seconds") > 0.01)


@pytest.mark.parametrize("keys", [UDP, TCP], ids=["udp", "tcp"])
def test_a_partition_is_noticed_at_both_ends_and_ends_in_no_stale_burst(vcans, link, keys):
    near, far, sink = link(*keys)
    shell("tc qdisc add dev wan root netem loss 100%")
    vcans[0].send_timed("666", 1, 200)
    far.wait_for("port_up", 0, port="net")
    if keys is TCP:  # Over UDP it still hears the far end.
        near.wait_for("port_up", 0, port="net")
    shell("tc qdisc delete dev wan root")
    far.wait_for("port_up", 1, port="net")
    near.wait_for("port_up", 1, port="net")
    vcans[0].send("100#")
    assert sink.receive() == ["100#"]


def test_an_urgent_frame_overtakes_the_backlog_of_a_throttled_tcp_link(vcans, link):
    near, _, sink = link(TCP[0].replace("2s", "20s") + ", queue: {max_age: 60s}", TCP[1].replace("2s", "20s"))
    shell("tc qdisc add dev wan root tbf rate 64kbit burst 1600 limit 100000")
    vcans[0].send(*numbered(2000, "600"))
    waiting = near.metric("queue_frames", port="net")
    assert waiting > 500
    vcans[0].send("001#")
    frames = sink.receive(2001)
    assert frames.index("001#") < 2000 - waiting + 200
    assert [frame for frame in frames if frame != "001#"] == numbered(2000, "600")
