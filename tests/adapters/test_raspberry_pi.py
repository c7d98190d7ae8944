"""The commands of the page about the Raspberry Pi print what it says they print."""
from harness import ROOT


def test_the_gateway_is_tried_by_hand(plug, reader, spawn):
    adapter = plug("gs_usb")
    spawn("cangen", "wire", "-I", "123", "-L", "4", "-D", "DEADBEEF", "-g", "100")
    reader.follow(ROOT / "docs/raspberry-pi.md", adapt=lambda text: text.replace("can0", adapter.name))
    assert adapter.link()["bittiming"]["bitrate"] == 500000
    reader.press_ctrl_c()
