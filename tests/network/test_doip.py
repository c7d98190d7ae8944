"""Scapy as the tester of a DoIP port, and tshark as the judge of what the port sends. A UDP peer plays the bus."""
import socket
import ssl
import subprocess

import pytest
from scapy.contrib.automotive.doip import DoIP
from scapy.contrib.automotive.uds import UDS_ER, UDS_RDBI
from scapy.layers.inet import IP, TCP, UDP
from scapy.utils import wrpcap

from harness import UdpPeer, free_port, wait_until
from harness.doip import DoipTester
from harness.gateway import PATIENCE

VIN = "WVWZZZ1KZAW000001"
PATIENT = "timeouts: {send: 60s, flow_control: 60s, consecutive_frame: 60s}"


@pytest.fixture
def doip(start, port):
    def start_one(keys="", entry=""):
        bus = UdpPeer(free_port())
        text = f"""ports:
  tester: {{type: doip, listen: '127.0.0.1:{port}', vin: {VIN}, eid: '02:00:00:12:34:56', handshake_timeout: 60s, {keys}}}
  car: {{type: udp, listen: '127.0.0.1:{bus.gateway[1]}', peer: '127.0.0.1:{bus.port}'}}
isotp:
- client: {{port: tester, address: 0x10-0x11, functional: 0xE400, {PATIENT}}}
  server: {{port: car, request: 0x7E0-0x7E1, response: 0x7E8-0x7E9, functional: 0x7DF, padding: none, {PATIENT}}}
  response_timeout: 60s
  {entry}
"""
        gateway = start(text)
        gateway.text = text
        gateway.wait_for_log("listening on TCP")
        return gateway, bus

    return start_one


@pytest.fixture
def asker(port):
    with socket.socket(type=socket.SOCK_DGRAM) as end:
        end.settimeout(PATIENCE)
        end.connect(("127.0.0.1", port))
        yield lambda *queries: [end.send(bytes(query)) for query in queries] and end.recv(100)


def decoded(tmp_path, messages, transport, *fields):
    packets, sent = [], 0
    for message in messages:
        header = (
            TCP(sport=13400, dport=50000, seq=sent, flags="PA") if transport is TCP else UDP(sport=13400, dport=50000)
        )
        packets.append(IP(src="127.0.0.1", dst="127.0.0.1") / header / message)
        sent += len(message)
    wrpcap(str(tmp_path / "doip.pcap"), packets)
    columns = [word for field in ["_ws.expert", *fields] for word in ("-e", field)]
    output = subprocess.run(
        ["tshark", "-n", "-r", tmp_path / "doip.pcap", "-T", "fields", *columns],
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    return [" ".join(line.split()) for line in output.splitlines()]


def test_scapy_reads_and_is_refused_and_tshark_decodes_every_reply(doip, port, tmp_path):
    gateway, bus = doip(
        entry="refuse_with: securityAccessDenied\n  rules: [match: {service: 0x22}]\n  response_pending: false"
    )
    tester = DoipTester(port)
    assert tester.call(UDS_ER(resetType=1)).negativeResponseCode == 0x33
    assert tester.ask(b"\x22\xF1\x90") == 0
    assert bus.receive(1) == ["7E0#0322F190"]
    bus.send("7E8#101462F190" + VIN[:3].encode().hex())
    assert bus.receive(1) == ["7E0#300000"]
    bus.send("7E8#21" + VIN[3:10].encode().hex(), "7E8#22" + VIN[10:].encode().hex())
    assert tester.response() == b"\x62\xF1\x90" + VIN.encode()
    tester.target_address = 0x12
    assert tester.ask(b"\x22\xF1\x90") == 3
    tester.send(DoIP(payload_type=7))
    tester.next_message()
    tester.ins.send(bytes.fromhex("02fd123400000000"))
    tester.next_message()
    fields = "type response_code source_address target_address diag_ack_code diag_nack_code nack_code".split()
    assert decoded(tmp_path, tester.heard, TCP, *("doip." + field for field in fields), "uds.sid", "uds.err.code") == [
        "0x0006 0x10 0x1000",
        "0x8002 0x0010 0x0e80 0x00",
        "0x8001 0x0010 0x0e80 0x3f 0x33",
        "0x8002 0x0010 0x0e80 0x00",
        "0x8001 0x0010 0x0e80 0x22",
        "0x8003 0x0012 0x0e80 0x03",
        "0x0008 0x1000",
        "0x0000 0x01",
    ]
    assert [gateway.metric("isotp_requests_total", result=result) for result in ("forwarded", "refused")] == [1, 1]
    assert gateway.metric("isotp_response_seconds_count") == gateway.metric("frames_unrouted_total", port="tester") == 1
    assert "refused the request ECUReset (11 01, 2 bytes) for 0x0010" in gateway.log()


def test_the_vehicle_is_announced_and_answers_queries(doip, port, asker, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(PATIENCE)
        gateway, _ = doip(f"announce: '127.0.0.1:{listener.getsockname()[1]}', max_peers: 5")
        announcements = {listener.recv(100) for _ in range(3)}
    tester = DoipTester(port)
    power_mode = DoIP(payload_type=0x4003)
    replies = [
        asker(DoIP(protocol_version=0xFF, inverse_version=0, payload_type=1)),
        asker(DoIP(payload_type=2, eid=bytes.fromhex("020000123456"))),
        asker(DoIP(payload_type=3, vin=VIN)),
        asker(DoIP(payload_type=3, vin="X" * 17), DoIP(payload_type=2, eid=bytes(6)), b"\2", power_mode),
        asker(DoIP(payload_type=0x4001)),
        *(asker(bytes.fromhex(bad)) for bad in ["02fc000100000000", "02fd000500000000", "02fd00010000000100"]),
    ]
    assert announcements == set(replies[:3])
    fields = "type vin logical_address eid power_mode max_sockets sockets max_data_size nack_code".split()
    assert decoded(tmp_path, replies[2:], UDP, *("doip." + field for field in fields)) == [
        f"0x0004 {VIN} 0x1000 020000123456",
        "0x4004 0x01",
        "0x4002 5 1 65540",
        "0x0000 0x00",
        "0x0000 0x01",
        "0x0000 0x04",
    ]
    assert gateway.dropped("tester") == {"malformed": 4}
    tester.close()


def test_each_of_several_testers_gets_its_own_responses(doip, port):
    _, bus = doip()
    testers = [DoipTester(port, 0x0E80 + number, 0x10 + number // 2) for number in range(3)]
    for number, tester in enumerate(testers):
        assert tester.ask(bytes([0x22, 0xF1, number])) == 0
    assert bus.receive(2) == ["7E0#0322F100", "7E1#0322F102"]
    bus.send("7E9#0462F102CC", "7E8#0462F100AA")
    assert bus.receive(1) == ["7E0#0322F101"]
    bus.send("7E8#0462F101BB")
    assert [tester.response().hex() for tester in testers] == ["62f100aa", "62f101bb", "62f102cc"]

    testers[1].target_address = 0xE400
    assert testers[1].ask(b"\x3E\x00") == 0 and bus.receive(1) == ["7DF#023E00"]
    bus.send("7E8#027E00", "7E9#027E00")
    assert [testers[1].next_message().source_address for _ in range(2)] == [0x10, 0x11]


def test_a_response_for_a_tester_that_has_left_goes_to_nobody_else(doip, port):
    gateway, bus = doip(entry="response_pending: false")
    leaving = DoipTester(port)
    assert leaving.ask(b"\x27\x01") == 0 and bus.receive(1) == ["7E0#022701"]
    leaving.close()
    gateway.wait_for("tunnel_peers", 0, port="tester")
    successor = DoipTester(port)
    bus.send("7E8#046701AABB")
    gateway.wait_for("isotp_failures_total", 1, side="client", reason="not_sent")
    assert successor.ask(b"\x3E\x00") == 0 and bus.receive(1) == ["7E0#023E00"]
    bus.send("7E8#027E00")
    assert successor.response() == b"\x7E\x00"


def test_messages_of_the_largest_size_cross_in_both_directions(doip, port):
    script = "function on_frame(m) m:set_byte(0, 0x76) can.reply(m) return false end"
    doip("max_size: 1MiB", f"rules: [do: {{lua: {{script: '{script}', memory: 8MiB}}}}]")
    tester = DoipTester(port)
    request = b"\x36" + bytes(range(255)) * 4112 + bytes(15)
    assert len(request) == 1 << 20
    header = bytes.fromhex("02fd8001 %08x 0e80 0010" % (len(request) + 4))
    tester.ins.sendall(header + request)
    assert tester.read(13)[-1] == 0 and tester.read(12 + len(request))[12:] == b"\x76" + request[1:]


def test_an_address_that_is_not_allowed_is_refused_on_tcp_and_udp(doip, port):
    gateway, _ = doip("allow: 192.0.2.0/24")
    with socket.create_connection(("127.0.0.1", port), PATIENCE) as stranger:
        assert stranger.recv(1) == b""
    with socket.socket(type=socket.SOCK_DGRAM) as stranger:
        stranger.sendto(bytes(DoIP(payload_type=1)), ("127.0.0.1", port))
        gateway.wait_for("tunnel_events_total", 2, port="tester", event="refused")
        with pytest.raises(BlockingIOError):
            stranger.recv(100, socket.MSG_DONTWAIT)


def test_a_connection_without_an_activation_is_closed(start, port):
    gateway = start(f"ports: {{tester: {{type: doip, listen: '127.0.0.1:{port}', handshake_timeout: 100ms}}}}")
    with socket.create_connection(("127.0.0.1", port), PATIENCE) as idle:
        assert idle.recv(1) == b""
    gateway.wait_for_log("did not finish the doip handshake within 100ms")


def test_tls(doip, port, tmp_path):
    command = "openssl req -x509 -newkey ed25519 -noenc -subj /CN=localhost -keyout own.key -out own.pem"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    _, bus = doip("tls: {certificate: own.pem, key: own.key, ca: own.pem}")
    context = ssl.create_default_context(cafile=tmp_path / "own.pem")
    context.load_cert_chain(tmp_path / "own.pem", tmp_path / "own.key")
    with context.wrap_socket(
        socket.create_connection(("127.0.0.1", port), PATIENCE), server_hostname="localhost"
    ) as end:
        end.sendall(bytes.fromhex("02fd0005000000070e800000000000" "02fd8001000000060e8000103e00"))
        assert DoIP(end.makefile("rb").read(17)).routing_activation_response == 0x10
        assert bus.receive(1) == ["7E0#023E00"]


def test_new_rules_take_effect_while_the_tester_stays_connected(doip, port, canroute):
    gateway, bus = doip()
    tester = DoipTester(port)
    assert gateway.reload(gateway.text + "  rules: [do: drop]\n  refuse_with: conditionsNotCorrect")
    assert tester.call(UDS_RDBI(identifiers=[0xF190])).negativeResponseCode == 0x22
    assert gateway.metric("frames_offered_total", port="car") == 0
    assert "tester-to-car-7E0 0 1 0 - - -" in " ".join(canroute("status", "--monitor", gateway.address).stdout.split())
    assert gateway.reload(gateway.text.replace(VIN, VIN[::-1]))
    wait_until(lambda: gateway.log().count("listening on TCP") == 2)
    assert DoipTester(port).ask(b"\x3E\x00") == 0 and bus.receive(1) == ["7E0#023E00"]
