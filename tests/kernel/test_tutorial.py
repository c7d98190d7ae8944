"""The tutorial's commands print what it says they print."""
from harness import ROOT
from harness.bus import shell


def test_the_tutorial(reader, vcans):
    shell("ip link delete vcan0; ip link delete vcan1")  # The fixture has loaded vcan with its default settings.
    reader.follow(ROOT / "docs/tutorial.md", before=lambda command: "delete vcan0" in command and reader.press_ctrl_c())
    assert [process.wait(60) is not None for process in reader.running.values()] == [True] * 4
