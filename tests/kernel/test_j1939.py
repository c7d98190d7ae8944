"""Routes with multi_frame and j1939_addresses, between the kernel's own J1939 sockets."""
import random
import socket

import pytest

from harness import wait_until
from harness.bus import CONGESTED, ports_on, shell

STREAMED, COLLECTED = "forward", "{xor: 'FF'}"


def exchange(sender, receiver, pgn, destination, size, action=STREAMED):
    """Returns the address that the receiver sees."""
    message = random.Random(size).randbytes(size)
    sender.sendto(message, (sender.getsockname()[0], socket.J1939_NO_NAME, pgn, destination))
    received, (_, _, received_pgn, source) = receiver.recvfrom(size + 1)
    assert received == (message if action == STREAMED else bytes([message[0] ^ 0xFF]) + message[1:])
    assert received_pgn == pgn
    return source


@pytest.mark.parametrize("action", [STREAMED, COLLECTED], ids=["streamed", "collected"])
def test_messages_of_9_to_1785_bytes_cross_a_congested_one_way_route(echoing_vcans, j1939_socket, start, spawn, action):
    shell(f"tc qdisc add dev vcan1 root {CONGESTED.replace('160', '1600')}")
    gateway = start(
        ports_on("vcan0", "vcan1", last="queue: {size: 32}")
        + f"""routes:
- from: a
  to: b
  multi_frame: j1939
  rules: [{{match: {{j1939: {{pgn: [0xEF00, 0xFECA]}}}}, do: {action}}}, match: {{id: [0x010, 0x1FFFFFFF]}}]"""
    )
    spawn("cangen", "vcan0", "-I", "010", "-g", 20, "-n", 20000)
    spawn("cangen", "vcan0", "-I", "1FFFFFFF", "-e", "-g", 100, "-c", 60, "-n", 200000)
    wait_until(lambda: gateway.dropped("b"))
    sender, receiver = j1939_socket("vcan0", 0x20), j1939_socket("vcan1", 0x30)
    messages = [(0xFECA, 0xFF, size) for size in (9, 150)] + [(0xEF00, 0x30, size) for size in (9, 14, 15, 500, 1785)]
    for number, (pgn, destination, size) in enumerate(messages, 1):
        assert exchange(sender, receiver, pgn, destination, size, action) == 0x20
        wait_until(lambda: gateway.metric("route_messages_total", event="whole") == number)
    assert gateway.metric("rule_hits_total", rule="1") == len(messages)
    gateway.assert_counters_add_up()


@pytest.mark.parametrize("action", [STREAMED, COLLECTED], ids=["streamed", "collected"])
def test_the_extended_transport_protocol_crosses_too(echoing_vcans, j1939_socket, start, action):
    route = f"between: [a, b], multi_frame: j1939, max_message_size: 5000, rules: [do: {action}]"
    gateway = start(ports_on("vcan0", "vcan1") + f"routes: [{{{route}}}]")
    first, second = j1939_socket("vcan0", 0x20), j1939_socket("vcan1", 0x30)
    assert exchange(first, second, 0xE700, 0x30, 1786, action) == 0x20
    assert exchange(second, first, 0xE600, 0x20, 4000, action) == 0x30
    gateway.wait_for("route_messages_total", 2, event="whole")


@pytest.mark.parametrize("keys", ["", ", multi_frame: j1939"], ids=["frames", "messages"])
def test_two_nodes_with_the_same_address_talk_to_each_other(echoing_vcans, j1939_socket, start, keys):
    start(ports_on("vcan0", "vcan1") + f"routes: [{{between: [a, b], j1939_addresses: [{{a: 1, b: 0}}]{keys}}}]")
    main, second = j1939_socket("vcan0", 0), j1939_socket("vcan1", 0)
    for size in (8, 300):
        assert exchange(main, second, 0xEF00, 1, size) == 1
        assert exchange(second, main, 0xEF00, 1, size) == 1
