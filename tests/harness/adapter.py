"""A USB adapter under the kernel's real driver, with scripts/usbcan as its firmware."""
import json
import subprocess
from typing import NamedTuple

from .bus import shell
from .place import ROOT

FIRMWARES = {"gs_usb": ["gs_usb"], "gs_usb-early": ["gs_usb", "--echo", "early"], "pcan": ["pcan"]}


class WireFrame(NamedTuple):
    end: float  # When it had left the wire, in seconds since 1970.
    frame: str

    def age(self):
        """Of a frame that Bus.send_timed() has made."""
        return self.end - int(self.frame[4:], 16) / 1e9


class Adapter:
    """The other nodes of its bus are on the vcan "wire"."""

    def __init__(self, firmware, log):
        self.log = log
        command = [ROOT / "scripts/usbcan", *FIRMWARES[firmware], "--bus", "wire", "--log", log]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1)
        self.name = self.process.stdout.readline().strip()
        assert self.name

    def command(self, line):
        self.process.stdin.write(line + "\n")
        answer = self.process.stdout.readline().strip()
        assert answer and not answer.startswith("error"), answer

    def bring_up(self, settings="bitrate 10000"):
        shell(f"ip link set {self.name} up type can {settings}")

    def link(self):
        link = json.loads(shell(f"ip -json -details link show {self.name}"))[0]
        return {"up": "UP" in link["flags"], **link["linkinfo"]["info_data"]}

    def transmitted(self):
        lines = (line.split() for line in self.log.read_text().rpartition("\n")[0].splitlines())
        return [WireFrame(float(time.strip("()")), frame) for time, way, frame in lines if way == "tx"]

    def close(self):
        self.process.stdin.close()
        self.process.wait(60)
