"""The kernel's ISO-TP sockets, and Scapy, at the two ends of a gateway."""
import random
import subprocess
import sys

import pytest

from harness import ROOT, wait_until
from harness.bus import CONGESTED, ports_on, shell
from harness.isotp import final_message, isotp_socket

# The gateway's own time-outs are tested in virtual time. Here a slow machine must not trip them.
PATIENT = "timeouts: {send: 30s, flow_control: 30s, consecutive_frame: 30s}"
AROUND_THE_BOUNDARIES = [*range(1, 23), *range(59, 66), *range(109, 113), *range(122, 128), 188, 189]


def between(client, server, keys="", port_keys=""):
    return ports_on("vcan0", "vcan1", last=port_keys) + (
        f"isotp:\n- client: {{port: a, {client}, {PATIENT}}}\n  server: {{port: b, {server}, {PATIENT}}}\n"
        f"  response_timeout: 30s\n  {keys}\n"
    )


def converse(tester, ecu, sizes):
    for size in sizes:
        request, response = (
            bytes([service]) + random.Random(size + service).randbytes(size - 1) for service in (0x36, 0x76)
        )
        tester.send(request)
        assert ecu.recv(10000) == request
        ecu.send(response)
        assert final_message(tester) == response


@pytest.mark.parametrize("keys", ["", "cut_through: true"], ids=["stored", "cut-through"])
def test_classic_to_fd_at_every_length_around_the_frame_boundaries(vcans, one_processor, start, keys):
    gateway = start(
        between("request: 0x7E0, response: 0x7E8", "request: 0x18DA10F1, response: 0x18DAF110, fd: true", keys)
    )
    tester = isotp_socket("vcan0", 0x7E0, 0x7E8)
    ecu = isotp_socket("vcan1", 0x18DAF110, 0x18DA10F1, frame_size=64, padded=True)
    sizes = [*AROUND_THE_BOUNDARIES, 4095, 4096, 8000]
    converse(tester, ecu, sizes)
    assert gateway.metric("isotp_requests_total", result="forwarded") == len(sizes)
    assert gateway.metric("isotp_failures_total") == gateway.metric("frames_dropped_total") == 0


def test_extended_to_mixed_addressing_with_blocks_and_separation_times(vcans, one_processor, start):
    gateway = start(
        between(
            "request: 0x6F1, target_address: 0x12, response: 0x612, source_address: 0xF1, fd: true, frame_size: 16, block_size: 3",
            "request: 0x18CE10F1, response: 0x18CEF110, address_extension: 0x55, separation_time: 1ms, padding: none",
        )
    )
    tester = isotp_socket("vcan0", 0x6F1, 0x612, frame_size=24, address_bytes=(0x12, 0xF1), block_size=2)
    ecu = isotp_socket("vcan1", 0x18CEF110, 0x18CE10F1, address_bytes=(0x55, 0x55), block_size=8, separation=2)
    converse(tester, ecu, [*range(1, 30), 300])
    vcans[1].drain()
    tester.send(bytes(40))
    frames = vcans[1].receive(8)
    gaps = [later - earlier for earlier, later in zip(vcans[1].times[-6:], vcans[1].times[-5:])]
    assert frames[-1].startswith("18CE10F1#5526") and min(gaps) >= 0.002
    assert gateway.metric("isotp_failures_total") == 0


def test_a_transfer_crosses_a_congested_bus_with_a_short_max_age(echoing_vcans, one_processor, start, spawn):
    shell(f"tc qdisc add dev vcan1 root {CONGESTED.replace('160', '1600')}")
    ids = "request: 0x7E0, response: 0x7E8"
    routes = "\nroutes: [{from: a, to: b, rules: [match: {id: [0x010, 0x7FF]}]}]"
    gateway = start(between(ids, ids, routes, "queue: {max_age: 5ms, size: 16}"))
    spawn("cangen", "vcan0", "-I", "010", "-g", 10, "-n", 40000)
    spawn("cangen", "vcan0", "-I", "7FF", "-g", 50, "-c", 40, "-n", 100000)
    wait_until(lambda: gateway.dropped("b"))
    tester, ecu = isotp_socket("vcan0", 0x7E0, 0x7E8), isotp_socket("vcan1", 0x7E8, 0x7E0)
    tester.send(request := random.Random(1).randbytes(1000))
    assert ecu.recv(5000) == request
    assert gateway.metric("isotp_responses_total", result="pending") >= 1


SCAPY_TESTER = """
from scapy.contrib.isotp import ISOTPNativeSocket
from scapy.contrib.automotive.uds import UDS, UDS_RDBI, UDS_WDBI
with ISOTPNativeSocket("vcan0", tx_id=0x7E1, rx_id=0x7E9, basecls=UDS) as tester:
    for request in [UDS_WDBI(dataIdentifier=0xF190) / bytes(31), UDS_RDBI(identifiers=[0xF190, 0xF18C, 0xF187, 0xF189])]:
        print(bytes(tester.sr1(UDS() / request, timeout=60, verbose=False)).hex())
"""


def test_scapy_can_read_and_not_write_through_the_recipe(vcans, one_processor, start, spawn):
    recipe = (ROOT / "config/examples/remote-diagnostics.yaml").read_text()
    start(
        "ports: {car: {type: socketcan, interface: vcan1}, workshop: {type: socketcan, interface: vcan0}}\n"
        + recipe[recipe.index("isotp:") :].replace("0x7DF}", f"0x7DF, {PATIENT}}}")
    )
    ecu = isotp_socket("vcan1", 0x7E9, 0x7E1)
    ecu.settimeout(200)
    tester = spawn(sys.executable, "-c", SCAPY_TESTER, stdout=subprocess.PIPE, text=True)
    assert ecu.recv(100).hex() == "22f190f18cf187f189"
    ecu.send(response := b"\x62\xF1\x90WVWZZZ1KZAW000001")
    assert tester.communicate(timeout=100)[0].split() == ["7f2e33", response.hex()]
