import pytest

from harness import UdpPeer, free_port


@pytest.fixture
def tunnel(start):
    """Starts a gateway that joins the port "p" to a UDP peer of the test's, which stands in for a bus."""

    def start_one(keys, extra="", **options):
        bus = UdpPeer(free_port())
        text = "ports:\n  p: {%s}\n  bus: {type: udp, listen: '127.0.0.1:%d', peer: '127.0.0.1:%d'}\n%s" % (
            keys,
            bus.gateway[1],
            bus.port,
            extra if "routes:" in extra else "routes:\n- between: [bus, p]\n" + extra,
        )
        gateway = start(text, **options)
        gateway.text = text
        return gateway, bus

    return start_one


@pytest.fixture
def port():
    return free_port()
