"""NMEA 2000 fast packets go from a near gateway to a far one, over IEEE 1722 on TCP and on two UDP paths.

The near gateway also feeds an MQTT broker and a flight recorder, and serves a DoIP tester.
"""
import collections
import random
import signal
import struct
import threading
import time

from harness import UdpPeer, datagram, free_port, wait_until
from harness.broker import Broker
from harness.doip import DoipTester

MESSAGES, FRAMES_EACH, BURST, ROUND = 1_000_000, 4, 25, 10_000
ENGINE_DATA = 0x89F20110  # PGN 127489, with Linux's flag for an extended id.
FAULTS = ["reload", "broken message", "garbage", "far gateway frozen", "broker killed", "trigger", "route switched"]
COLLECTED = (
    "multi_frame: nmea2000, detect_loops: false, rules: [{match: {length: 26}, do: {set_byte: {index: 25, value: 7}}}]"
)


def fast_packet(serial):
    """Every frame carries the serial number, so that frames of different messages cannot pass for one message."""
    number = serial.to_bytes(6, "big")
    parts = [b"\x1a" + number, number + b"\0", number + b"\0", number[1:] + b"\7\xff"]
    return [bytes([serial % 8 << 5 | index]) + part for index, part in enumerate(parts)]


class Sink(UdpPeer):
    """Counts the messages that arrive whole, in order and once each. Anything else counts as wrong."""

    def __init__(self):
        super().__init__()
        self.socket.settimeout(None)
        self.whole = self.wrong = 0
        threading.Thread(target=self.collect, daemon=True).start()

    def collect(self):
        last, parts = -1, []
        while True:
            for _, _, data in struct.iter_unpack(">IB8s", self.receive_datagram()[5:]):
                parts.append(data)
                if len(parts) < FRAMES_EACH:
                    continue
                serial = int.from_bytes(parts[0][2:], "big")
                is_right = serial > last and [part[1:] for part in parts] == [part[1:] for part in fast_packet(serial)]
                self.whole, self.wrong, last, parts = self.whole + is_right, self.wrong + (not is_right), serial, []


def paths(own, other):
    ends = [f"p{own}: {{listen: '127.0.0.1:{own}', peer: '127.0.0.1:{other}'}}" for own, other in zip(own, other)]
    return f"{{type: udp, protocol: ieee1722, timeout: 60s, paths: {{{', '.join(ends)}}}}}"


def test_a_million_messages_with_faults(start, spawn, canroute, tmp_path, capsys):
    feed, ecu, sinks, broker = UdpPeer(free_port()), UdpPeer(free_port()), [Sink(), Sink()], Broker(spawn, tmp_path)
    tcp, doip, near_paths, far_paths = free_port(), free_port(), [free_port(), free_port()], [free_port(), free_port()]
    near_configuration = f"""
ports:
  feed: {{type: udp, listen: '127.0.0.1:{feed.gateway[1]}', peer: '127.0.0.1:{feed.port}'}}
  ecu: {{type: udp, listen: '127.0.0.1:{ecu.gateway[1]}', peer: '127.0.0.1:{ecu.port}'}}
  tcp: {{type: tcp, protocol: ieee1722, listen: '127.0.0.1:{tcp}', timeout: 60s}}
  paths: {paths(near_paths, far_paths)}
  cloud: {{type: mqtt, broker: '127.0.0.1:{broker.port}', topic: boat, qos: 1}}
  box: {{type: log, record: box.log, max_size: 8MiB, keep: 1, trigger: {{before: 1s, after: 100ms}}}}
  tester: {{type: doip, listen: '127.0.0.1:{doip}', discovery: false, vin: WVWZZZ1KZAW000001}}
isotp:
- {{client: {{port: tester, address: 0x10}}, server: {{port: ecu, request: 0x7E0, response: 0x7E8, padding: none}}}}
control: {{socket: control}}
routes:
- {{name: main, from: feed, to: [tcp, paths, box], {COLLECTED}}}
- {{name: cloud, from: feed, to: cloud, multi_frame: nmea2000, detect_loops: false, rules: [do: {{every_nth: 25}}]}}
- {{name: changing, from: cloud, to: [], rules: [name: GENERATION]}}
"""
    near = start(near_configuration)
    far = start(
        f"""
ports:
  tcp: {{type: tcp, protocol: ieee1722, connect: '127.0.0.1:{tcp}', timeout: 60s}}
  paths: {paths(far_paths, near_paths)}
  sink0: {{type: udp, peer: '127.0.0.1:{sinks[0].port}'}}
  sink1: {{type: udp, peer: '127.0.0.1:{sinks[1].port}'}}
routes:
- {{name: tcp, from: tcp, to: sink0, {COLLECTED}}}
- {{name: paths, from: paths, to: sink1, {COLLECTED}}}
"""
    )
    for port in ["tcp", "paths", "cloud"]:
        near.wait_for("port_up", 1, port=port)

    def send(payloads):
        records = b"".join(struct.pack(">IB8s", ENGINE_DATA, 8, payload) for payload in payloads)
        feed.send_bytes(datagram([], feed.sequence)[:3] + struct.pack(">H", len(payloads)) + records)
        feed.sequence += 1

    def diagnose():
        tester = DoipTester(doip)
        assert tester.ask(b"\x22\xf1\x90") == 0 and ecu.receive(1) == ["7E0#0322F190"]
        ecu.send("7E8#100962F190010203")
        assert ecu.receive(1) == ["7E0#300000"]
        ecu.send("7E8#21040506")
        assert tester.response() == bytes.fromhex("62F190010203040506")
        tester.close()

    dice, injected, samples, began = random.Random(1), collections.Counter(), [], time.monotonic()
    for first in range(0, MESSAGES, BURST):
        send([payload for serial in range(first, first + BURST) for payload in fast_packet(serial)])
        if first % 250 == 0:
            time.sleep(0.008)
        if first % ROUND == ROUND // 2:
            far.process.send_signal(signal.SIGCONT)
        if first % ROUND or not first:
            continue
        samples.append((near.metric("process_resident_memory_bytes") / 2**20, near.descriptors()))
        near.assert_counters_add_up()
        diagnose()
        injected[fault := dice.choice(FAULTS)] += 1
        if fault == "reload":
            assert near.reload(near_configuration.replace("GENERATION", f"r{first}"))
        elif fault == "broken message":
            send([payload for index, payload in enumerate(fast_packet(MESSAGES + 5)) if index != 2])
        elif fault == "garbage":
            for port in [*near_paths, *far_paths]:
                feed.socket.sendto(dice.randbytes(500), ("127.0.0.1", port))
        elif fault == "far gateway frozen":
            far.freeze()
        elif fault == "broker killed":
            broker.process.kill()
            broker.process.wait()
            broker.start()
        elif fault == "trigger":
            canroute("trigger", "--control", "control")
        else:
            canroute("route", "cloud", "off" if injected[fault] % 2 else "on", "--control", "control")

    def dropped_on_tcp():
        return collections.Counter(near.dropped("tcp")) + collections.Counter(far.dropped("sink0"))

    wait_until(lambda: FRAMES_EACH * sinks[0].whole + dropped_on_tcp().total() == FRAMES_EACH * MESSAGES)
    with capsys.disabled():
        print(
            f"\n{MESSAGES:,} messages in {time.monotonic() - began:.0f} s with {dict(injected)}\n"
            f"whole over TCP {sinks[0].whole:,}, frames dropped {dict(dropped_on_tcp())}\n"
            f"whole over UDP {sinks[1].whole:,}, {far.metric('tunnel_events_total', port='paths', event='lost'):.0f} "
            f"datagrams lost, frames dropped {far.dropped('sink1')}\n"
            f"MQTT sent {near.port_status('cloud')['sent']:,}, dropped {near.dropped('cloud')}\n"
            f"MB resident and descriptors: after a fifth {samples[20]}, at the end {samples[-1]}"
        )
    assert [sink.wrong for sink in sinks] == [0, 0] and sinks[1].whole > MESSAGES / 2
    assert near.metric("route_messages_total", route="main", event="whole") == MESSAGES
    assert near.metric("route_frames_total", route="main", result="incomplete") == 3 * injected["broken message"]
    assert near.metric("recorder_triggers_total") == injected["trigger"] and near.port_status("cloud")["sent"] > 0
    assert samples[-1][0] < samples[20][0] + 2 and samples[-1][1] <= samples[20][1] + 2
