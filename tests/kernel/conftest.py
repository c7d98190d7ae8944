"""These tests use the real kernel's CAN stack. scripts/with-can gives them a network to themselves."""
import json
import os
import pathlib
import socket
import subprocess

import pytest

from harness import skip
from harness.bus import Bus, add_vcans, need_guest, ports_on, shell


@pytest.fixture(autouse=True)
def private_network():
    if os.environ.get("CANROUTE_PRIVATE_NETWORK") != "1":
        skip("run these through scripts/with-can, since they add and remove interfaces")
    yield
    links = [link for link in json.loads(shell("ip -json -details link")) if "linkinfo" in link]
    commands = [
        f"link set {link['ifname']} down" if link["linkinfo"]["info_kind"] == "can" else f"link delete {link['ifname']}"
        for link in links
    ]
    subprocess.run(
        ["ip", "-force", "-batch", "-"], input="\n".join(commands).encode(), capture_output=True, timeout=120
    )


def use_vcan_echo(wanted):
    parameter = pathlib.Path("/sys/module/vcan/parameters/echo")
    if (parameter.read_text().strip() == "Y") != wanted:
        need_guest("vcan can be loaded afresh")
        shell(f"rmmod vcan; modprobe vcan echo={int(wanted)}")


@pytest.fixture
def vcans():
    use_vcan_echo(False)
    add_vcans("vcan0", "vcan1")
    return Bus("vcan0"), Bus("vcan1")


@pytest.fixture
def echoing_vcans():
    """Their echoes come from behind the qdisc, as a real controller's do."""
    use_vcan_echo(True)
    add_vcans("vcan0", "vcan1")
    return Bus("vcan0"), Bus("vcan1")


@pytest.fixture
def joined(start):
    """Starts a gateway between vcan0 and vcan1, as ports a and b."""
    return lambda keys="", **options: start(
        ports_on("vcan0", "vcan1", last=keys) + "routes: [between: [a, b]]", **options
    )


@pytest.fixture
def controllers():
    """can0 and can1 share a bus, as do can2 and can3."""
    need_guest("there are CAN controllers")
    shell("; ".join(f"ip link set can{number} up type can bitrate 500000 listen-only off" for number in range(4)))


@pytest.fixture
def probe(build):
    def run(scenario, *interfaces):
        return {
            key: int(value)
            for key, value in (
                pair.split("=") for pair in shell(f"{build}/bench/canprobe {scenario} {' '.join(interfaces)}").split()
            )
        }

    return run


@pytest.fixture
def j1939_socket(one_processor):
    """Makes the kernel's J1939 sockets."""
    ends = []

    def bound_to(interface, address):
        end = socket.socket(socket.AF_CAN, socket.SOCK_DGRAM, socket.CAN_J1939)
        ends.append(end)
        end.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        end.bind((interface, socket.J1939_NO_NAME, socket.J1939_NO_PGN, address))
        end.settimeout(30)
        return end

    yield bound_to
    for end in ends:
        end.close()
