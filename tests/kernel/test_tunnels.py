"""Stalls, redundant paths, raw Ethernet and WireGuard between two network namespaces."""
import re
import signal
import socket
import subprocess

import pytest

from harness import ROOT, numbered, wait_until
from harness.bus import need_guest, shell

MAX_AGE = "queue: {max_age: 200ms}"
SOL_PACKET, PACKET_AUXDATA, ETH_P_ALL = 263, 8, 3


def test_nothing_stale_leaves_after_tcp_has_stalled(vcans, link):
    """A busy machine may delay a frame after the gateway has let it go, so the bound is half of the stall."""
    keys = f"type: tcp, protocol: ieee1722, timeout: 30s, {MAX_AGE}"
    near, far, sink = link(f"{keys}, connect: 192.0.2.2", f"{keys}, listen: 192.0.2.2, allow: 192.0.2.1", MAX_AGE)
    wait_until(lambda: (far.metric("tunnel_clock_error_seconds") or 1) < 0.05)
    shell("tc qdisc add dev wan root netem loss 100%")
    sent = vcans[0].send_timed("666", 2, 100)
    shell("tc qdisc delete dev wan root")
    sent += vcans[0].send_until("100", lambda: far.metric("frames_sent_total", port="a"))
    frames = sink.drain(1)
    ages = [arrival - int(frame[4:], 16) / 1e9 for frame, arrival in zip(frames, sink.times)]
    print(f"the oldest of {len(ages)} frames was {max(ages):.3f} s old")
    assert max(ages) < 1
    expired = [gateway.metric("frames_dropped_total", reason="expired") for gateway in (near, far)]
    assert len(frames) + sum(expired) == sent and expired[1] > 0


def test_cutting_either_path_loses_and_repeats_no_frame(vcans, link):
    keys = "type: udp, protocol: ieee1722, timeout: 2s, paths: {cable: {listen: 192.0.2.%d, peer: 192.0.2.%d}, "
    keys += "mobile: {listen: 203.0.113.%d, peer: 203.0.113.%d}}"
    shell("tc qdisc add dev mobile root netem limit 10000 delay 40ms")
    near, far, sink = link(keys % (1, 2, 1, 2), keys % (2, 1, 2, 1), "queue: {max_age: 20s}")
    far.wait_for("path_up", 2)
    assert wait_until(lambda: near.metric("path_round_trip_seconds", path="mobile")) >= 0.04
    sent = 0
    for path, interface in [("cable", "wan"), ("mobile", "mobile")]:
        sent += vcans[0].send_timed("123", 0.2, 200)
        shell(f"tc qdisc replace dev {interface} root netem loss 100%")
        sent += vcans[0].send_until("123", lambda: far.metric("path_up", path=path) == 0, 100)
        far.wait_for_log(f"path {path} is down")
        assert far.metric("port_up", port="net") == 1
        shell(f"tc qdisc delete dev {interface} root")
        sent += vcans[0].send_until("123", lambda: far.metric("path_lost_total", path=path), 100)
        far.wait_for("path_up", 2)
    assert len(set(sink.receive(sent))) == sent and sink.drain() == []
    assert far.metric("path_first_total", path="cable") > 0 and far.metric("path_first_total", path="mobile") > 0
    assert far.metric("tunnel_events_total", event="lost") == 0


@pytest.mark.parametrize("tag, control", [("", None), (", vlan: 7, priority: 5", 5 << 13 | 7)], ids=["plain", "vlan"])
def test_raw_ethernet(vcans, link, tag, control):
    shell(f"ip link set wan address 02:00:00:00:00:01; {link.inside} ip link set wan address 02:00:00:00:00:02")
    keys = "type: ethernet, interface: wan, peer: '02:00:00:00:00:0%d', bus: 3" + tag
    near, _, sink = link(keys % 2, keys % 1)
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as wire:
        wire.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        wire.bind(("wan", ETH_P_ALL))
        wire.settimeout(20)
        sink.send("456#BEEF")
        assert vcans[0].receive() == ["456#BEEF"]
        while b"\xBE\xEF\0\0CRv1" not in (packet := wire.recvmsg(2000, 64))[0]:
            pass
    assert packet[0][:15].hex() == "020000000001" "020000000002" "22f082"
    assert int.from_bytes(packet[1][0][2][16:18], "little") == (control or 0)  # The kernel takes the tag off.

    frames = ["7FF#R", "18FEF100##3" + "5A" * 64, *numbered(200)]
    for _ in range(2):
        for frame in frames[:2]:
            vcans[0].send(frame)
            assert sink.receive() == [frame]
        vcans[0].send(*frames[2:])
        assert sink.receive(200) == frames[2:]
        shell("ip link set wan down")
        near.wait_for("port_up", 0, port="net")
        shell("ip link set wan up")
        wait_until(lambda: vcans[0].send("001#") or sink.drain())
        sink.drain()


def fragments():
    names, values = (line.split() for line in shell("grep ^Ip: /proc/net/snmp").splitlines())
    return values[names.index("FragCreates")]


def test_the_wireguard_recipe(vcans, link, tmp_path):
    need_guest("WireGuard is sure to be there")
    manual = (ROOT / "docs/security.md").read_text().split("## WireGuard")[1]
    commands, port = re.search(r"```sh\n(.*?)```.*?```yaml\n.*?depot: \{(.*?)\}", manual, re.S).groups()
    make_key, set_up = commands.split("\n", 1)
    for end in "12":
        (tmp_path / end).mkdir()
        shell(f"cd {tmp_path / end}; {make_key}")

    def for_the_other_end(text):
        return re.sub(r"(10\.9\.0|192\.0\.2)\.([12])\b", lambda found: f"{found[1]}.{3 - int(found[2])}", text)

    for end, other, prefix, script in [("1", "2", "", set_up), ("2", "1", link.inside, for_the_other_end(set_up))]:
        (tmp_path / end / "other.pub").write_text((tmp_path / other / "own.pub").read_text())
        subprocess.run([*prefix.split(), "sh", "-ec", script], cwd=tmp_path / end, check=True, timeout=120)
    near, _, sink = link(port, for_the_other_end(port))
    before = fragments()
    frames = ["123##0" + frame[4:] * 8 for frame in numbered(100)]
    near.freeze()  # So that the packets are full.
    vcans[0].send(*frames)
    near.process.send_signal(signal.SIGCONT)
    assert sink.receive(100) == frames
    assert fragments() == before
