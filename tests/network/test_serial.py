"""Serial SLCAN adapters, played on a pseudo-terminal."""
import os
import pty
import select
import threading

import pytest

from harness import numbered, wait_until


class Lawicel:
    """Answers as the CAN232 manual describes."""

    def __init__(self):
        self.fd, self.line = pty.openpty()
        self.device = os.ttyname(self.line)
        self.lines, self.accepted, self.refused = [], 0, 0
        self.refuses, self.flags, self.is_open, self.running = False, b"00", False, True
        self.thread = threading.Thread(target=self.serve)
        self.thread.start()

    def serve(self):
        rest = b""
        while self.running:
            if select.select([self.fd], [], [], 0.05)[0]:
                *lines, rest = (rest + os.read(self.fd, 4096)).split(b"\r")
                os.write(self.fd, b"".join(map(self.answer, lines)))

    def answer(self, line):
        self.lines.append(line)
        if line.startswith(b"t"):
            accepts = self.is_open and not self.refuses
            self.accepted, self.refused = self.accepted + accepts, self.refused + (not accepts)
            return b"z\r" if accepts else b"\a"
        if line and self.is_open != (line in (b"C", b"F")):
            return b"\a"
        self.is_open = line in (b"O", b"L") or (self.is_open and line != b"C")
        return b"F" + self.flags + b"\r" if line == b"F" else b"\r"


@pytest.fixture
def adapter():
    mock = Lawicel()
    yield mock
    mock.running = False
    mock.thread.join()


def test_refused_frames_are_drops_and_the_channel_is_reopened(adapter, tunnel):
    gateway, bus = tunnel(f"type: serial, device: {adapter.device}, bitrate: 500k, queue: {{max_age: 60s}}")
    wait_until(lambda: adapter.is_open)
    adapter.refuses = True
    bus.send(*numbered(101))
    gateway.wait_for_log("the adapter refuses every frame")
    wait_until(lambda: sum(gateway.dropped("p").values()) == 101 == adapter.refused and adapter.lines.count(b"O") > 1)
    assert (gateway.metric("frames_sent_total", port="p"), gateway.metric("port_stalled", port="p")) == (0, 1)
    assert gateway.dropped("p")["refused"] >= 3 and gateway.metric("link_resets_total", cause="refusals") >= 1
    adapter.refuses = False
    wait_until(lambda: bus.send("100#") or gateway.metric("port_stalled", port="p") == 0)
    wait_until(lambda: gateway.metric("frames_sent_total", port="p") == adapter.accepted > 0)


def test_a_listener_at_an_odd_rate_transmits_nothing_and_shows_the_status_flags(adapter, tunnel):
    adapter.flags = b"24"
    gateway, bus = tunnel(f"type: serial, device: {adapter.device}, bitrate: 83.3k, listen_only: true")
    wait_until(lambda: adapter.is_open)
    os.write(adapter.fd, b"t1231AA\r")
    bus.send("100#")
    assert bus.receive() == ["123#AA"]
    gateway.wait_for("bus_state", 1, port="p", state="error_passive")
    assert adapter.lines[:5] == [b"", b"C", b"s051C", b"L", b"F"] and gateway.dropped("p") == {"read_only": 1}


def test_doctor_leaves_the_adapter_alone_and_names_what_is_missing(adapter, canroute):
    ports = f"ports:\n  here: {{type: serial, device: {adapter.device}, bitrate: 125k}}\n"
    assert "paced at 125000 bit/s" in canroute("doctor", "-", stdin=ports).stdout and adapter.lines == []
    ports += "  gone: {type: serial, device: /dev/ttyNone}\n  log: {type: log, record: /no/folder/x.log}"
    report = canroute("doctor", "-", stdin=ports, status=1).stdout
    assert "no device /dev/ttyNone" in report and "install -d" in report and "2 problems found" in report
