"""TCP tunnels on loopback, plain and under TLS."""
import re
import resource
import socket
import ssl
import subprocess

import pytest

from harness import ROOT, TcpPeer, numbered, record, wait_until


@pytest.mark.parametrize("host, name", [("::1", "[::1]"), ("127.0.0.1", "localhost")])
def test_a_client_reconnects_keeps_no_backlog_and_stays_flat(tunnel, port, ipv6, host, name):
    gateway, bus = tunnel(f"type: tcp, connect: '{name}:{port}'")
    gateway.wait_for_log("cannot connect")
    descriptors = gateway.descriptors()
    with socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET) as server:
        server.settimeout(20)
        for attempt in range(1, 4):
            bus.send("666#")
            gateway.wait_for("frames_dropped_total", attempt, port="p", reason="port_down")
            peer = TcpPeer(connection=server.accept()[0])
            gateway.wait_for("port_up", 1, port="p")
            bus.send("100#")
            peer.socket.sendall(record("200#") + record("300#0102")[:-1])
            assert peer.receive() + bus.receive() == ["100#", "200#"]
            peer.close()
            gateway.wait_for("port_up", 0, port="p")
    wait_until(lambda: gateway.descriptors() <= descriptors)
    assert gateway.dropped("p") == {"port_down": 3, "malformed": 3}


def test_a_peer_that_stops_reading_delays_nobody(tunnel, port):
    gateway, _ = tunnel(f"type: tcp, listen: '127.0.0.1:{port}', queue: {{max_age: 10s}}", "routes: [{from: p, to: p}]")
    sender, reader, sleeper = TcpPeer(port), TcpPeer(port), TcpPeer(port)
    gateway.wait_for("tunnel_peers", 3, port="p")
    frames = ["123##0" + "00" * 64] * 500
    for _ in range(30):
        sender.send(*frames)
        assert reader.receive(500) == frames
    assert gateway.dropped("p")["queue_full"] > 0
    reader.send("100#")
    assert sender.receive() == ["100#"] and sleeper.receive() == frames[:1]
    gateway.assert_idle()


def test_the_backlog_stays_in_the_queue_where_it_is_overtaken_and_expires(tunnel, port):
    gateway, bus = tunnel(f"type: tcp, listen: '127.0.0.1:{port}'")
    connection = socket.socket()
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    connection.connect(("127.0.0.1", port))
    peer = TcpPeer(connection=connection)
    gateway.wait_for("port_up", 1, port="p")
    bus.send(*numbered(2000, "600"))
    wait_until(lambda: gateway.dropped("p").get("expired") and not gateway.metric("queue_frames", port="p"))
    sent = gateway.port_status("p")["sent"]
    assert sent < 500
    bus.send(*numbered(100, "601"), "001#")
    gateway.wait_for("frames_offered_total", 2101, port="p")
    assert peer.receive(sent + 2) == numbered(sent, "600") + ["001#", numbered(1, "601")[0]]


def test_listeners_limit_who_how_many_and_how_long(tunnel, port):
    gateway, bus = tunnel(
        f"type: tcp, listen: '127.0.0.1:{port}', allow: 127.0.0.1, max_peers: 1, handshake_timeout: 500ms"
    )
    assert TcpPeer(port, greet=False, source="127.0.0.2").is_closed()
    idle = [TcpPeer(port, greet=False) for _ in range(100)]
    first = TcpPeer(port)
    assert all(peer.is_closed() for peer in idle)
    assert TcpPeer(port).is_closed()
    first.send("100#")
    assert bus.receive() == ["100#"]
    for cause in ["not in 'allow'", "did not finish the cannelloni handshake", "raise 'max_peers'"]:
        gateway.wait_for_log(cause)


def test_running_out_of_descriptors_neither_spins_nor_lasts(tunnel, port):
    gateway, bus = tunnel(
        f"type: tcp, listen: '127.0.0.1:{port}', handshake_timeout: 300ms",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (40, 40)),
    )
    idle = [TcpPeer(port, greet=False) for _ in range(40)]
    gateway.wait_for_log("Too many open files")
    assert all(peer.is_closed() for peer in idle)
    assert gateway.metric("process_cpu_seconds_total") < 0.8
    peer = TcpPeer(port)
    peer.send("100#")
    assert bus.receive() == ["100#"]


def test_a_peer_of_another_protocol_gets_one_line(tunnel, port):
    gateway, _ = tunnel(f"type: tcp, listen: '127.0.0.1:{port}'")
    for _ in range(5):
        peer = TcpPeer(port, greet=False)
        peer.socket.sendall(b"< open can0 >")
        assert peer.is_closed()
    gateway.wait_for("tunnel_events_total", 5, port="p", event="refused")
    gateway.wait_for_log("seems to speak")
    assert gateway.log().count("it seems to speak socketcand, not cannelloni") == 1


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    """Two sets, each made by the commands in the documentation."""
    commands = re.search(r"```sh\n(openssl req.*?)```", (ROOT / "docs/security.md").read_text(), re.S)[1]
    folders = [tmp_path_factory.mktemp(name) for name in ["ours", "foreign"]]
    for folder in folders:
        subprocess.run(
            ["sh", "-ec", commands.replace("depot.example", "localhost")], cwd=folder, check=True, capture_output=True
        )
    return folders


def tls(own, name, trusted=None, more=""):
    return f"tls: {{certificate: {own}/{name}.pem, key: {own}/{name}.key, ca: {trusted or own}/ca.pem{more}}}"


@pytest.mark.parametrize("protocol", ["cannelloni", "ieee1722"])
def test_two_canroutes_talk_under_tls(tunnel, port, certificates, protocol):
    keys = f"type: tcp, protocol: {protocol}"
    server, server_bus = tunnel(
        f"{keys}, listen: '127.0.0.1:{port}', {tls(certificates[0], 'depot', more=', peer_name: truck')}"
    )
    client, client_bus = tunnel(f"{keys}, connect: 'localhost:{port}', {tls(certificates[0], 'truck')}")
    for gateway, near, far in [(server, server_bus, client_bus), (client, client_bus, server_bus)]:
        gateway.wait_for("port_up", 1, port="p")
        near.send(*numbered(1500))
        assert far.receive(1500) == numbered(1500)


def test_a_tls_server_takes_only_version_1_3_with_a_certificate_of_its_authority(tunnel, port, certificates):
    ours, foreign = certificates
    gateway, bus = tunnel(f"type: tcp, listen: '127.0.0.1:{port}', {tls(ours, 'depot')}")

    def connect(identity, version=ssl.TLSVersion.TLSv1_3):
        context = ssl.create_default_context(cafile=ours / "ca.pem")
        context.maximum_version = version
        if identity:
            context.load_cert_chain(identity / "truck.pem", identity / "truck.key")
        return TcpPeer(
            connection=context.wrap_socket(socket.create_connection(("127.0.0.1", port)), server_hostname="localhost")
        )

    for attempt in [
        lambda: connect(None),
        lambda: connect(foreign),
        lambda: connect(ours, ssl.TLSVersion.TLSv1_2),
        lambda: TcpPeer(port),
    ]:
        with pytest.raises((OSError, AssertionError)):
            attempt()
    gateway.wait_for("tunnel_events_total", 4, port="p", event="refused")
    peer = connect(ours)
    peer.send(*numbered(1000))
    assert bus.receive(1000) == numbered(1000)


def test_a_tls_client_refuses_a_server_of_another_authority_or_name(tunnel, port, certificates):
    ours, foreign = certificates
    tunnel(f"type: tcp, listen: '127.0.0.1:{port}', {tls(ours, 'depot')}")
    for keys in [tls(ours, "truck", foreign), tls(ours, "truck", more=", peer_name: elsewhere")]:
        client, _ = tunnel(f"type: tcp, connect: 'localhost:{port}', {keys}")
        client.wait_for_log("its certificate is refused")
        assert client.metric("port_up", port="p") == 0


def issue(folder, name, authority, *extensions):
    command = f"openssl req -x509 -newkey ed25519 -noenc -subj /CN={name} -keyout {name}.key -out {name}.pem"
    command += f" -CA {authority}.pem -CAkey {authority}.key" + "".join(f" -addext {one}" for one in extensions)
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)


def test_an_address_with_a_scope_is_checked_against_the_certificate(tunnel, port, certificates):
    ours = certificates[0]
    issue(ours, "local", "ca", "basicConstraints=CA:FALSE", "subjectAltName=IP:fe80::1")
    tunnel(f"type: tcp, listen: '127.0.0.1:{port}', {tls(ours, 'local')}")
    for name, expected in [("fe80::2%lo", "its certificate is refused"), ("fe80::1%lo", "connected to")]:
        client, _ = tunnel(
            f"type: tcp, connect: 'localhost:{port}', " + tls(ours, "truck", more=f", peer_name: '{name}'")
        )
        client.wait_for_log(expected)


def test_an_intermediate_authority_is_trusted_and_its_root_is_not(tunnel, port, certificates, tmp_path):
    ours = certificates[0]
    issue(ours, "fleet", "ca", "keyUsage=keyCertSign")
    issue(ours, "member", "fleet", "basicConstraints=CA:FALSE", "subjectAltName=DNS:localhost")
    (tmp_path / "ca.pem").write_text((ours / "fleet.pem").read_text())
    server, _ = tunnel(f"type: tcp, listen: '127.0.0.1:{port}', {tls(ours, 'member', tmp_path)}")
    tunnel(f"type: tcp, connect: 'localhost:{port}', {tls(ours, 'truck', tmp_path)}")
    server.wait_for_log("its certificate is refused")
    tunnel(f"type: tcp, connect: 'localhost:{port}', {tls(ours, 'member', tmp_path)}")
    server.wait_for("tunnel_peers", 1, port="p")


def test_a_damaged_certificate_behind_a_good_one_is_an_error(canroute, certificates, tmp_path):
    good = (certificates[0] / "ca.pem").read_text()
    (tmp_path / "ca.pem").write_text(good + good.replace("\nMII", "\nAAA"))
    text = f"ports: {{p: {{type: tcp, connect: 'localhost:1', {tls(certificates[0], 'truck', tmp_path)}}}}}"
    assert "certificate 2 in the 'ca' file is damaged" in canroute("check", "-", stdin=text, status=2).stderr
