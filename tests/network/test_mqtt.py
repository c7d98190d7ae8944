"""The MQTT port, against a real mosquitto."""
import json
import re
import signal
import socket
import subprocess
import time
import types

import jinja2
import pytest

from harness import numbered, wait_until
from harness.broker import Broker
from harness.gateway import PATIENCE
from harness.manual import make_certificates

DBC = """
BO_ 256 Engine: 8 X
 SG_ Rpm : 0|16@1+ (0.25,0) [0|8000] "rpm" X
 SG_ Gear : 16|4@1+ (1,0) [0|0] "" X
 SG_ Oil : 24|8@1+ (1,-40) [-40|200] "degC" X
BO_ 2566834942 Faults: 12 X
 SG_ Lamp : 0|8@1+ (1,0) [0|0] "" X
 SG_ Hours : 80|16@1+ (1,0) [0|0] "h" X
BO_ 2314342654 Rate: 10 X
 SG_ Fuel : 64|16@1+ (0.1,0) [0|0] "L/h" X
BO_ 257 Pages: 2 X
 SG_ Page M : 0|8@1+ (1,0) [0|0] "" X
 SG_ Low m0 : 8|8@1+ (1,0) [0|0] "" X
 SG_ High m1 : 8|8@1+ (2,0) [0|0] "" X
BO_ 258 Öl: 1 X
 SG_ Füllung : 0|8@1+ (1,0) [0|0] "%" X
BA_DEF_ BO_ "VFrameFormat" ENUM "StandardCAN","ExtendedCAN","reserved","J1939PG";
BA_ "VFrameFormat" BO_ 2566834942 3;
BA_ "VFrameFormat" BO_ 2314342654 3;
VAL_ 256 Gear 3 "Drive" 0 "Park";
VAL_ 256 Oil 255 "SNA";
"""
BROADCAST = ["1CECFF07#200C0002FFCAFE00", "1CEBFF07#0105FFFFFFFFFFFF", "1CEBFF07#02FFFFFF3412FFFF"]


@pytest.fixture
def broker(spawn, tmp_path):
    (tmp_path / "boat.dbc").write_text(DBC)
    return Broker(spawn, tmp_path)


@pytest.fixture
def connect(tunnel):
    def start_one(broker, keys="", extra="", up=True, host="localhost"):
        gateway, bus = tunnel(f"type: mqtt, broker: '{host}:{broker.port}', topic: boat, {keys}", extra)
        if up:
            gateway.wait_for("port_up", 1, port="p")
        return gateway, bus

    return start_one


@pytest.mark.parametrize("qos", [0, 1])
def test_frames_go_out_in_order_and_come_in(broker, connect, qos):
    received = broker.subscribe("boat/frames/#")
    gateway, bus = connect(broker, f"qos: {qos}")
    frames = ["123#DEADBEEF", "00000123#R2", "7FF##1" + "AB" * 12]
    bus.send(*frames)
    assert [(topic, payload.replace("##5", "##1")) for topic, payload in received(3)] == [
        (f"boat/frames/{frame.split('#')[0]}", frame) for frame in frames
    ]
    gateway.wait_for("frames_sent_total", 3, port="p")
    broker.publish("boat/send", "\ufeff321#0a0b\r\n")
    assert bus.receive(1) == ["321#0A0B"]


def test_it_subscribes_only_while_a_route_takes_from_it(broker, connect):
    gateway, bus = connect(broker, extra="routes: [{from: bus, to: p}]")
    assert "no authentication" not in gateway.log()
    broker.publish("boat/send", "100#01")
    assert gateway.reload(gateway.text.replace("{from: bus, to: p}", "{from: p, to: bus}"))
    assert "no authentication" in gateway.log()
    wait_until(lambda: broker.publish("boat/send", "100#02") or gateway.metric("frames_received_total", port="p"))
    assert bus.receive(1) == ["100#02"]
    assert gateway.metric("tunnel_events_total", port="p", event="connected") == 1


def test_signals_go_out_as_json_and_whole_messages_once(broker, connect):
    received = broker.subscribe("boat/signals/#", "boat/frames/#")
    gateway, bus = connect(broker, "dbc: boat.dbc, publish: signals", "routes: [{from: bus, to: p, keep_order: true}]")
    fast_packet = ["09F21009#400AFFFFFFFFFFFF", "09F21009#41FFFF7B00FFFFFF"]
    bus.send("100#B20C03FF00000000", "7FF#00", *BROADCAST, *fast_packet, "102#32")
    found = {topic: json.loads(payload) for topic, payload in received(4)}
    assert abs(found["boat/signals/Engine"].pop("time") - time.time()) < 300
    assert found.pop("boat/signals/Engine") == {
        "id": "100",
        "signals": {"Rpm": 812.5, "Gear": 3, "Oil": None},
        "names": {"Gear": "Drive"},
        "markers": {"Oil": "not_available"},
    }
    assert {topic: value["signals"] for topic, value in found.items()} == {
        "boat/signals/Faults/07": {"Lamp": 5, "Hours": 0x1234},
        "boat/signals/Rate/09": {"Fuel": 12.3},
        "boat/signals/-C3-96l": {"Füllung": 50},
    }
    gateway.wait_for("frames_sent_total", 7, port="p")
    assert gateway.dropped("p") == {"unwanted": 1}


def test_json_commands_are_checked_against_the_dbc(broker, connect):
    gateway, bus = connect(broker, "dbc: boat.dbc")
    bad = [
        ("/Engine", '{"Rpm": 8001, "Gear": 0}'),
        ("/Engine", '{"Rpm": 1}'),
        ("/Engine", '{"Rpm": 1, "Gear": 0, "Oill": 1}'),
        ("/Engine", '{"Rpm": null, "Gear": 0}'),
        ("/Engine", '{"Rpm": "1", "Gear": 0}'),
        ("/Engine", '{"Rpm": [1], "Gear": 0}'),
        ("/Engine", '{"Rpm": 1e999, "Gear": 0}'),
        ("/Engine", "[" * 16000),
        ("/Pages", '{"Page": 0, "High": 2}'),
        ("/Nothing", "{}"),
        ("", '{"Rpm": 1}'),
        ("", "123#0"),
        ("", b"\xff\x00\x1b[2J"),
        ("", "123#00" + " " * 500_000),
    ]
    for level, payload in bad:
        broker.publish("boat/send" + level, payload)
    broker.publish("boat/send", "123#00" + " " * 2_000_000)  # The broker keeps this one from us.
    broker.publish("boat/send/Engine", '{"Rpm": 812.5, "Gear": "Drive"}')
    broker.publish("boat/send/Pages", '{"High": 8, "Page": true}')
    broker.publish("boat/send/Rate", '{"Fuel": 12.3}')
    assert bus.receive(4) == [
        "100#B20C03FF00000000",
        "101#0104",
        "09F210FE#000AFFFFFFFFFFFF",
        "09F210FE#01FFFF7B00FFFFFF",
    ]
    assert gateway.dropped("p") == {"malformed": len(bad)}
    assert "8001 is outside the range of Rpm" in gateway.log() and "Gear is missing" in gateway.log()
    assert gateway.log().count("ignoring a message") < len(bad)


def test_a_command_feeds_a_composed_message(broker, connect):
    composed = "{to: bus, message: Öl, on_change: 1ms, timeout: 1h, signals: {Füllung: 10 * p.Engine.Gear}}"
    gateway, bus = connect(broker, "dbc: boat.dbc", "routes: [{from: p, to: bus, rules: [match: {id: 0x7FF}]}]\n")
    text = gateway.text.replace("type: udp,", "type: udp, dbc: boat.dbc,")
    assert gateway.reload(f"{text}periodic: [{composed}]")
    broker.publish("boat/send/Engine", '{"Rpm": 0, "Gear": "Drive"}')
    assert bus.receive(1) == ["102#1E"]


def test_home_assistant_is_told_of_the_routed_signals(broker, connect):
    states = broker.subscribe("boat/signals/#")
    _, bus = connect(broker, "dbc: boat.dbc, home_assistant: true")
    bus.send("100#B20C03FF00000000", "100#B20C03FF00000000", "101#0104", "102#32")
    payloads = dict(states(4))
    shown = {}
    for topic, payload in broker.subscribe("homeassistant/#")(7):
        assert re.fullmatch(r"homeassistant/sensor/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config", topic)
        sensor = json.loads(payload)
        assert sensor["availability_topic"] == "boat/status" and sensor["device"]["identifiers"]
        state = jinja2.Template(sensor["value_template"], undefined=jinja2.StrictUndefined).render(
            value_json=json.loads(payloads[sensor["state_topic"]]), this=types.SimpleNamespace(state="unknown")
        )
        shown[sensor["name"]] = (state, sensor.get("unit_of_measurement"))
    assert shown == {
        "Engine Rpm": ("812.5", "rpm"),
        "Engine Gear": ("Drive", None),
        "Engine Oil": ("None", "°C"),
        "Pages Page": ("1", None),
        "Pages Low": ("", None),
        "Pages High": ("8", None),
        "Öl Füllung": ("50", "%"),
    }


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_the_status_is_retained_and_no_stale_command_reaches_the_bus(broker, connect, how):
    gateway, _ = connect(broker, "qos: 1")
    wait_until(lambda: broker.retained("boat/status") == "online")
    gateway.stop(how)
    wait_until(lambda: broker.retained("boat/status") == "offline")
    broker.publish("boat/send", "100#01")
    broker.publish("boat/send", "100#02", "-r")
    gateway, bus = connect(broker, "qos: 1")
    broker.publish("boat/send", "100#03")
    assert bus.receive(1) == ["100#03"]
    assert gateway.metric("tunnel_events_total", event="retained") == 1


def test_a_restart_of_the_broker_under_load_leaves_every_frame_sent_or_counted(spawn, tmp_path, connect):
    broker = Broker(spawn, tmp_path, f"allow_anonymous true\nlog_dest file {tmp_path}/broker.log\nlog_type debug")
    gateway, bus = connect(broker, "qos: 1")
    offered = 0

    def load_until(condition):
        nonlocal offered
        while offered < 100_000 and not condition():
            bus.send(*numbered(40, first=offered))
            offered += 40
            gateway.wait_for("frames_offered_total", offered, port="p")

    load_until(lambda: gateway.metric("frames_sent_total", port="p") > 200)
    broker.process.send_signal(signal.SIGSTOP)
    load_until(lambda: gateway.metric("queue_frames", port="p") > 200)
    broker.process.kill()
    broker.process.wait()
    gateway.wait_for("port_up", 0, port="p")
    broker.start()
    received = broker.subscribe("boat/frames/#")
    load_until(lambda: len(received()) > 200)
    gateway.wait_for("queue_frames", 0, port="p")
    sent, dropped = gateway.metric("frames_sent_total", port="p"), gateway.dropped("p")
    assert sent + sum(dropped.values()) == offered and 0 < dropped["unconfirmed"] <= 64
    taken = len(re.findall(r"Received PUBLISH .*boat/frames", (tmp_path / "broker.log").read_text()))
    assert sent <= taken <= sent + dropped["unconfirmed"]
    frames = [payload for _, payload in received()]
    assert frames == sorted(set(frames))


def test_a_frozen_broker_keeps_the_backlog_in_the_queue_and_delays_nobody(broker, connect):
    received = broker.subscribe("boat/frames/#")
    routes = "routes: [{from: bus, to: p}]\nperiodic: [{to: p, frame: 700#00, every: 1ms}, {to: bus, frame: 100#, every: 1ms}]"
    gateway, bus = connect(broker, "qos: 1, in_flight: 8, timeout: 1h, queue: {size: 100, max_age: 1h}", routes)
    broker.process.send_signal(signal.SIGSTOP)
    wait_until(lambda: gateway.dropped("p").get("queue_full", 0) > 100)
    assert gateway.metric("queue_frames", port="p") == 108
    before = gateway.metric("frames_sent_total", port="bus")
    wait_until(lambda: gateway.metric("frames_sent_total", port="bus") > before + 100)
    bus.send("010#01")
    gateway.wait_for("frames_received_total", 1, port="bus")
    sent = int(gateway.metric("frames_sent_total", port="p"))
    broker.process.send_signal(signal.SIGCONT)
    assert received(sent + 9)[sent + 8] == ("boat/frames/010", "010#01")


def test_a_reload_that_changes_the_client_id_leaves_the_status_online(broker, connect):
    received = broker.subscribe("boat/status")
    gateway, _ = connect(broker, "client_id: first")
    for number in range(1, 6):
        assert gateway.reload(re.sub(r"client_id: \w+", f"client_id: next{number}", gateway.text))
        assert [status for _, status in received(2 * number + 1)] == ["online"] + ["offline", "online"] * number
    assert broker.retained("boat/status") == "online"


def test_passwords_and_access_rules(spawn, tmp_path, connect):
    subprocess.run(["mosquitto_passwd", "-b", "-c", tmp_path / "users", "boat", "sésame 1"], check=True)
    (tmp_path / "rules").write_text("user boat\ntopic boat/status\ntopic boat/frames/100\ntopic boat/send\n")
    broker = Broker(spawn, tmp_path, f"password_file {tmp_path}/users\nacl_file {tmp_path}/rules")
    (tmp_path / "password").write_text("wrong\n")
    gateway, bus = connect(broker, "qos: 1, user: boat, password_file: password", up=False)
    gateway.wait_for_log("Not authorized")
    (tmp_path / "password").write_text("sésame 1\r\n", encoding="utf-16")
    assert gateway.reload()
    gateway.wait_for("port_up", 1, port="p")
    bus.send("100#", "200#")
    gateway.wait_for("frames_dropped_total", 1, port="p", reason="refused")
    assert gateway.metric("frames_sent_total", port="p") == 1
    assert "no authentication" not in gateway.log() and "sésame" not in gateway.log()


def test_tls_verifies_the_broker_and_shows_a_client_certificate(spawn, tmp_path, connect, monkeypatch):
    make_certificates(tmp_path, "DNS:localhost")
    settings = "allow_anonymous true\nrequire_certificate true\ncafile {0}/ca.pem\ncertfile {0}/depot.pem\nkeyfile {0}/depot.key"
    options = ["--cafile", tmp_path / "ca.pem", "--cert", tmp_path / "truck.pem", "--key", tmp_path / "truck.key"]
    broker = Broker(spawn, tmp_path, settings.format(tmp_path), options)
    own = "certificate: truck.pem, key: truck.key"
    for keys, host in [(own, "localhost"), (own + ", ca: ca.pem", "127.0.0.1"), ("ca: ca.pem", "localhost")]:
        refused, _ = connect(broker, f"tls: {{{keys}}}", up=False, host=host)
        refused.wait_for_log("cannot connect to the broker")
        refused.assert_idle()
        refused.stop()
    gateway, bus = connect(broker, f"tls: {{{own}, ca: ca.pem}}")
    subprocess.run(
        ["mosquitto_pub", *broker.options, "-t", "boat/send", "-l"], input="\n".join(numbered(300)).encode(), check=True
    )
    assert bus.receive(300) == numbered(300)
    gateway.stop()
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))  # Which is where OpenSSL finds the system's.
    connect(broker, f"tls: {{{own}}}")


@pytest.mark.parametrize("address", ["127.0.0.1", "::1"])
@pytest.mark.parametrize("tls", ["", "tls: {ca: ca.pem}"], ids=["plain", "tls"])
def test_a_broker_is_found_at_any_address_of_its_name(spawn, tmp_path, start, injector, ipv6, port, address, tls):
    make_certificates(tmp_path, "DNS:both.example")
    secure = f"certfile {tmp_path}/depot.pem\nkeyfile {tmp_path}/depot.key" if tls else ""
    broker = Broker(spawn, tmp_path, f"allow_anonymous true\nlistener {port} {address}\n{secure}")
    ports = f"ports: {{p: {{type: mqtt, broker: 'both.example:{port}', topic: boat, {tls}}}}}"
    start(ports, env=injector).wait_for("port_up", 1, port="p")
    assert broker.retained("boat/status") == "online"


def test_it_falls_back_to_mqtt_3_1_1(connect):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE)
        connect(types.SimpleNamespace(port=server.getsockname()[1]), up=False, host="127.0.0.1")
        for level in [5, 4]:
            with server.accept()[0] as client:
                assert client.recv(200).split(b"MQTT")[1][0] == level
                client.sendall(bytes.fromhex("20020001"))  # Unacceptable protocol version, as 3.1.1 says it.
                client.recv(1)


def test_bridge_takes_an_mqtt_endpoint(broker, start, tmp_path):
    received = broker.subscribe("fleet/7/frames/#")
    (tmp_path / "drive.log").write_text("(1.0) can0 123#01\n(1.1) can0 124#02\n")
    gateway = start(arguments=["bridge", "play://drive.log", f"mqtt://127.0.0.1:{broker.port}/fleet/7?qos=1"])
    gateway.stopped = True
    assert gateway.process.wait(PATIENCE) == 0
    assert received(2) == [("fleet/7/frames/123", "123#01"), ("fleet/7/frames/124", "124#02")]
