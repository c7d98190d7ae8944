"""`setup` and `doctor`, held against what `ip` shows."""
import re

import pytest

from harness.bus import WITHOUT_PRIVILEGE, ports_on, shell


def test_setup_changes_only_what_the_file_names(plug, through):
    adapter = plug("pcan")
    adapter.bring_up("bitrate 125000 sample-point 0.75 restart-ms 250 triple-sampling on")
    before = adapter.link()
    through(adapter, "setup: true").stop()
    assert adapter.link() == before
    through(adapter, "bitrate: 125k, setup: {one_shot: true}").stop()
    assert adapter.link() == {**before, "ctrlmode": ["TRIPLE-SAMPLING", "ONE-SHOT"]}
    through(adapter, "bitrate: 250k, setup: true")
    after = adapter.link()
    assert (after["bittiming"]["bitrate"], after["restart_ms"], len(after["ctrlmode"])) == (250000, 250, 2)


def test_a_failed_setup_leaves_the_link_as_it_was_found(plug, through, canroute):
    adapter = plug("gs_usb")
    adapter.bring_up("bitrate 125000 sample-point 0.75")
    before = adapter.link()
    for keys, cause in [
        ("bitrate: 19M, setup: {termination: 120}", "can make this bit rate"),
        ("bitrate: 250k, setup: {berr_reporting: true}", "lacks a mode that 'berr_reporting' asks for"),
        ("bitrate: 250k, setup: {termination: 60}", "is one of: 0, 120"),
    ]:
        assert cause in canroute("run", "-", stdin=ports_on(adapter.name, last=keys), status=1).stderr
        assert adapter.link() == before
    through(adapter, "setup: {termination: 120}")
    assert adapter.link() == {**before, "termination": 120}


def test_the_driver_is_known_inside_a_network_namespace(plug, build, tmp_path):
    """nsenter leaves sysfs as it is, which then shows the interfaces of the outer namespace."""
    adapter = plug("pcan")
    (tmp_path / "c.yaml").write_text(ports_on("can0", last="bitrate: 125k, setup: true, restart: 1s"))
    report = shell(
        f"""ip netns add inner; trap 'ip netns delete inner' EXIT
        ip link set {adapter.name} netns inner; ip -netns inner link set {adapter.name} name can0
        nsenter --net=/run/netns/inner {build}/canroute doctor {tmp_path}/c.yaml"""
    )
    assert re.search(r"driver +peak_usb", report) and "paced at 125000 bit/s" in report


def test_doctor_changes_nothing_and_its_commands_fix_what_it_finds(plug, canroute):
    adapter = plug("pcan")
    adapter.bring_up("bitrate 125000 listen-only on")
    shell(f"tc qdisc replace dev {adapter.name} root fq_codel; ip link set can0 down")
    text = ports_on("vcan7", "can0", adapter.name, last="bitrate: 250k")
    before = adapter.link()
    report = canroute("doctor", "-", stdin=text, status=1).stdout
    for problem in [
        "no interface vcan7",
        "can0 is down",
        "fq_codel",
        "not at the declared 250000",
        "never recover",
        "listen-only",
    ]:
        assert problem in report
    assert (adapter.link(), adapter.transmitted()) == (before, [])
    shell("\n".join(re.findall(r"^ +run +(.*)", report, re.M)))
    report = canroute("doctor", "-", stdin=text).stdout
    shell("ip link delete vcan7; ip link set can0 down; ip link set can0 type can restart-ms 0")
    for fact in [
        "driver +peak_usb",
        "bit rate +250000",
        "state +up, error_active",
        "qdisc +pfifo_fast",
        "pacing +2 in flight, paced",
        "bus-off +the kernel restarts it after 100ms",
    ]:
        assert re.search(fact, report)


@pytest.mark.parametrize(
    "keys, prefix, expected",
    [
        ("", [], "add 'restart: 100ms' to the port"),
        ("restart: 100ms", WITHOUT_PRIVILEGE, "setcap cap_net_admin+ep"),
    ],
    ids=["no-restart", "no-privilege"],
)
def test_doctor_knows_that_gs_usb_cannot_restart(plug, build, tmp_path, keys, prefix, expected):
    adapter = plug("gs_usb")
    adapter.bring_up()
    (tmp_path / "c.yaml").write_text(ports_on(adapter.name, last=keys))
    report = shell(f"! {' '.join(prefix)} {build}/canroute doctor {tmp_path}/c.yaml")
    assert expected in report and "restart-ms" not in report and "1 problem found" in report
