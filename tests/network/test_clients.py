"""The tools that people own: python-can, SavvyCAN's and Kayak's bytes, SLCAN adapters and converters."""
import os
import pty
import re
import select
import signal
import socket
import threading
import time

import can
import pytest

from harness import TcpPeer, UdpPeer, numbered


def socketcand(port, more=""):
    return f"type: tcp, listen: '127.0.0.1:{port}', protocol: socketcand{more}"


def exchange(peer, command, reply):
    peer.socket.sendall(command)
    assert peer.socket.recv(256) == reply


def next_message(peer):
    text = b""
    while not text.endswith(b">"):
        text += peer.socket.recv(1)
    return re.sub(rb" \d+\.\d{6} ", b" T ", text.strip())


def test_python_can_gets_and_sends_a_burst_of_10000(tunnel, port):
    gateway, bus = tunnel(socketcand(port))
    with can.Bus(interface="socketcand", host="127.0.0.1", port=port, channel="p") as client:
        frames = [f"{0x7FF - number % 0x700:03X}#{number:016X}" for number in range(10000)]
        for first in range(0, 10000, 1000):
            bus.send(*frames[first : first + 1000])
            gateway.wait_for("frames_received_total", first + 1000, port="bus")
        received = [client.recv(10) for _ in frames]
        assert [f"{message.arbitration_id:03X}#{message.data.hex().upper()}" for message in received] == frames
        answers = []
        reader = threading.Thread(target=lambda: answers.extend(bus.receive(10000)))
        reader.start()
        for number in range(10000):
            client.send(can.Message(arbitration_id=0x123, is_extended_id=False, data=number.to_bytes(8, "big")))
        reader.join()
        assert answers == numbered(10000)


def test_python_can_connects_while_the_bus_is_busy(start, port):
    start(
        f"ports: {{p: {{{socketcand(port)}}}, car: {{type: simulated, bitrate: 1M, nodes: [{{frame: 123#, every: 100us}}]}}}}\nroutes: [between: [car, p]]"
    )
    for _ in range(5):
        with can.Bus(interface="socketcand", host="127.0.0.1", port=port, channel="p") as client:
            assert client.recv(10).arbitration_id == 0x123


def test_savvycan_and_kayak_are_served_side_by_side(tunnel, port):
    gateway, bus = tunnel(socketcand(port, ", bus: can0"))
    savvycan, kayak = TcpPeer(port, greet=False), TcpPeer(port, greet=False)
    for client in [savvycan, kayak]:
        exchange(client, b"", b"< hi >")
        exchange(client, b"< open can0 >", b"< ok >")
    exchange(savvycan, b"< rawmode >", b"< ok >")
    savvycan.socket.sendall(b"< send ffffffff98daf120 2 ffffffffffffff81 2 >")
    assert bus.receive() == ["18DAF120#8102"]
    exchange(kayak, b"< subscribe 0 0 123 >< add 0 20000 321 1 aa >< echo >", b"< echo >")
    assert bus.receive(3) == ["321#AA"] * 3
    bus.send("124#01", "123#1122", "123#R", "123##1" + "00" * 12)
    assert [next_message(savvycan) for _ in range(3)] == [
        b"< frame 124 T 01 >",
        b"< frame 123 T 1122 >",
        b"< frame 123 T " + b"00" * 12 + b" >",
    ]
    assert next_message(kayak) == b"< frame 123 T 11 22  >"
    assert gateway.dropped("p") == {"unsupported": 2}


def test_one_listener_offers_several_buses_and_announces_them(start, port):
    beacon = UdpPeer()
    start(
        f"""
ports:
  engine: {{{socketcand(port)}, beacon: '127.0.0.1:{beacon.port}'}}
  body: {{{socketcand(port)}, error_frames: true}}
  a: {{type: simulated, nodes: [{{frame: 111#, every: 10ms}}]}}
  b: {{type: simulated, nodes: [{{frame: 222#, every: 10ms}}], faults: [{{kind: rx_errors, for: 1h}}]}}
routes: [between: [a, engine], between: [b, body]]
"""
    )
    assert re.fullmatch(
        rf'<CANBeacon name=".*" type="SocketCAN" .*><URL>can://127.0.0.1:{port}</URL><Bus name="body"/><Bus name="engine"/></CANBeacon>',
        beacon.socket.recv(1024).decode(),
    )
    for name, expected in [(b"engine", b"< frame 111 T  >"), (b"body", b"< error 088 T >")] * 2:
        client = TcpPeer(port, greet=False)
        client.socket.sendall(b"< open %s >< rawmode >" % name)
        assert [next_message(client) for _ in range(4)] == [b"< hi >", b"< ok >", b"< ok >", expected]
    client = TcpPeer(port, greet=False)
    client.socket.sendall(b"< open can9 >")
    assert client.input.read() == b"< hi >< error could not open bus >"


@pytest.mark.parametrize("protocol", ["socketcand", "slcan", "waveshare"])
def test_a_bridge_client_talks_to_a_server(tunnel, start, port, protocol):
    server, bus = tunnel(f"type: tcp, listen: '127.0.0.1:{port}', protocol: {protocol}")
    far = UdpPeer()
    client = start(
        arguments=[
            "bridge",
            f"udp://127.0.0.1:{far.port}",
            f"{protocol}://127.0.0.1:{port}" + ("/p" if protocol == "socketcand" else ""),
            "--id",
            "0x100-0x1FF,0x18DAF120",
        ]
    )
    far.gateway = far.socket.recvfrom(100)[1]
    server.wait_for("port_up", 1, port="p")
    client.wait_for("port_up", 2)
    for near, other in [(far, bus), (bus, far)]:
        near.send("200#", "123#", "18DAF120#0011223344556677")
        assert other.receive(2) == ["123#", "18DAF120#0011223344556677"]


def test_python_can_speaks_slcan_over_tcp(tunnel, port):
    _, bus = tunnel(f"type: tcp, listen: '127.0.0.1:{port}', protocol: slcan")
    with can.Bus(interface="slcan", channel=f"socket://127.0.0.1:{port}", bitrate=500000, sleep_after_open=0) as client:
        client.send(can.Message(arbitration_id=0x18DAF120, data=b"\1\2"))
        client.send(can.Message(arbitration_id=0x123, is_extended_id=False, is_remote_frame=True, dlc=4))
        assert bus.receive(2) == ["18DAF120#0102", "123#R4"]
        bus.send("321#AABB")
        message = client.recv(10)
        assert (message.arbitration_id, message.is_extended_id, message.data) == (0x321, False, b"\xAA\xBB")


def read_exactly(fd, size):
    data = b""
    while len(data) < size and select.select([fd], [], [], 20)[0]:
        data += os.read(fd, size - len(data))
    return data


def test_a_serial_adapter_is_set_up_again_after_each_replug(tunnel, tmp_path):
    gateway, bus = tunnel("type: serial, device: adapter, bitrate: 500k, data_bitrate: 2M")
    assert gateway.get("/readyz") == (503, "port p is down\n")
    for _ in range(3):
        adapter, line = pty.openpty()
        (tmp_path / "adapter").symlink_to(os.ttyname(line))
        assert read_exactly(adapter, 11) == b"\rC\rS6\rY2\rO\r"
        os.write(adapter, b"\r\r\rt1231AA\r")
        assert bus.receive() == ["123#AA"]
        bus.send("00000456##1" + "11" * 12)
        assert read_exactly(adapter, 35) == b"B000004569" + b"11" * 12 + b"\r"
        (tmp_path / "adapter").unlink()
        os.close(line)
        os.close(adapter)
        gateway.wait_for("port_up", 0, port="p")
    gateway.assert_idle()


def test_a_converter_over_udp(tunnel, port):
    converter = UdpPeer(port)
    gateway, bus = tunnel(
        f"type: udp, protocol: waveshare, listen: '127.0.0.1:{port}', peer: '127.0.0.1:{converter.port}'"
    )
    records = bytes.fromhex("0200000123AABB000000000000" "8118DAF1200100000000000000")
    converter.send_bytes(b"www.usr.cn" + records)
    converter.send_bytes(records)
    assert bus.receive(2) == ["123#AABB", "18DAF120#01"]
    bus.send("123#AABB", "123##0AA", "18DAF120#01")
    assert converter.socket.recv(100) == records
    assert gateway.dropped("p") == {"unsupported": 1, "malformed": 1}


def test_a_converter_with_a_bitrate_is_paced_so_that_urgent_frames_overtake(tunnel, port):
    with socket.create_server(("127.0.0.1", port)) as server:
        gateway, bus = tunnel(
            f"type: tcp, protocol: waveshare, connect: '127.0.0.1:{port}', bitrate: 10k, in_flight: 1"
        )
        converter = TcpPeer(connection=server.accept()[0], greet=False)
        gateway.wait_for("port_up", 1, port="p")
        began = time.monotonic()
        bus.send(*numbered(9, "600"), "001#")
        assert [converter.input.read(13)[3] for _ in range(10)] == [6, 0] + [6] * 8
        assert time.monotonic() - began > 8 * 0.0111


def test_all_that_a_client_sent_before_it_left_arrives(tunnel, port):
    gateway, bus = tunnel(f"type: tcp, listen: '127.0.0.1:{port}', protocol: slcan")
    client = TcpPeer(port, greet=False)
    client.socket.sendall(b"V\r")
    select.select([client.socket], [], [], 20)
    gateway.freeze()
    client.socket.sendall(b"V\r" + b"t12380011223344556677\r" * 600)
    client.close()
    gateway.process.send_signal(signal.SIGCONT)
    assert bus.receive(600) == ["123#0011223344556677"] * 600


def test_a_frame_that_a_subscription_held_back_is_counted_when_it_is_sent(tunnel, port):
    gateway, bus = tunnel(socketcand(port))
    kayak = TcpPeer(port, greet=False)
    kayak.socket.sendall(b"< open p >< subscribe 0 300000 123 >< add 0 1000 321 0 >< echo >")
    assert [next_message(kayak) for _ in range(3)] == [b"< hi >", b"< ok >", b"< echo >"]
    bus.send("123#01", "123#02", "123#03")
    assert [next_message(kayak) for _ in range(2)] == [b"< frame 123 T 01  >", b"< frame 123 T 03  >"]
    assert gateway.metric("frames_sent_total", port="p") == 2
    kayak.close()
    gateway.wait_for("port_up", 0, port="p")
    made = gateway.port_status("p")["received"]
    assert made > 1 and gateway.port_status("bus")["offered"] == made
