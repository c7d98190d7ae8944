import re

import pytest

from harness import ROOT, free_port


@pytest.fixture
def demo(start):
    """Starts the demo's gateway on free ports."""

    def start_one(extra="", faults=False, **options):
        text = (ROOT / "packaging/demo/demo.yaml").read_text().replace("car.dbc", str(ROOT / "packaging/demo/car.dbc"))
        if "port: ecu" in extra:  # It answers the demo's TesterPresent.
            text = text.replace(
                "\nports:\n",
                "\nports:\n  box: {type: log, record: box.log, trigger: true}\n  ecu: {type: simulated, nodes: [{frame: 7E8#027E00, every: 100ms}]}\n",
            )
        if "port: ecu" in extra:  # The tunnel gets a second path.
            second = {"21898": free_port(), "21899": free_port()}
            text = re.sub(
                r'listen: "127.0.0.1:(\d+)", peer: "127.0.0.1:(\d+)"',
                lambda ends: "paths: {one: {%s}, two: {listen: '127.0.0.1:%d', peer: '127.0.0.1:%d'}}"
                % (ends[0], second[ends[1]], second[ends[2]]),
                text,
            )
        if faults:  # Which gives the bus error counters.
            text = text.replace("bitrate: 125k", "bitrate: 125k\n    faults: [{kind: no_ack, at: 1h, for: 1s}]")
        return start(text.replace("21898", str(free_port())).replace("21899", str(free_port())) + extra, **options)

    return start_one
