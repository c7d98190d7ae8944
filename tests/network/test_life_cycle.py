"""Starting, reloading and stopping."""
import concurrent.futures
import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import threading

import pytest

from harness import ROOT, TcpPeer, UdpPeer, free_port, numbered, wait_until


def test_100_reloads_under_load_and_scrapes_disturb_no_unchanged_route(tunnel, port):
    gateway, bus = tunnel(
        f"type: tcp, listen: '127.0.0.1:{port}', queue: {{max_age: 20s}}",
        "routes:\n- {from: bus, to: p, rules: [do: {counter: {start: 0, length: 8}}]}\n",
    )
    peer = TcpPeer(port)
    gateway.wait_for("port_up", 1, port="p")
    done = threading.Event()
    sent, received, scraped = [], [], []

    def carry():
        while not done.wait(0.002):
            frames = numbered(50, first=len(sent))
            sent.extend(frames)
            bus.send(*frames)
            received.extend(peer.receive(50))

    def scrape():
        watcher = TcpPeer(gateway.port, greet=False)
        watcher.socket.sendall(b"GET /api/frames HTTP/1.0\r\n\r\n")
        while not done.wait(0.02):
            (metrics_status, metrics), (ids_status, ids) = gateway.get("/metrics"), gateway.get("/api/ids?port=bus")
            assert (metrics_status, ids_status) == (200, 200)
            assert {row["id"] for row in json.loads(ids)["ids"]} <= {"0x123"}
            scraped.append(float(re.search(r'^canroute_frames_received_total{port="bus"} (.*)', metrics, re.M)[1]))
            gateway.assert_counters_add_up()
        assert watcher.input.readline().startswith(b"HTTP/1.1 200")

    descriptors = gateway.descriptors()
    workers = [concurrent.futures.ThreadPoolExecutor().submit(work) for work in [carry, scrape]]
    spare = free_port()
    try:
        for number in range(100):
            extra = [
                f"type: tcp, listen: '127.0.0.1:{spare}', max_peers: {number + 1}",
                f"type: udp, peer: 'localhost:{spare}'",
                "type: log, record: extra.log",
                "type: simulated",
                f"type: tcp, connect: 'localhost:{spare}'",
            ][number // 2 % 5]
            assert gateway.reload(
                gateway.text.replace("ports:\n", f"ports:\n  extra: {{{extra}}}\n")
                + f"- {{from: bus, to: extra, rules: [do: {{lua: 'function on_frame(f) f.id = {number} end'}}]}}\n"
            )
    finally:
        done.set()
        for worker in workers:
            worker.result()
    assert len(sent) > 500
    assert scraped == sorted(scraped) and 0 < scraped[-1] <= len(sent)
    assert received == [f"123#{number % 256:02X}{frame[6:]}" for number, frame in enumerate(sent)]
    assert gateway.metric("tunnel_events_total", port="p", event="connected") == 1
    assert gateway.reload(gateway.text)
    wait_until(lambda: gateway.descriptors() <= descriptors)


def test_a_reload_picks_up_a_changed_script(tunnel, tmp_path):
    (tmp_path / "s.lua").write_text("function on_frame(f) f.id = 1 end")
    gateway, bus = tunnel("type: simulated", "routes: [{from: bus, to: [], rules: [do: {reply: {do: {lua: s.lua}}}]}]")
    bus.send("100#")
    assert bus.receive() == ["001#"]
    (tmp_path / "s.lua").write_text("function on_frame(f) f.id = 2 end")
    assert gateway.reload()
    bus.send("100#")
    assert bus.receive() == ["002#"]


def test_a_bad_file_or_a_taken_address_leaves_the_old_configuration(tunnel, port):
    peer = UdpPeer(port)
    gateway, bus = tunnel(f"type: udp, listen: '127.0.0.1:{port}', peer: '127.0.0.1:{peer.port}'")
    taken = gateway.text.replace(
        f"listen: '127.0.0.1:{port}', peer: '127.0.0.1:{peer.port}'",
        f"listen: '127.0.0.1:{peer.port}', peer: localhost",
    )
    for text, cause in [(gateway.text + "rutes: []", "unknown key 'rutes'"), (taken, "port p: cannot listen on UDP")]:
        assert not gateway.reload(text)
        gateway.wait_for_log(cause)
        bus.send("100#")
        assert peer.receive() == ["100#"]
    assert (gateway.metric("reloads_total", result="failure"), gateway.metric("last_reload_successful")) == (2, 0)
    assert gateway.reload(gateway.text.replace("p: {", "p: {mtu: 1000, "))
    peer.send("200#")
    assert bus.receive() == ["200#"]


def test_a_taken_address_at_the_start_is_a_failure_at_run_time(canroute):
    holder = UdpPeer()
    text = f"monitor: off\nports: {{p: {{type: udp, listen: '127.0.0.1:{holder.port}', learn: true}}}}"
    assert "Address already in use; stop the program" in canroute("run", "-", stdin=text, status=1).stderr


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_shutdown_sends_what_waits(tunnel, how):
    peer = UdpPeer()
    gateway, bus = tunnel(f"type: udp, peer: '127.0.0.1:{peer.port}', batch: 300ms")
    bus.send("100#")
    gateway.wait_for("frames_offered_total", 1, port="p")
    gateway.stop(how)
    assert peer.receive() == ["100#"]


def test_a_gateway_that_was_frozen_sends_nothing_stale(tunnel):
    gateway, bus = tunnel("type: simulated, queue: {max_age: 200ms}")
    gateway.freeze()
    bus.send(*numbered(10))
    threading.Event().wait(0.4)
    gateway.process.send_signal(signal.SIGCONT)
    gateway.wait_for("frames_dropped_total", 10, port="p", reason="expired")


def test_systemd_hears_of_readiness_a_failed_reload_and_the_watchdog(tunnel, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0canroute-test-{os.getpid()}")
        systemd.settimeout(20)
        gateway, _ = tunnel(
            "type: simulated",
            env={**os.environ, "NOTIFY_SOCKET": f"@canroute-test-{os.getpid()}", "WATCHDOG_USEC": "900000"},
        )
        assert [systemd.recv(200).split()[0] for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        gateway.reload("ports: 1")
        wait_until(lambda: systemd.recv(200).startswith(b"STATUS=reload failed"))


def test_the_json_log_keeps_a_scripts_text_as_text(build, tmp_path, spawn):
    (tmp_path / "c.yaml").write_text(
        r"""monitor: off
ports: {p: {type: simulated}}
routes: [{from: p, to: [], rules: [do: {lua: 'function on_start() can.warn("a\"\n{}%s\255") end'}]}]"""
    )
    process = spawn(build / "canroute", "run", tmp_path / "c.yaml", "--log-format", "json", stderr=subprocess.PIPE)
    line = next(entry for entry in map(json.loads, process.stderr) if entry["level"] == "warning")
    assert line["message"].endswith(r'a"\x0A{}%s\xFF')


def test_a_real_time_setting_that_cannot_be_had_is_explained(canroute):
    assert (
        "name a processor"
        in canroute("run", "-", stdin="realtime: {cpus: 1000}\nports: {p: {type: simulated}}", status=1).stderr
    )


def test_the_demo_shows_rewriting_shedding_and_its_address(build):
    output = subprocess.run(
        [ROOT / "scripts/demo", "--seconds", "2"],
        env={**os.environ, "CANROUTE": str(build / "canroute")},
        capture_output=True,
        text=True,
        timeout=60,
        check=True,
    ).stdout
    for expected in ["car 280#", "cabin 120#", "urgent", "expired", "http://127.0.0.1:11898/"]:
        assert expected in output


def test_a_kernel_without_can_is_explained(canroute):
    with contextlib.suppress(OSError), socket.socket(socket.AF_CAN, socket.SOCK_RAW, socket.CAN_RAW):
        pytest.skip("this kernel has CAN")
    assert "run 'modprobe can_raw'" in canroute("bridge", "can0", "can1", "--monitor", "off", status=1).stderr


def test_periodic_work_that_outlasts_its_period_holds_up_nothing_else(tunnel):
    script = 'can.every("1ms", function() for i = 1, 8000 do tostring(i) end can.forward("100#") end)'
    gateway, bus = tunnel(
        "type: simulated", f"routes: [{{from: p, to: bus, rules: [do: {{lua: '{script}'}}]}}, {{from: bus, to: p}}]"
    )
    bus.send("200#")
    gateway.wait_for("frames_sent_total", 1, port="p")


def test_a_script_under_substitute_keeps_its_metrics(tunnel):
    script = """{lua: 'function on_frame(frame) can.count("substituted") end'}"""
    rule = f"do: {{cyclic: {{every: 10ms, timeout: 20ms, substitute: {script}}}}}"
    gateway, bus = tunnel("type: simulated", f"routes: [{{from: bus, to: p, rules: [{rule}]}}]")
    bus.send("100#01")
    assert wait_until(lambda: gateway.metric("script_count_total"))
