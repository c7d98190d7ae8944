"""Against other projects' programs, where their paths are given."""
import pytest

from harness import free_port, numbered, wait_until
from harness.bus import ports_on, shell

CLASSIC = ["7FF#", "00000123#01", "1FFFFFFF#FFFFFFFFFFFFFFFF", *numbered(200)]


def assert_crosses_both_ways(buses, frames):
    for near, far in [buses, buses[::-1]]:
        for first in range(0, len(frames), 20):  # Their sockets have small buffers.
            near.send(*frames[first : first + 20])
            assert far.receive(len(frames[first : first + 20])) == frames[first : first + 20]
    assert buses[0].drain() + buses[1].drain() == []


@pytest.mark.parametrize(
    "keys, options",
    [
        ("type: udp, listen: '127.0.0.1:{0}', peer: '127.0.0.1:{1}', timeout: 300ms", "-t 1000 -l {1} -r {0}"),
        ("type: tcp, listen: '127.0.0.1:{0}'", "-C c -r {0}"),
        ("type: tcp, connect: '127.0.0.1:{0}'", "-C s -l {0}"),
    ],
    ids=["udp", "their-client", "their-server"],
)
def test_cannelloni(peer_program, vcans, start, spawn, keys, options):
    program, ports = peer_program("cannelloni"), (free_port(), free_port())
    gateway = start(ports_on("vcan0") + f"  net: {{{keys.format(*ports)}}}\nroutes: [between: [a, net]]")
    spawn(program, "-I", "vcan1", "-L", "127.0.0.1", "-R", "127.0.0.1", *options.format(*ports).split())
    wait_until(lambda: vcans[1].send("001#") or vcans[0].drain())
    vcans[0].drain(1)
    assert_crosses_both_ways(vcans, ["123#R", "123##1AABB", "18FEF100##3" + "5A" * 64, *CLASSIC])
    assert gateway.dropped("net") == {} and gateway.metric("tunnel_events_total", event="lost") == 0


def test_socketcand(peer_program, vcans, start, spawn):
    port = free_port()
    spawn(peer_program("socketcand"), "-i", "vcan1", "-l", "lo", "-p", port, "-n")
    gateway = start(
        ports_on("vcan0")
        + f"  net: {{type: tcp, connect: '127.0.0.1:{port}', protocol: socketcand, bus: vcan1}}\nroutes: [between: [a, net]]"
    )
    gateway.wait_for("port_up", 2)
    wait_until(lambda: vcans[1].send("001#") or vcans[0].drain())
    assert_crosses_both_ways(vcans, CLASSIC)


@pytest.mark.parametrize("carrier, options", [("udp", ""), ("udp", "--tscf"), ("udp", "--fd"), ("ethernet", "")])
def test_open1722(peer_program, vcans, start, spawn, carrier, options):
    folder, ours, theirs = peer_program("open1722"), free_port(), free_port()
    if carrier == "udp":
        keys = f"listen: '127.0.0.1:{ours}', peer: '127.0.0.1:{theirs}'"
        to_talker, to_listener = f"-u -n 127.0.0.1:{ours}", f"-u -p {theirs}"
    else:
        shell(
            "ip link add ours address 02:00:00:00:00:01 type veth peer name theirs address 02:00:00:00:00:02;"
            "ip link set ours up; ip link set theirs up"
        )
        keys = "interface: ours, peer: '02:00:00:00:00:02'"
        to_talker, to_listener = "-i theirs -d 02:00:00:00:00:01", "-i theirs -d 02:00:00:00:00:02"
    gateway = start(
        ports_on("vcan0") + f"  net: {{type: {carrier}, protocol: ieee1722, {keys}}}\nroutes: [between: [a, net]]"
    )
    frames = ["123##1AABB", "18FEF100##1" + "5A" * 64] if options == "--fd" else ["123#R", *CLASSIC]
    # Together the two programs would send each frame back.
    for program, arguments, (near, far) in [
        ("talker", f"{to_talker} {options}", vcans[::-1]),
        ("listener", f"{to_listener} {options.replace('--tscf', '')}", vcans),
    ]:
        process = spawn(f"{folder}/acf-can-{program}", "--canif", "vcan1", *arguments.split())
        wait_until(lambda: near.send(frames[0]) or far.drain())
        far.drain(1.5)
        for frame in frames:
            near.send(frame)
            assert far.receive() == [frame]
        process.kill()
        process.wait()
    assert gateway.dropped("net") == {} and gateway.metric("tunnel_events_total", event="lost") == 0
