"""Reads the manual's code blocks, and follows a tutorial as its reader would."""
import os
import re
import signal
import subprocess

from .gateway import PATIENCE, wait_until
from .place import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.S | re.M)
    return [(language, text) for language, text in found if language in languages]


def make_certificates(folder, server_name="DNS:depot.example"):
    """Runs the commands of the page about security."""
    commands = next(text for _, text in blocks(ROOT / "docs/security.md", "sh") if "openssl" in text)
    commands = commands.replace("DNS:depot.example", server_name)
    subprocess.run(["sh", "-ec", commands], cwd=folder, check=True, capture_output=True)


def comparable(command, output):
    """Leaves out what differs from run to run: timestamps, and the counts and delays in a status."""
    output = re.sub(r"\(\d+\.\d+\)|^[\d:.T -]{8,}", "", output, flags=re.M)
    lines = [line.split() for line in output.strip().splitlines()]
    if "canroute status" in command:
        return [" ".join(re.sub(r"^\d.*", "N", word) for word in words[:3]) for words in lines]
    return [" ".join(words) for words in lines]


class Reader:
    """Saves each YAML block as gateway.yaml, runs each command of a console block, and compares the output."""

    def __init__(self, build, folder):
        self.folder, self.running = folder, {}
        (folder / "sudo").write_text('#!/bin/sh\nexec "$@"\n')
        (folder / "sudo").chmod(0o755)
        self.options = {"cwd": folder, "env": os.environ | {"PATH": f"{folder}:{build}:{os.environ['PATH']}"}}

    def follow(self, page, adapt=lambda text: text, before=lambda command: None):
        for language, text in blocks(page, "yaml", "console"):
            if language == "yaml":
                (self.folder / "gateway.yaml").write_text(adapt(text))
                continue
            for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", adapt(text), re.M):
                before(command)
                if command.endswith("&") or re.search("canroute (run|bridge)", command):
                    self.leave_running(command, shown)
                else:
                    self.run(command, shown)

    def run(self, command, shown):
        result = subprocess.run(
            command, shell=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=3 * PATIENCE, **self.options
        )
        assert comparable(command, result.stdout.decode()) == comparable(command, shown), result.stdout.decode()
        assert result.returncode == 0, command

    def leave_running(self, command, shown):
        path = self.folder / f"terminal{len(self.running)}"
        with open(path, "w") as output:
            self.running[command] = subprocess.Popen(
                "exec " + command.rstrip("&"), shell=True, stdout=output, stderr=output, **self.options
            )
        try:
            wait_until(lambda: set(comparable(command, shown)) <= set(comparable(command, path.read_text())))
        finally:
            print(command, path.read_text(), sep="\n")

    def press_ctrl_c(self):
        for command, process in self.running.items():
            if "canroute" in command:
                process.send_signal(signal.SIGINT)
                assert process.wait(PATIENCE) == 0

    def close(self):
        for process in self.running.values():
            process.kill()
            process.wait()
