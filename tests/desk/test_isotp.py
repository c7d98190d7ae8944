"""What check, explain, replay and analyze make of "isotp"."""
import json

import pytest

from harness import ROOT

PORTS = """ports:
  shop: {type: socketcan, interface: can1}
  car: {type: socketcan, interface: can0, bitrate: 500k}
  tester: {type: doip, listen: localhost}
"""
CLIENT = "port: shop, request: 0x7E0, response: 0x7E8"
SERVER = "port: car, request: 0x7E0, response: 0x7E8"


def entry(client=CLIENT, server=SERVER, keys=""):
    return f"- {{client: {{{client}}}, server: {{{server}}}, {keys}}}\n"


def configuration(*entries, rest=""):
    return PORTS + "isotp:\n" + "".join(entries or [entry()]) + rest


@pytest.mark.parametrize(
    "text, message",
    [
        (entry(client="port: shop, request: 0x7E0"), "needs the ids 'request' and 'response'"),
        (entry(client="port: shp, request: 0x7E0, response: 0x7E8"), "did you mean 'shop'"),
        (entry(client="port: shop, request: 0x7E0-0x7E2, response: 0x7E8-0x7E9"), "names 3 ECUs and another 2"),
        (
            entry(client="port: shop, request: 0x7E0-0x7E1, response: 0x7E8-0x7E9"),
            "'client' names 2 ECUs and 'server' 1",
        ),
        (entry(client="port: shop, request: 0x100-0x200, response: 0x7E8"), "at most 256 ECUs"),
        (entry(client="port: shop, request: 0x00000000/0, response: 0x7E8"), "at most 256 ECUs"),
        (entry(client="port: shop, request: 0x7E0, response: 0x7E0"), "0x7E0 on port shop is used twice"),
        (entry(client=SERVER), "0x7E0 on port car is used twice"),
        (entry() * 2, "used by the entry on line 6 too"),
        (entry(client=CLIENT + ", target_address: 1"), "both 'target_address' and 'source_address'"),
        (entry(client=CLIENT + ", separation_time: 1500us"), "whole milliseconds"),
        (entry(client=CLIENT + ", fd: true, frame_size: 10"), "8, 12, 16"),
        (entry(client=CLIENT + ", frame_size: 12"), "only with 'fd: true'"),
        (entry(client=CLIENT + ", address: 1"), "only with a doip port"),
        (entry(client="port: tester, request: 0x7E0, response: 0x7E8"), "needs 'address'"),
        (entry(server="port: tester, address: 1"), "can only be a 'client'"),
        (entry(server=SERVER + ", functional: 0x7DF"), "'client' needs one too"),
        (entry(client="port: tester, address: 1", keys="max_size: 1MiB"), "raise 'max_size' of port tester"),
        (entry(keys="rules: [match: {service: ReadDataByID}]"), "ReadDataByIdentifier"),
        (entry(keys="rules: [match: {service: 22}]"), "0x22"),
        (entry(keys="rules: [match: {id: 0x7E1}]"), "nothing under 'client' is addressed like this"),
        (entry(keys="rules: [do: {set_id: 0x7E1}]"), "'set_id' is for frames"),
        (entry(keys="rules: [{match: {service: ECUReset}, refuse_with: 0x33}]"), "add 'do: drop'"),
        (entry(keys="refuse_with: 0x78"), "does not refuse"),
        (entry() + "routes: [{from: tester, to: car}]", "carries diagnostic messages and no frames"),
        (
            "".join(
                entry(
                    f"port: tester, address: {n}, functional: 0xE400",
                    f"{SERVER.replace('7E', f'7{n}')}, functional: 0x7DF",
                )
                for n in (1, 2)
            ),
            "each would go twice",
        ),
    ],
)
def test_a_mistake_is_named_with_its_place(canroute, text, message):
    errors = canroute("check", "-", stdin=configuration(text), status=2).stderr
    assert message in errors and errors.startswith("(stdin):")


@pytest.mark.parametrize(
    "route, passes",
    [
        ("{between: [shop, car]}", "0x7E0"),
        ("{from: shop, to: car, rules: [match: {id: 0x700/0x700, length: 8}]}", "0x7E0"),
        ("{from: shop, to: car, rules: [{match: {id: 0x1E0}, do: {shift_id: 0x600}}]}", "0x7E0"),
        ("{from: shop, to: car, rules: [{match: {id: 0x7E0, fd: false}, do: drop}, {}]}", "0x7E0"),
        ("{from: shop, to: [], rules: [do: {emit: {to: car}}]}", "0x7E0"),
        ("{from: shop, to: car, rules: [do: {lua: 'function on_frame() end'}]}", "0x7E0"),
        ("{from: shop, to: car, rules: [match: {not: {id: 0x7E0}}]}", "0x7DF"),
        ("{from: car, to: shop}", "0x7E8"),
        ("{between: [shop, car], rules: [match: {not: {id: 0x7DF-0x7EF}}]}", None),
        ("{between: [shop, car], rules: [{match: {id: 0x7DF-0x7EF}, do: drop}, {}]}", None),
        ("{from: shop, to: car, rules: [{match: {id: 0x7E0}, do: {set_id: 0x100}}]}", None),
    ],
)
def test_a_route_around_the_rules_is_pointed_out(canroute, route, passes):
    warnings = canroute("check", "-", stdin=configuration(rest=f"routes: [{route}]")).stderr
    assert f"warning: this lets {passes} pass" in warnings if passes else warnings == ""


def test_the_unsafe_recipe_of_release_1_0_0_still_loads_and_is_warned_of(canroute):
    route = 'routes: [{from: shop, to: car, rules: [match: {id: 0x7E0, %s data: ["0? 22", "0? 3E", "30"]}]}]'
    assert "a write can pass as a read" in canroute("check", "-", stdin=PORTS + route % "").stderr
    assert canroute("check", "-", stdin=PORTS + route % "fd: false,").stderr == ""


def test_an_open_doip_port_and_a_shared_address_are_pointed_out(canroute):
    text = configuration(entry(client="port: tester, address: 1")).replace("localhost", "0.0.0.0")
    assert "anyone who can reach 0.0.0.0:13400 can send requests" in canroute("check", "-", stdin=text).stderr
    text = text.replace("isotp:", "  udp: {type: udp, listen: '127.0.0.1:13400', learn: true}\nisotp:")
    assert "port tester listens on 0.0.0.0:13400 already" in canroute("check", "-", stdin=text, status=2).stderr


def test_explain_takes_a_whole_request_and_plays_the_ecu(canroute):
    recipe = ROOT / "config/examples/remote-diagnostics.yaml"
    read = canroute("explain", recipe, "workshop", "7E0#22F190F18CF187F189").stdout
    assert "the request ReadDataByIdentifier (22 F1 90 ..., 9 bytes) is whole" in read and "rule 1 matches" in read
    assert read.split()[-4:] == ["car", "7E0#100922F190F18CF1", "car", "7E0#2187F189CCCCCCCC"]
    assert "0x33 securityAccessDenied" in canroute("explain", recipe, "workshop", "7E0#021101").stdout
    assert "not whole yet" in canroute("explain", recipe, "workshop", "7E0#100922F190F18CF1").stdout
    recipe = ROOT / "config/examples/doip-gateway.yaml"
    assert "7E1#0322F190CCCCCCCC" in canroute("explain", recipe, "tester", "0011#22F190").stdout
    assert "no entry of 'isotp' has this address" in canroute("explain", recipe, "tester", "0012#22F190").stdout


def test_replay_runs_in_virtual_time_and_accounts_for_every_message(canroute, tmp_path):
    (tmp_path / "x.yaml").write_text(configuration(entry(keys="rules: [match: {data: '22'}]")))
    log = "(1) can1 7E0#021101\n(2) can1 7E0#0322F190\n(2.01) can0 7E8#100862F190010203\n(2.5) can0 7E8#210405\n"
    result = canroute("replay", "x.yaml", "-", "--linger", "2s", stdin=log)
    assert result.stdout.splitlines()[2:] == [
        "(0000000002.040000) shop 7E8#037F2278CCCCCCCC",
        "(0000000002.500000) shop 7E8#100862F190010203",
    ]
    assert (
        "isotp: failures flow_control_timeout 1, requests forwarded 1, requests refused 1, responses forwarded 1, "
        "responses pending 1" in result.stderr
    )


def test_analyze_counts_a_diagnostic_frame_that_blocks_the_controller(canroute):
    def bound(isotp):
        text = PORTS + isotp + "periodic: [{to: car, every: 10ms, frame: '080#'}]"
        return json.dumps(json.loads(canroute("analyze", "-", "--json", stdin=text).stdout))

    assert "nothing limits how often a tester asks" in bound("isotp:\n" + entry()) and "tester asks" not in bound("")
