"""A real mosquitto on loopback, and its own command-line clients."""
import getpass
import shutil
import socket
import subprocess

from .gateway import PATIENCE, free_port, wait_until
from .place import skip


class Broker:
    def __init__(self, spawn, folder, settings="allow_anonymous true", client_options=()):
        self.program = shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto") or skip("there is no mosquitto")
        self.spawn, self.folder, self.port = spawn, folder, free_port()
        self.options = ["-h", "localhost", "-p", str(self.port), *map(str, client_options)]
        self.settings = folder / f"broker{self.port}.conf"
        self.settings.write_text(
            f"user {getpass.getuser()}\nmax_queued_messages 0\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )
        self.start()

    def start(self):
        def listens():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        self.process = self.spawn(self.program, "-c", self.settings, stderr=subprocess.DEVNULL)
        wait_until(listens)

    def publish(self, topic, payload, *options):
        command = ["mosquitto_pub", *self.options, "-t", topic, "-q", "1", "-s", *options]
        subprocess.run(command, input=payload.encode() if isinstance(payload, str) else payload, check=True, timeout=60)

    def retained(self, topic):
        command = ["mosquitto_sub", *self.options, "-t", topic, "-C", "1", "-W", str(PATIENCE)]
        return subprocess.run(command, capture_output=True, text=True).stdout.strip()

    def subscribe(self, *topics):
        """Returns a function that waits for so many messages, and gives each as its topic and payload."""
        path = self.folder / f"received{free_port()}"
        self.publish("subscribed", "yes", "-r")
        with open(path, "w") as file:
            filters = [word for topic in [*topics, "subscribed"] for word in ["-t", topic]]
            self.spawn("mosquitto_sub", *self.options, "-v", "-q", "1", *filters, stdout=file)
        wait_until(lambda: "subscribed yes\n" in path.read_text())

        def messages():
            lines = path.read_text().split("\n")[:-1]
            return [tuple(line.split(" ", 1)) for line in lines if not line.startswith("subscribed ")]

        return lambda count=0: wait_until(lambda: len(messages()) >= count) and messages()
