"""The HTTP routes, and the commands that use them."""
import base64
import json
import random
import re
import select
import subprocess

import pytest

from harness import ROOT, TcpPeer, UdpPeer, free_port, numbered, wait_until


@pytest.fixture
def fed(start):
    """A gateway whose port "net" the test feeds."""

    def start_one(**options):
        peer = UdpPeer(free_port())
        return (
            start(
                f"""
ports:
  net: {{type: udp, listen: '127.0.0.1:{peer.gateway[1]}', peer: '127.0.0.1:{peer.port}', watch: {{ids: 0x100}}}}
  old: {{type: udp, peer: '127.0.0.1:{peer.port}', protocol: waveshare}}
routes: [{{from: net, to: old, rules: [{{name: secret, match: {{id: 0x666}}, do: drop}}, do: {{xor_id: 0x001}}]}}]""",
                **options,
            ),
            peer,
        )

    return start_one


def test_the_monitor_is_read_only(fed):
    gateway, _ = fed()
    assert [
        gateway.get(path)[0]
        for path in ["/", "/healthz", "/readyz", "/metrics", "/api/status", "/api/ids?port=x", "/../etc/passwd"]
    ] == [200] * 5 + [404] * 2
    assert [gateway.get("/metrics", method)[0] for method in ["HEAD", "POST", "DELETE"]] == [200, 405, 405]


def test_counters_match_known_traffic_and_random_ids_add_no_series(fed):
    gateway, peer = fed()
    series = len(gateway.get("/metrics")[1].splitlines())
    dice = random.Random(1)
    peer.send("666#", "200##0", *(f"{dice.getrandbits(29):08X}#" for _ in range(3000)))
    gateway.wait_for("frames_sent_total", 3000, port="old")
    assert [gateway.metric("route_frames_total", result=result) for result in ["forwarded", "filtered", "error"]] == [
        3001,
        1,
        0,
    ]
    assert (
        gateway.metric("rule_hits_total", rule="secret"),
        gateway.metric("frames_dropped_total", reason="unsupported"),
    ) == (1, 1)
    assert len(gateway.get("/metrics")[1].splitlines()) == series
    table = json.loads(gateway.get("/api/ids?port=net")[1])
    assert len(table["ids"]) + table["unlisted_frames"] == 3002 and len(table["ids"]) == 512


def test_the_age_of_a_watched_id_grows_until_it_is_seen(fed):
    gateway, peer = fed()
    wait_until(lambda: gateway.metric("id_age_seconds", id="0x100") > 0.5)
    peer.send("100#")
    wait_until(lambda: gateway.metric("id_age_seconds", id="0x100") < 0.5)


def test_stuck_and_oversized_clients_stop_neither_frames_nor_scrapes(fed):
    gateway, peer = fed()
    stuck = [TcpPeer(gateway.port, greet=False) for _ in range(200)]
    stuck[-1].socket.sendall(b"GET /api/frames HTTP/1.1\r\n\r\n")
    stuck[-2].socket.sendall(b"GET /metrics HTTP/1.1\r\n\r\n" * 500)
    for client, request, status in [
        (stuck[-3], b"GET /" + b"a" * 9000, b"431"),
        (stuck[-4], b"\x16\x03\x01\r\n\r\n", b"400"),
    ]:
        client.socket.sendall(request)
        assert client.socket.recv(12).endswith(status)
    for _ in range(20):
        peer.send(*numbered(1000))
        gateway.wait_for("frames_sent_total", peer.sequence * 100, port="old")
    assert gateway.descriptors() < 100


def test_beyond_loopback_payloads_are_off_unless_enabled(start):
    port = free_port()
    gateway = start(f"monitor: {{listen: '0.0.0.0:{port}', allow: 127.0.0.1}}\nports: {{p: {{type: simulated}}}}")
    gateway.port = port
    assert [gateway.get(path)[0] for path in ["/api/status", "/api/ids?port=p", "/api/frames"]] == [200, 403, 403]
    assert TcpPeer(port, greet=False, source="127.0.0.2").is_closed()


def test_payloads_can_require_a_token(fed, tmp_path, canroute):
    (tmp_path / "token").write_text("0123456789abcdef\r\n")
    gateway, _ = fed(monitor=", token_file: token")
    assert [
        gateway.get("/api/ids?port=net", Authorization=f"Bearer {token}")[0]
        for token in ["", "0123456789abcdeX", "0123456789abcdef"]
    ] == [401, 401, 200]
    assert gateway.get("/metrics")[0] == 200
    assert "need the monitor's token" in canroute("dump", "--monitor", gateway.address, status=1).stderr
    assert (
        "did you mean 'net'?"
        in canroute("dump", "nett", "--monitor", gateway.address, "--token-file", "token", status=1).stderr
    )


def test_a_foreign_host_name_gets_no_payloads(fed):
    gateway, _ = fed()
    assert [gateway.get("/api/ids?port=net", Host=host)[0] for host in ["localhost:1", "elsewhere.example"]] == [
        200,
        403,
    ]


WATCHING = f"ports: {{car: {{type: simulated, dbc: {ROOT}/packaging/demo/car.dbc, watch: {{signals: Engine.Rpm}}}}}}"
ROUTES = ["/", "/metrics", "/api/status", "/api/ids?port=car", "/healthz", "/readyz"]


def test_protect_all_asks_for_the_token_on_every_route(start, tmp_path, canroute):
    (tmp_path / "token").write_text("0123456789abcdef")
    gateway = start(WATCHING, monitor=", token_file: token, protect_all: true")
    password = "Basic " + base64.b64encode(b"anyone:0123456789abcdef").decode()
    for authorization, status in [("", 401), (password[:-4], 401), (password, 200), ("Bearer 0123456789abcdef", 200)]:
        assert {gateway.get(path, Authorization=authorization)[0] for path in ROUTES} == {status}
    assert "needs the monitor's token" in canroute("status", "--monitor", gateway.address, status=1).stderr
    assert "car" in canroute("status", "--monitor", gateway.address, "--token-file", "token").stdout
    gateway.stop()


def test_check_warns_that_a_token_alone_leaves_signal_values_open(canroute, tmp_path):
    (tmp_path / "token").write_text("0123456789abcdef")
    for keys, warns in [("", True), (", protect_all: true", False), (", protect_all: false", False)]:
        result = canroute("check", "-", stdin=f"monitor: {{token_file: token{keys}}}\n{WATCHING}")
        assert ("set 'protect_all: true'" in result.stderr) == warns


def test_a_foreign_host_name_gets_no_values_from_a_bus(start, fed):
    gateway = start(WATCHING)
    assert [gateway.get(path, Host="elsewhere.example")[0] for path in ROUTES] == [403] * 4 + [200] * 2
    script = "{from: car, to: [], rules: [do: {lua: 'function on_start() can.gauge(\"speed\", 1) end'}]}"
    assert gateway.reload(f"ports: {{car: {{type: simulated}}}}\nroutes: [{script}]")
    assert gateway.get("/metrics", Host="elsewhere.example")[0] == 403
    assert fed()[0].get("/metrics", Host="elsewhere.example")[0] == 200


def test_dump_streams_chosen_frames_and_drops_with_their_reason(fed, build, spawn):
    gateway, peer = fed()
    dump = spawn(
        build / "canroute",
        "dump",
        "--monitor",
        gateway.address,
        "--id",
        "0x200-0x7FF",
        "--dropped",
        stdout=subprocess.PIPE,
        text=True,
    )
    wait_until(lambda: peer.send("7FE#") or select.select([dump.stdout], [], [], 0.1)[0])
    peer.send("100#", "666#", "300##0", "200#AB")
    lines = []
    while not lines or lines[-1] != "old 201#AB T":
        lines.append(re.sub(r"\(\d+\.\d{6}\) ", "", dump.stdout.readline().strip()))
    assert [line for line in lines if "7F" not in line] == [
        "net 666# R",
        "# net 666# dropped:filtered by rule secret of route net-to-old",
        "net 300##4 R",
        "# old 301##4 dropped:unsupported",
        "net 200#AB R",
        "old 201#AB T",
    ]
    gateway.stop()
    assert dump.wait(20) == 1


def test_status_shows_a_table_json_and_rates(demo, canroute, build, spawn):
    gateway = demo()
    wait_until(lambda: gateway.dropped("cabin"))
    assert re.search(
        r"cabin +simulated +up +\d+\.\d% +0 +\d+ +\d+ +\d+ expired",
        canroute("status", "--monitor", gateway.address).stdout,
    )
    assert json.loads(canroute("status", "--json", "--monitor", gateway.address).stdout)["ports"][0]["name"] == "car"
    watch = spawn(
        build / "canroute", "status", "--watch", "--monitor", gateway.address, stdout=subprocess.PIPE, text=True
    )
    assert next(line for line in watch.stdout if "/s" in line).startswith("car ")
    gateway.stop()
    assert "is it running?" in canroute("status", "--monitor", gateway.address, status=1).stderr
