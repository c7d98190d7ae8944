"""Local addresses: answering from the right one, waiting for a name, and reloads that must not harm a running gateway."""
import os
import re
import signal
import socket
import subprocess

import pytest

from harness import TcpPeer, UdpPeer, free_port, wait_until


@pytest.mark.parametrize("listen", ["0.0.0.0", "[::]"])
@pytest.mark.parametrize("keys", ["learn: true", "peer: '127.0.0.1:{}'"], ids=["learned", "listed"])
def test_udp_answers_from_the_address_that_it_was_asked_at(tunnel, port, ipv6, listen, keys):
    peer = UdpPeer(port)
    _, bus = tunnel(f"type: udp, listen: '{listen}:{port}', {keys.format(peer.port)}")
    for host in ["127.0.0.5", "127.0.0.6"]:
        peer.gateway = (host, port)
        peer.socket.connect(peer.gateway)  # It now hears nothing from any other address.
        peer.send("100#")
        assert bus.receive() == ["100#"]
        bus.send("200#")
        assert peer.receive() == ["200#"]


def test_a_slow_name_delays_neither_the_watchdog_nor_other_ports_nor_the_exit(tunnel, port, tmp_path, injector):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0canroute-slow-{os.getpid()}")
        systemd.settimeout(20)
        environment = {**injector, "NOTIFY_SOCKET": f"@canroute-slow-{os.getpid()}", "WATCHDOG_USEC": "300000"}
        gateway, bus = tunnel("type: simulated", env=environment)
        stuck = "  q: {type: udp, peer: 'never.test:1'}\n  p: {type: tcp, listen: 'slow.test:%d'}" % port
        assert gateway.reload(gateway.text.replace("  p: {type: simulated}", stuck))
        gateway.wait_for_log("the look-up of slow.test takes long")
        systemd.setblocking(False)
        wait_until(lambda: not drain(systemd))
        assert wait_until(lambda: drain(systemd))[-1] == b"WATCHDOG=1"
    (tmp_path / "slow.test").touch()
    gateway.wait_for_log("listening on TCP slow.test")
    TcpPeer(port).send("100#")
    assert bus.receive() == ["100#"]


def drain(receiver):
    messages = []
    try:
        while True:
            messages.append(receiver.recv(200))
    except BlockingIOError:
        return messages


def test_a_reload_that_hangs_on_a_file_leaves_the_gateway_running_and_stoppable(tunnel):
    gateway, bus = tunnel("type: simulated")
    gateway.path.unlink()
    os.mkfifo(gateway.path)
    gateway.process.send_signal(signal.SIGHUP)
    with open(gateway.path, "w"):  # Returns once the gateway has opened it too.
        bus.send("100#")
        gateway.wait_for("frames_sent_total", 1, port="p")
        gateway.stop()


def test_any_exception_only_fails_the_reload(tunnel, injector):
    gateway, bus = tunnel("type: simulated", env=injector)
    for keys in ["simulated, dbc: out-of-memory", "log, record: out-of-memory"]:
        assert not gateway.reload(gateway.text.replace("simulated", keys))
    gateway.wait_for_log("bad_alloc", 2)
    bus.send("100#")
    gateway.wait_for("frames_sent_total", 1, port="p")


def test_a_failed_reload_leaves_the_options_of_a_running_socket_alone(tunnel, port):
    def send_buffer():
        return re.search(r"tb\d+", subprocess.check_output(["ss", "-uanm", f"sport = :{port}"], text=True))[0]

    gateway, _ = tunnel(f"type: udp, listen: '127.0.0.1:{port}', peer: '127.0.0.1:{free_port()}'")
    before, changed = send_buffer(), gateway.text.replace("p: {", "p: {mtu: 9000, ")
    assert not gateway.reload(changed.replace("routes:", "  x: {type: log, record: /nowhere/x}\nroutes:"))
    assert send_buffer() == before
    assert gateway.reload(changed) and send_buffer() != before


def test_two_names_for_one_address_are_refused_at_the_start(port, build, tmp_path, injector):
    (tmp_path / "alias.test").touch()
    text = f"monitor: {{listen: '127.0.0.1:{port}'}}\nports: {{p: {{type: tcp, listen: 'alias.test:{port}'}}}}"
    command = [build / "canroute", "run", "-"]
    result = subprocess.run(command, input=text, env=injector, cwd=tmp_path, capture_output=True, text=True, timeout=60)
    assert result.returncode == 1 and "the monitor and port p both listen on" in result.stderr


@pytest.mark.parametrize(
    "monitor, listen, refused",
    [
        ("monitor: {listen: '127.0.0.1:9000'}", "tcp, listen: '127.0.0.1:9000'", True),
        ("monitor: {listen: 'localhost:9000'}", "tcp, listen: '0.0.0.0:9000'", True),
        ("monitor: {listen: '[::]:9000'}", "tcp, protocol: socketcand, listen: '127.0.0.1:9000'", True),
        ("", "tcp, listen: '127.0.0.1:11898'", True),
        ("monitor: off", "tcp, listen: '127.0.0.1:11898'", False),
        ("monitor: {listen: '127.0.0.1:9000'}", "tcp, listen: '127.0.0.2:9000'", False),
        ("monitor: {listen: '127.0.0.1:9000'}", "udp, listen: '127.0.0.1:9000', learn: true", False),
    ],
)
def test_check_refuses_a_tunnel_on_the_monitors_address(canroute, monitor, listen, refused):
    result = canroute("check", "-", stdin=f"{monitor}\nports:\n  p: {{type: {listen}}}", status=2 if refused else 0)
    assert ("3:6: the monitor listens on" in result.stderr) == refused


def test_reloading_one_bus_of_a_shared_listener_keeps_the_clients_of_the_other(start, port):
    listener = f"type: tcp, protocol: socketcand, listen: '127.0.0.1:{port}'"
    text = f"ports:\n  one: {{{listener}}}\n  two: {{{listener}}}\nroutes: [between: [one, two]]"

    def client_of(name):
        client = TcpPeer(port, greet=False)
        client.socket.sendall(b"< open %s >< rawmode >" % name)
        assert client.input.read(18) == b"< hi >< ok >< ok >"
        return client

    gateway = start(text)
    first, second = client_of(b"one"), client_of(b"two")
    assert gateway.reload(text.replace("one: {", "one: {max_peers: 3, ")) and first.is_closed()
    client_of(b"one").socket.sendall(b"< send 123 0 >")
    assert second.input.read(12) == b" < frame 123"
