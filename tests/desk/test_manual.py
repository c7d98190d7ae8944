"""Every configuration and every canroute command that the manual shows works as it is written.

The tutorials need a kernel with CAN, so the kernel and adapters suites follow those.
"""
import gzip
import re
import shlex
import shutil


import can
import pytest

from harness import ROOT, free_port
from harness.manual import PAGES, blocks, make_certificates

TALK_TO_A_GATEWAY = {"status", "dump", "reload", "send", "route", "trigger"}
CANGW_RULE = "cangw -A -s can0 -d can1 -f 123:7FF\n"


@pytest.fixture(autouse=True)
def readers_files(tmp_path):
    """Makes the files that the manual expects its reader to have."""
    shutil.copytree(ROOT / "config/examples", tmp_path, dirs_exist_ok=True)
    (tmp_path / "config").symlink_to(ROOT / "config")
    shutil.copy(ROOT / "packaging/demo/car.dbc", tmp_path)
    (tmp_path / "routes.d").mkdir()
    (tmp_path / "broker.password").write_text("secret\n")
    (tmp_path / "ports.yaml").write_text("ports: {car: {type: simulated}}\n")
    for name in ["drive.log", "drive.asc", "drive.blf"]:
        with can.Logger(tmp_path / name) as writer:
            for bus in range(3):
                writer(can.Message(timestamp=1.5 + bus, arbitration_id=0x280, is_extended_id=False, channel=bus))
    (tmp_path / "trace.trc.gz").write_bytes(gzip.compress(b";$FILEVERSION=1.1\n 1) 1.0 Rx 0105 2 01 02\n"))
    make_certificates(tmp_path)


def commands_in(page):
    lines = "".join(text for _, text in blocks(page, "sh")).splitlines()
    found = [re.search(r"(?:^|sudo |\| |^build/)canroute ([^|>]*)", line) for line in lines]
    return [shlex.split(match[1].partition(" #")[0]) for match in found if match]


def configurations_in(page):
    return [text for _, text in blocks(page, "yaml") if "scrape_configs" not in text]


@pytest.mark.parametrize("page", [page for page in PAGES if configurations_in(page)], ids=lambda page: page.stem)
def test_every_configuration_is_valid_and_passes_its_own_tests(canroute, page):
    for text in configurations_in(page):
        assert "ok" in canroute("check", "-", stdin=text).stdout


@pytest.mark.parametrize("page", [page for page in PAGES if commands_in(page)], ids=lambda page: page.stem)
def test_every_command_works(canroute, start, page, tmp_path, monkeypatch):
    """A page's commands apply to its first configuration, or else to the README's, here on simulated buses."""
    example = (configurations_in(page) or configurations_in(ROOT / "README.md"))[0]
    simulated = re.sub(r"type: socketcan, interface: \w+", "type: simulated", example)
    (tmp_path / "gateway.yaml").write_text(simulated)
    if any(words[0] in TALK_TO_A_GATEWAY for words in commands_in(page)):
        operated = configurations_in(ROOT / "docs/operating.md")[0].replace("lab.example", f"'127.0.0.1:{free_port()}'")
        operated = operated.replace("/run/canroute/", "").replace(
            "socketcan, interface: can0", "simulated, nodes: [{frame: 100#00, every: 10ms}]"
        )
        monkeypatch.setenv("CANROUTE_MONITOR", start(operated).address)
        monkeypatch.setenv("CANROUTE_CONTROL", "control")
    for words in commands_in(page):
        if words[0] == "bridge":
            assert "ok" in canroute("check", "-", stdin=canroute(*words, "--print-config").stdout).stdout
        elif words[0] == "run":
            assert "ok" in canroute("check", *words[1:]).stdout
        elif (
            words[0] == "dump"
        ):  # Frames reach the lab only while its route is on, and are dropped only while it is off.
            canroute("route", "remote-service", "on" if "lab" in words else "off")
            assert canroute(*words, "--count", "1").stdout
        else:
            canroute(*words, stdin=CANGW_RULE)


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if page.name + ")" not in PAGES[0].read_text()] == []
