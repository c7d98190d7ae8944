"""feed -> near gateway (rules, Lua) -> TCP -> far gateway -> sink, and a copy to a simulated bus that keeps failing."""
import collections
import random
import signal
import struct
import threading
import time

from harness import TcpPeer, UdpPeer, free_port, wait_until

FRAMES = 10_000_000
BURST = 100
FAULTS = ["reload", "bad reload", "garbage", "far gateway killed", "far gateway frozen", "looping script"]


def near_configuration(feed, tunnel, generation):
    faults = [
        f"{{kind: {kind}, at: {second}s, for: 300ms}}"
        for second, kind in zip(range(1, 300), ["tx_errors", "no_ack"] * 150)
    ]
    return f"""
ports:
  feed: {{type: udp, listen: '127.0.0.1:{feed.gateway[1]}', peer: '127.0.0.1:{feed.port}'}}
  tunnel: {{type: tcp, listen: '127.0.0.1:{tunnel}', handshake_timeout: 500ms}}
  bus: {{type: simulated, restart: 10ms, faults: [{', '.join(faults)}]}}
routes:
- name: main
  from: feed
  to: [tunnel, bus]
  rules: [do: [{{lua: 'function on_frame(f) while f.id == 0x666 do end end'}}, set_id: 0x200]]
- {{name: changing, from: bus, to: [], rules: [name: r{generation}]}}
"""


def test_ten_million_frames_with_faults(start, capsys):
    feed, sink, tunnel = UdpPeer(free_port()), UdpPeer(), free_port()
    near = start(near_configuration(feed, tunnel, 0))
    far_configuration = (
        f"ports: {{tunnel: {{type: tcp, connect: '127.0.0.1:{tunnel}'}}, sink: {{type: udp, peer: '127.0.0.1:{sink.port}'}}}}\n"
        "routes: [{from: tunnel, to: sink}]"
    )
    far = start(far_configuration)
    seen = collections.Counter()

    def collect():
        last = -1
        while True:
            for identifier, _, serial in struct.iter_unpack(">IBQ", sink.receive_datagram()[5:]):
                if serial == FRAMES:
                    return
                seen["delivered" if serial > last and identifier == 0x200 else "wrong"] += 1
                last = serial

    def send(first, count, identifier=0x100):
        feed.send_bytes(
            struct.pack(">BBBH", 2, 0, feed.sequence % 256, count)
            + b"".join(struct.pack(">IBQ", identifier, 8, first + i) for i in range(count))
        )
        feed.sequence += 1

    collector = threading.Thread(target=collect, daemon=True)
    collector.start()
    dice, injected, samples, began = random.Random(1), collections.Counter(), [], time.monotonic()
    far_dropped = 0
    for first in range(0, FRAMES, BURST):
        send(first, BURST)
        if first % 2000 == 0:
            time.sleep(0.008)
        if first % 100_000 == 50_000:
            far.process.send_signal(signal.SIGCONT)
        if first % 100_000 or not first:
            continue
        samples.append((near.metric("process_resident_memory_bytes") / 2**20, near.descriptors()))
        near.assert_counters_add_up()
        injected[fault := dice.choice(FAULTS)] += 1
        if fault.endswith("reload"):
            assert near.reload(near_configuration(feed, tunnel, first) + ("oops" if fault == "bad reload" else "")) == (
                fault == "reload"
            )
        elif fault == "garbage":
            TcpPeer(tunnel, greet=False).socket.sendall(dice.randbytes(500))
            feed.send_bytes(b"\7" + dice.randbytes(500))
        elif fault == "looping script":
            send(0, 1, 0x666)
        elif fault == "far gateway frozen":
            far.freeze()
        else:
            # At a quiet moment, since a killed process takes its counters, and what it has not read, with it.
            wait_until(
                lambda: not near.metric("queue_frames", port="tunnel")
                and near.port_status("tunnel")["sent"]
                == seen["delivered"] + far_dropped + sum(far.dropped("sink").values())
            )
            far_dropped += sum(far.dropped("sink").values())
            far.stop(signal.SIGKILL)
            far = start(far_configuration)
    near.wait_for("queue_frames", 0, port="tunnel")
    near.wait_for("port_up", 1, port="tunnel")
    send(FRAMES, 1)
    collector.join(20)
    dropped = near.dropped("tunnel")
    with capsys.disabled():
        print(
            f"\n{FRAMES:,} frames in {time.monotonic() - began:.0f} s with {dict(injected)}\ndelivered {seen['delivered']:,}, dropped {dropped}, "
            f"{near.metric('bus_errors_total', kind='bus_off'):.0f} bus-offs\nMB resident and descriptors: after a fifth {samples[20]}, at the end {samples[-1]}"
        )
    assert seen["wrong"] == 0
    assert seen["delivered"] + sum(dropped.values()) + far_dropped + sum(far.dropped("sink").values()) == FRAMES
    assert near.metric("route_events_total", event="lua_error") == injected["looping script"]
    assert samples[-1][0] < samples[20][0] + 2 and samples[-1][1] <= samples[20][1] + 2
