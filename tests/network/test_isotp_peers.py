"""ISO-TP with several peers on one tunnel."""
from harness import UdpPeer, free_port

PATIENT = "padding: none, timeouts: {send: 60s, flow_control: 60s, consecutive_frame: 60s}"


def test_two_peers_that_use_the_same_ids_disturb_neither_request_nor_response(start, port):
    bus, first, second = UdpPeer(free_port()), UdpPeer(port), UdpPeer(port)
    gateway = start(
        f"""ports:
  shop: {{type: udp, listen: '127.0.0.1:{port}', learn: true}}
  car: {{type: udp, listen: '127.0.0.1:{bus.gateway[1]}', peer: '127.0.0.1:{bus.port}'}}
isotp:
- client: {{port: shop, request: 0x7E0, response: 0x7E8, {PATIENT}}}
  server: {{port: car, request: 0x7E0, response: 0x7E8, {PATIENT}}}
  response_pending: false
  response_timeout: 60s
"""
    )
    for tester, digit in [(first, "1"), (second, "2")]:
        tester.send("7E0#10082E" + digit * 10)
        assert tester.receive(1) == ["7E8#300000"]
    for tester, digit in [(second, "2"), (first, "1")]:
        tester.send("7E0#21" + digit * 4)
        assert bus.receive(1) == ["7E0#10082E" + digit * 10]
        bus.send("7E8#300000")
        assert bus.receive(1) == ["7E0#21" + digit * 4]
        bus.send("7E8#036E" + digit * 4)
        assert tester.receive(1) == ["7E8#036E" + digit * 4]
    assert gateway.metric("frames_offered_total", port="shop") == 4 and gateway.metric("isotp_failures_total") == 0
