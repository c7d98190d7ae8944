"""Each contender forwards from vcan0 to vcan1 for as long as its context lasts. canroute always has its metrics on."""
import contextlib
import functools
import os
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Callable, Iterator

from running import BUILD, background, canroute, wait_for_line

Contender = Callable[[], contextlib.AbstractContextManager[object]]
PYTHON_CAN = """
import can
source, sink = can.Bus("vcan0", interface="socketcan"), can.Bus("vcan1", interface="socketcan")
print("ready", flush=True)
for message in source:
    message.channel = None
    try:
        sink.send(message)
    except can.CanError:
        pass
"""


@contextlib.contextmanager
def kernel() -> Iterator[None]:
    subprocess.run("cangw -A -s vcan0 -d vcan1 -e", shell=True, check=True)
    yield
    subprocess.run("cangw -F", shell=True, check=True)


@contextlib.contextmanager
def loop(kind: str = "forward") -> Iterator[None]:
    with background(str(BUILD / "bench/canprobe"), kind, "vcan0", "vcan1"):
        time.sleep(0.2)
        yield


@contextlib.contextmanager
def python_can() -> Iterator[None]:
    with background(sys.executable, "-c", PYTHON_CAN) as process:
        wait_for_line(process, "ready")
        yield


def direct(keys: str = "", realtime: str = "", routes: str = "between: [a, b]") -> Contender:
    return functools.partial(
        canroute,
        f"""realtime: {{{realtime}}}
ports: {{a: {{type: socketcan, interface: vcan0}}, b: {{type: socketcan, interface: vcan1, {keys}}}}}
routes: [{routes}]""",
    )


@contextlib.contextmanager
def scraped() -> Iterator[None]:
    done = threading.Event()

    def scrape() -> None:
        while not done.wait(0.1):
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open("http://127.0.0.1:11898/metrics").read()

    with direct()():
        thread = threading.Thread(target=scrape)
        thread.start()
        yield
        done.set()
        thread.join()


def tunnel_ends(transport: str) -> list[str]:
    udp = "type: udp, listen: '127.0.0.1:2000%d', peer: '127.0.0.1:2000%d'"
    return (
        [udp % (0, 1), udp % (1, 0)]
        if transport == "udp"
        else ["type: tcp, listen: 127.0.0.1", "type: tcp, connect: 127.0.0.1"]
    )


@contextlib.contextmanager
def canroute_pair(transport: str) -> Iterator[None]:
    text = "monitor: {listen: '127.0.0.1:1190%d'}\nports: {bus: {type: socketcan, interface: vcan%d}, net: {%s}}\nroutes: [between: [bus, net]]"
    near, far = (text % (number, number, end) for number, end in enumerate(tunnel_ends(transport)))
    with canroute(near), canroute(far, "is running" if transport == "udp" else "connected"):
        time.sleep(0.1)
        yield


@contextlib.contextmanager
def cannelloni_pair(*options: str) -> Iterator[None]:
    program = [os.environ["CANROUTE_CANNELLONI"], "-L", "127.0.0.1", "-R", "127.0.0.1"]
    near, far = (
        ([*options, "-l", "20000", "-r", "20001"], [*options, "-l", "20001", "-r", "20000"])
        if options
        else (["-C", "s"], ["-C", "c"])
    )
    with background(*program, "-I", "vcan0", *near):
        time.sleep(0.4)
        with background(*program, "-I", "vcan1", *far):
            time.sleep(0.6 if options else 2.5)
            yield


DIRECT: dict[str, Contender] = {
    "read/write loop": loop,
    "kernel can-gw": kernel,
    "canroute": direct(),
    "python-can": python_can,
}
EPOLL_LOOP: dict[str, Contender] = {"epoll loop": functools.partial(loop, "watch")}
EPOLL_TUNNEL: dict[str, Contender] = {"two epoll loops, UDP": functools.partial(loop, "watched-tunnel")}
OFFLOADED = {"canroute, offload": direct(routes="{from: a, to: b, offload: true}")}
URGENT_OFFLOADED = {
    "canroute, urgent frames offloaded": direct(
        routes="{from: a, to: b, offload: true, rules: [match: {id: 0x010}]}, "
        "{from: a, to: b, rules: [match: {id: 0x600-0x607}]}"
    )
}
TUNNELS: dict[str, Contender] = {
    f"canroute pair, {name.upper()}": functools.partial(canroute_pair, name) for name in ["udp", "tcp"]
}
BARE_TUNNEL: dict[str, Contender] = {"two read/write loops, UDP": functools.partial(loop, "tunnel")}
CANNELLONI: dict[str, Contender] = (
    {
        "cannelloni pair, UDP, -t 1": functools.partial(cannelloni_pair, "-t", "1"),
        "cannelloni pair, UDP, -t 500": functools.partial(cannelloni_pair, "-t", "500"),
        "cannelloni pair, TCP": cannelloni_pair,
    }
    if os.environ.get("CANROUTE_CANNELLONI")
    else {}
)
