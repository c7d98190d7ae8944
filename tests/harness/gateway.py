"""A running canroute, seen through its monitor and its log."""
import http.client
import itertools
import json
import os
import re
import signal
import socket
import subprocess
import time

PATIENCE = 20
DROPS_ON_THE_WAY_IN = {"rx_overflow", "malformed", "rate_limited"}
# Below the range that the kernel picks from, so that nothing else takes one meanwhile.
PORTS = itertools.count(22000 + os.getpid() % 40 * 250)


def free_port():
    for port in PORTS:
        with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
            try:
                tcp.bind(("127.0.0.1", port))
                udp.bind(("127.0.0.1", port))
            except OSError:
                continue
            return port


def wait_until(condition, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(0.02)
    return result


class Gateway:
    def __init__(
        self, program, path, configuration, arguments=None, monitor="", prefix=(), host="127.0.0.1", **options
    ):
        self.path = path
        self.port = free_port()
        self.host = host
        self.address = f"{host}:{self.port}"
        self.monitor = monitor
        self.stopped = False
        if configuration is not None:
            self.write(configuration)
        command = [*arguments, "--monitor", self.address] if arguments else ["run", path]
        with open(path.with_suffix(".log"), "w") as log:
            self.process = subprocess.Popen([*prefix, program, *command], stderr=log, cwd=path.parent, **options)

    def write(self, configuration):
        own = "" if "monitor:" in configuration else f"monitor: {{listen: '{self.address}'{self.monitor}}}\n"
        self.path.with_suffix(".new").write_text(own + configuration)
        self.path.with_suffix(".new").rename(self.path)

    def log(self):
        return self.path.with_suffix(".log").read_text()

    def wait_for_log(self, text, count=1):
        wait_until(lambda: self.log().count(text) >= count or self.process.poll() is not None)
        assert self.log().count(text) >= count

    def wait_until_running(self):
        self.wait_for_log("is running")

    def get(self, target, method="GET", **headers):
        connection = http.client.HTTPConnection(self.host, self.port, timeout=PATIENCE)
        try:
            connection.request(method, target, headers=headers)
            response = connection.getresponse()
            return response.status, response.read().decode()
        finally:
            connection.close()

    def status(self):
        return json.loads(self.get("/api/status")[1])

    def port_status(self, name):
        return next(port for port in self.status()["ports"] if port["name"] == name)

    def metric(self, name, **labels):
        """The sum of the series with these labels, or None if there is none."""
        pattern = rf"^(?:canroute_)?{name}(\{{.*\}})? (\S+)$"
        values = [
            float(value)
            for own, value in re.findall(pattern, self.get("/metrics")[1], re.M)
            if all(f'{key}="{wanted}"' in own for key, wanted in labels.items())
        ]
        return sum(values) if values else None

    def wait_for(self, name, value, **labels):
        deadline = time.monotonic() + PATIENCE
        while (found := self.metric(name, **labels)) != value:
            assert time.monotonic() < deadline, f"{name} {labels} is {found}, not {value}"
            time.sleep(0.02)

    def dropped(self, port):
        return {reason: count for reason, count in self.port_status(port)["dropped"].items() if count}

    def reload(self, configuration=None):
        """Whether it succeeded."""

        def attempts():
            reloads = self.status()["reloads"]
            return reloads["succeeded"] + reloads["failed"]

        before = attempts()
        if configuration is not None:
            self.write(configuration)
        self.process.send_signal(signal.SIGHUP)
        wait_until(lambda: attempts() > before)
        return not self.status()["reloads"]["last_failed"]

    def freeze(self):
        """Returns once every thread stands still, which is some time after the signal."""
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED)

    def descriptors(self):
        return self.metric("process_open_fds")

    def assert_idle(self):
        """A spinning thread would use a whole core."""
        before = self.metric("process_cpu_seconds_total")
        time.sleep(0.6)
        assert self.metric("process_cpu_seconds_total") - before < 0.3

    def assert_counters_add_up(self):
        for port in self.status()["ports"]:
            dropped = sum(count for reason, count in port["dropped"].items() if reason not in DROPS_ON_THE_WAY_IN)
            assert port["offered"] == port["sent"] + dropped + port["queue"]["frames"], port

    def stop(self, how=signal.SIGTERM):
        self.stopped = True
        self.process.send_signal(how)
        assert self.process.wait(PATIENCE) == (-how if how == signal.SIGKILL else 0), self.log()
