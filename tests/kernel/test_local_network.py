"""What needs a network of its own: addresses that come late, narrow paths, and the kernel's TCP statistics."""
import pathlib
import socket

import pytest

from harness import TcpPeer, UdpPeer, free_port, numbered
from harness.bus import ports_on, shell


def test_listeners_wait_for_their_address_while_the_buses_run(vcans, start):
    udp, tcp, monitor = free_port(), free_port(), free_port()
    gateway = start(
        f"monitor: {{listen: '10.9.0.1:{monitor}'}}\n"
        + ports_on("vcan0", "vcan1")
        + f"""  u: {{type: udp, listen: '10.9.0.1:{udp}', learn: true}}
  t: {{type: tcp, listen: '10.9.0.1:{tcp}'}}
  scoped: {{type: tcp, listen: '[fe80::1%vpn]:{free_port()}'}}
routes: [between: [a, b], {{from: [u, t], to: b}}]"""
    )
    gateway.host, gateway.port = "10.9.0.1", monitor
    gateway.wait_for_log("waiting until this machine has that address", 4)
    vcans[0].send("100#")
    assert vcans[1].receive() == ["100#"]
    shell("ip link add vpn up type veth; ip address add 10.9.0.1/32 dev vpn; ip address add fe80::1/64 dev vpn nodad")
    gateway.wait_for_log("listening on", 3)
    gateway.wait_for_log("the monitor is at")
    peer = UdpPeer(udp)
    peer.gateway = ("10.9.0.1", udp)
    peer.send("200#")
    assert vcans[1].receive() == ["200#"]
    TcpPeer(tcp, host="10.9.0.1").send("300#")
    assert vcans[1].receive() == ["300#"]
    assert gateway.log().count("waiting until") == 4


def test_full_batches_cross_a_path_of_1280_bytes(vcans, start):
    """The link drops larger packets in silence, as a path does whose ICMP messages are filtered."""
    peer = UdpPeer()
    keys = f"type: udp, peer: '127.0.0.1:{peer.port}', batch: 200ms, queue: {{max_age: 20s}}"
    start(ports_on("vcan0") + f"  u: {{{keys}}}\nroutes: [between: [a, u]]")
    shell("tc qdisc add dev lo root tbf rate 100mbit burst 1294 limit 1000000")  # With the link's 14 bytes of header.
    try:
        vcans[0].send(*numbered(500))
        assert peer.receive(500) == numbered(500)
    finally:
        shell("tc qdisc delete dev lo root")


def delayed_acknowledgements():
    names, values = pathlib.Path("/proc/net/netstat").read_text().splitlines()[:2]
    return int(dict(zip(names.split(), values.split()))["DelayedACKs"])


@pytest.mark.parametrize(
    "protocol, greeting, request_bytes",
    [
        ("cannelloni", b"CANNELLONIv1", bytes.fromhex("0000012300")),
        ("socketcand", b"< open t >< rawmode >", b"< send 123 0 >"),
        ("slcan", b"O\r", b"t1230\r"),
        ("waveshare", b"", bytes.fromhex("0000000123") + bytes(8)),
    ],
    ids=["cannelloni", "socketcand", "slcan", "waveshare"],
)
def test_a_client_with_nagles_algorithm_waits_for_no_delayed_acknowledgement(
    vcans, start, protocol, greeting, request_bytes
):
    port = free_port()
    keys = f"type: tcp, listen: '127.0.0.1:{port}', protocol: {protocol}"
    # The reply is the gateway's own, so that it follows the request as closely as an ECU's does.
    script = 'function on_frame() second = not second if not second then can.send("t", "321#") end end'
    rules = f"rules: [do: {{lua: '{script}'}}]"
    gateway = start(ports_on("vcan0") + f"  t: {{{keys}}}\nroutes: [{{from: t, to: a, {rules}}}]")
    with socket.create_connection(("127.0.0.1", port), 20) as client:
        client.sendall(greeting)
        gateway.wait_for("port_up", 1, port="t")
        before = delayed_acknowledgements()
        for _ in range(60):
            client.sendall(request_bytes)
            client.sendall(request_bytes)
            assert vcans[0].receive(2) == ["123#"] * 2 and client.recv(1000)
        # Without the remedy nearly every round has one. The client's own acknowledgements can be delayed too.
        assert delayed_acknowledgements() - before < 20
