"""The control socket, and the commands that use it."""
import os
import signal
import socket
import stat

import pytest

from harness import UdpPeer, free_port, wait_until

TEXT = """control: {socket: control}
ports:
  a: {type: udp, listen: '127.0.0.1:%d', peer: '127.0.0.1:%d'}
  b: {type: udp, listen: '127.0.0.1:%d', peer: '127.0.0.1:%d'}
  mute: {type: simulated, read_only: true}
"""
ROUTES = "routes: [{name: to the lab, from: a, to: b}]"


@pytest.fixture
def controlled(start, canroute):
    def start_one(routes=ROUTES):
        a, b = UdpPeer(free_port()), UdpPeer(free_port())
        ports = TEXT % (a.gateway[1], a.port, b.gateway[1], b.port)
        gateway = start(ports + routes)
        gateway.ports = ports
        gateway.command = lambda *words, status=0: canroute(*words, "--control", "control", status=status)
        return gateway, a, b

    return start_one


def test_reload_waits_for_the_result_and_prints_the_reasons(controlled, canroute):
    gateway, a, b = controlled()
    gateway.write(gateway.ports + "routes: [{from: a, to: bb}]\nrutes: []")
    errors = gateway.command("reload", status=2).stderr
    assert ".yaml:7:24:" in errors and "unknown key 'rutes'" in errors and "the old configuration stays" in errors
    assert ".yaml:7:24:" in gateway.status()["reloads"]["last_failure"]
    assert ".yaml:7:24:" in canroute("status", "--monitor", gateway.address).stdout

    with socket.create_server(("127.0.0.1", 0)) as taken:
        gateway.write(gateway.ports + f"  c: {{type: tcp, listen: '127.0.0.1:{taken.getsockname()[1]}'}}\n")
        assert "port c" in gateway.command("reload", status=1).stderr

    gateway.write(gateway.ports + "routes: [{from: a, to: b, rules: [do: {set_id: 0x321}]}]")
    assert "reloaded with 3 ports and 1 route" in gateway.command("reload").stdout
    a.send("123#01")
    assert b.receive(1) == ["321#01"]
    assert gateway.status()["reloads"] == {"succeeded": 1, "failed": 2, "last_failed": False, "last_failure": ""}


def test_send_goes_through_the_queue_and_says_what_is_refused(controlled):
    gateway, _, b = controlled()
    gateway.command("send", "b", "700#DEADBEEF", "100##1AA")
    assert b.receive(2) == ["700#DEADBEEF", "100##1AA"]
    assert gateway.metric("frames_sent_total", port="b") == 2
    assert "as read_only" in gateway.command("send", "mute", "123#", status=1).stderr
    assert gateway.dropped("mute") == {"read_only": 1}
    assert "did you mean" in gateway.command("send", "mutee", "123#", status=2).stderr
    gateway.command("send", "b", "123#01", "123#0", status=2)
    assert gateway.metric("frames_offered_total", port="b") == 2


def test_a_route_that_is_off_counts_its_frames_and_stays_off_through_a_reload(controlled, canroute):
    gateway, a, b = controlled()
    assert gateway.command("route", "to the lab", "OFF").stdout == "route to the lab is off\n"
    assert gateway.reload(gateway.ports + ROUTES.replace("to: b", "to: b, keep_order: true"))
    a.send("123#01")
    gateway.wait_for("route_frames_total", 1, result="switched_off")
    assert gateway.metric("route_enabled") == 0
    assert "to the lab (switched off)" in canroute("status", "--monitor", gateway.address).stdout
    gateway.command("route", "to the lab", "on")
    a.send("123#02")
    assert b.receive(1) == ["123#02"]
    assert gateway.reload(gateway.ports + ROUTES.replace("to: b", "to: b, enabled: false"))
    assert gateway.metric("route_enabled") == 0
    assert "did you mean" in gateway.command("route", "to the lad", "on", status=2).stderr


def test_the_socket_is_private_survives_a_kill_and_goes_at_exit(controlled, canroute, start, tmp_path):
    path = tmp_path / "control"
    gateway, _, _ = controlled()
    assert stat.S_IMODE(path.stat().st_mode) == 0o660
    second = "monitor: off\ncontrol: {socket: %s}\nports: {p: {type: simulated}}"
    assert "another program has it" in canroute("run", "-", stdin=second % "control", status=1).stderr
    (tmp_path / "notes").write_text("keep")
    assert "there is a file" in canroute("run", "-", stdin=second % "notes", status=1).stderr
    gateway.stop(signal.SIGKILL)
    assert "is it running" in gateway.command("reload", status=1).stderr
    gateway, _, _ = controlled()
    gateway.write(gateway.ports.replace("socket: control", "socket: moved"))
    gateway.command("reload")
    assert not path.exists()
    canroute("reload", "--control", "moved")
    gateway.stop()
    assert not (tmp_path / "moved").exists() and (tmp_path / "notes").read_text() == "keep"


def test_silent_and_wild_clients_hold_up_nobody(controlled, tmp_path):
    gateway, _, b = controlled()
    before = gateway.descriptors()

    def connect():
        client = socket.socket(socket.AF_UNIX)
        client.settimeout(20)
        client.connect(os.fspath(tmp_path / "control"))
        return client

    silent = [connect() for _ in range(40)]
    for junk in [b"\xff\x00\n", b"x" * 20000, b"route\n", b"send\n", b"send b 123#0102"]:
        with connect() as client:
            client.sendall(junk)
            client.shutdown(socket.SHUT_WR)
            assert client.recv(2) == b"2\n"
    gateway.command("send", "b", "123#")
    assert b.receive(1) == ["123#"]
    for client in silent:
        client.close()
    wait_until(lambda: gateway.descriptors() <= before)
