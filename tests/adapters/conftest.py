"""These tests run the kernel's gs_usb and peak_usb drivers on emulated firmware, which only the guest can do."""
import pytest

from harness.adapter import Adapter
from harness.bus import Bus, add_vcans, need_guest, ports_on, shell


@pytest.fixture(scope="session", autouse=True)
def interfaces():
    need_guest("there are USB adapters")
    add_vcans("vcan0", "wire")
    yield
    shell("ip link delete vcan0; ip link delete wire")


@pytest.fixture
def plug(tmp_path):
    adapters = []

    def plug_one(firmware):
        adapters.append(Adapter(firmware, tmp_path / "wire.log"))
        return adapters[0]

    yield plug_one
    for adapter in adapters:
        adapter.close()


@pytest.fixture
def source():
    bus = Bus("vcan0")
    yield bus
    bus.socket.close()


@pytest.fixture
def through(plug, start):
    """Starts a gateway between vcan0 and an adapter, as ports a and b. It stops before the adapter goes."""

    def start_one(adapter, keys="", route="", **options):
        text = ports_on("vcan0", adapter.name, last=keys) + f"routes: [{{between: [a, b], {route}}}]"
        gateway = start(text, **options)
        gateway.wait_for("port_up", 2)
        return gateway

    return start_one
