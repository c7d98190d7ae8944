"""These tests use the real kernel's CAN stack. scripts/with-can gives them a network to themselves."""
import json
import os
import pathlib
import socket
import subprocess

import pytest

from harness import skip, wait_until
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


@pytest.fixture
def link(vcans, start, spawn):
    """vcan0 -> near gateway -> veth -> far gateway, in a namespace -> vxcan -> the bus that is returned."""
    holder = spawn("unshare", "--net", "sleep", 300)
    wait_until(lambda: open(f"/proc/{holder.pid}/comm").read() == "sleep\n")
    inside = ["nsenter", "--net", "--target", str(holder.pid)]
    for name, network in [("wan", "192.0.2"), ("mobile", "203.0.113"), ("monitor", "198.51.100")]:
        shell(
            f"""ip link add {name} type veth peer name {name} netns {holder.pid}; ip address add {network}.1/24 dev {name}; ip link set {name} up
                  {' '.join(inside)} sh -ec 'ip address add {network}.2/24 dev {name}; ip link set {name} up'"""
        )
    shell(
        f"ip link add sink type vxcan peer name far netns {holder.pid}; ip link set sink up; {' '.join(inside)} ip link set far up"
    )

    def start_both(near_keys, far_keys, bus_keys=""):
        far = start(
            ports_on("far", last=bus_keys) + f"  net: {{{far_keys}}}\nroutes: [between: [a, net]]",
            prefix=inside,
            host="198.51.100.2",
        )
        near = start(ports_on("vcan0") + f"  net: {{{near_keys}}}\nroutes: [between: [a, net]]")
        wait_until(lambda: near.metric("tunnel_round_trip_seconds"))
        return near, far, Bus("sink")

    start_both.inside = " ".join(inside)
    return start_both
