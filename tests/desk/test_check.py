"""canroute check: every mistake gets its place, its cause, and what to write."""
import json

import jsonschema
import pytest
import yaml

from harness import ROOT

PORTS = "ports:\n  a: {type: socketcan, interface: can0}\n  b: {type: socketcan, interface: can1}\n"
EXAMPLES = sorted((ROOT / "config/examples").glob("*.yaml"))
SHIPPED = sorted(path for path in (ROOT / "packaging").rglob("*.yaml") if "\nports:" in path.read_text())


def rules(*lines):
    return PORTS + "routes:\n- from: a\n  to: b\n  rules:\n" + "".join(f"  - {line}\n" for line in lines)


def port(text):
    return f"ports:\n  p: {{{text}}}\n"


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "1:1: the file is empty"),
        ("ports:\n\ta: 1", "2:1: YAML does not allow a tab"),
        (PORTS + "rutes: []", "4:1: unknown key 'rutes' in the configuration; did you mean 'routes'?"),
        (PORTS + "  a: {type: simulated}", "4:3: duplicate key 'a': it is already set on line 2"),
        (PORTS + "---\nroutes: []", "5:1: a second YAML document"),
        (PORTS + "routes: [{from: a, to: bb}]", "4:24: unknown port 'bb'; did you mean 'b'?"),
        (PORTS + "routes: [{from: a}]", "4:10: a route needs either"),
        (PORTS + "version: 2", "4:10: this canroute reads version 1"),
        (
            port("type: socketcan, interfce: can0"),
            "2:24: unknown key 'interfce' in a socketcan port; did you mean 'interface'?",
        ),
        (port("type: tcp, listen: localhost") + "  q: {type: tcp, listen: 127.0.0.1}", "3:6: port p listens on"),
        (port("type: sockcan"), "2:13: 'sockcan' is not possible here; did you mean 'socketcan'?"),
        (port("type: simulated, queue: {max_age: 100}"), "2:41: a time needs a unit; write 100ms or 100s"),
        (port("type: simulated, bitrate: fast"), "2:33: 'fast' is not a bit rate"),
        (port("type: simulated, play: nothing.log"), "2:30: cannot read nothing.log: No such file"),
        (port("type: udp, listen: '0.0.0.0:1'"), "2:6: a udp port needs 'peer"),
        (
            port("type: tcp, listen: '::1:20000'"),
            "2:26: '::1:20000' is not HOST:PORT; write an IPv6 address in brackets",
        ),
        (port("type: tcp, connect: 'host:70000'"), "2:27: 'host:70000' needs a port from 1 to 65535"),
        (port("type: tcp, connect: host, tls: {}"), "2:38: 'tls' needs 'ca'"),
        (port("type: serial, device: /dev/tty, bitrate: 750k"), "2:48: SLCAN can set"),
        (rules("match: {id: 123}"), "8:17: 123 could be hex or decimal; write 0x123 for hex, or 0x7B for decimal 123"),
        (rules("match: {id: !0x100 }"), "8:17: YAML reads '!' as a tag"),
        (rules("match: {data: 'F'}"), "8:19: 'F' is not bytes"),
        (rules("do: {set_idd: 0x1}"), "8:10: unknown action 'set_idd'; did you mean 'set_id'?"),
        (rules("do: {set_id: 0x20000000}"), "8:18: '0x20000000' does not fit 29 bits"),
        (rules("do: [drop, forward]"), "8:16: nothing can follow 'drop'"),
        (rules("do: {set_byte: {index: 0, value: 256}}"), "8:38: 256 is out of range"),
        (rules("{match: {id: 0x700-0x7FF}, do: {shift_id: 0x100}}"), "8:47: for 0x700-0x7FF, the result does not fit"),
        (
            rules("{match: {id: 0x18DA10F1}, do: {set_format: standard}}"),
            "8:48: for 0x18DA10F1, the result does not fit",
        ),
        (
            rules("{match: {length: 2}, do: {set_byte: {index: 2, value: 0}}}"),
            "8:49: this needs 3 bytes, but the frame has at most 2",
        ),
        (
            rules("{match: {fd: false}, do: {set_length: 12}}"),
            "8:30: the result is a classic frame of more than 8 bytes",
        ),
        (rules("{match: {remote: true}, do: to_fd}"), "8:33: the result is a remote FD frame"),
        (rules("do: {set_length: 10}"), "8:22: no frame has 10 bytes; the next FD length is 12"),
        (rules("do: {lua: missing.lua}"), "8:15: cannot read missing.lua"),
        (rules("do: {set_signal: {Speed: 1}}"), "8:23: unknown signal 'Speed'"),
        (rules("do: {cyclic: {every: 1s}}"), "8:18: 'cyclic' needs 'timeout'"),
        (
            rules("do: forward") + "tests: [{in: a 100#01, out: b 100#02}]",
            "9:29: test 1 failed: b sent 100#01 at 0.000000, not 100#02",
        ),
        (
            rules("match: {id: 0x1}") + "tests: [{in: a 100#01, out: b 100#01}]",
            "9:29: test 1 failed: b did not send 100#01",
        ),
        (
            rules("do: forward") + "tests: [{in: a 100#01, out: []}]",
            "9:9: test 1 failed: b sent 100#01 at 0.000000, which is not expected",
        ),
    ],
    ids=lambda value: value[-30:],
)
def test_a_mistake_gets_one_error_at_its_place(canroute, tmp_path, text, message):
    (tmp_path / "c.yaml").write_text(text)
    errors = canroute("check", "c.yaml", status=2).stderr.splitlines()
    assert len(errors) == 1 and errors[0].startswith("c.yaml:" + message), errors


@pytest.mark.parametrize(
    "text, message",
    [
        (
            rules("match: {id: 0x100-0x17F}", "match: {id: 0x180-0x1FF}", "match: {id: 0x170-0x190, data: '01'}"),
            "10:5: warning: this rule can never match",
        ),
        (rules("do: forward", "match: {id: 0x100}"), "9:5: warning: this rule can never match"),
        (rules("match: {id: 0x100, format: extended}"), "8:5: warning: this rule can never match: its conditions"),
        (
            rules("{match: {id: 0x100}, do: {set_id: 0x300}}", "{match: {id: 0x200}, do: {shift_id: 0x100}}"),
            "9:5: warning: two sources send 0x300 on port b",
        ),
        (
            rules("{match: {id: [0x100, 0x200]}, do: {set_id: 0x300}}"),
            "8:5: warning: this rule sends 2 different ids as 0x300",
        ),
        (rules("do: [checksum: {type: xor}, xor: '01']"), "8:33: warning: 'xor' comes after the checksum"),
        (rules("{match: {id: 0x100}, do: drop}"), "8:3: warning: every rule drops"),
        (PORTS + "routes:\n- {from: a, to: b}\n- between: [a, b]", "6:3: warning: the route on line 5 also sends"),
        (rules("do: forward").replace("can1}", "can1, read_only: true}"), "6:7: warning: port b only listens"),
        (PORTS.replace("can1", "can0"), "3:6: warning: ports a and b are both on the interface can0"),
        (
            port("type: tcp, listen: 0.0.0.0") + "routes: [{from: p, to: p}]",
            "2:6: warning: anyone who can reach 0.0.0.0:20000",
        ),
        (
            port("type: udp, listen: '[::]', learn: true") + "routes: [{from: p, to: p}]",
            "2:6: warning: anyone who can reach [::]:20000",
        ),
    ],
    ids=lambda value: value[-30:],
)
def test_a_doubtful_configuration_passes_with_one_warning(canroute, text, message):
    warnings = canroute("check", "-", stdin=text).stderr.splitlines()
    assert len(warnings) == 1 and warnings[0].startswith("(stdin):" + message), warnings


def test_a_guarded_listener_gets_no_warning(canroute):
    assert (
        canroute(
            "check", "-", stdin=port("type: tcp, listen: 0.0.0.0, allow: 192.0.2.0/24") + "routes: [{from: p, to: p}]"
        ).stderr
        == ""
    )


def test_every_error_is_reported_in_one_run(canroute):
    text = rules("match: {id: 123}", "do: [{set_id: x}, nothing]").replace("can1}", "can1, in_flight: 0, bitrate: 1}")
    assert [line.split(":")[1] for line in canroute("check", "-", stdin=text, status=2).stderr.splitlines()] == [
        "3",
        "3",
        "8",
        "9",
        "9",
    ]


def test_anchors_merge_keys_and_other_letter_case_work(canroute):
    text = """
x-bus: &bus {Type: SocketCAN, interface: can0, bitrate: 1M}
PORTS:
  a: *bus
  b: {<<: *bus, interface: can1, bitrate: 125K}
routes: [{between: [a, b], rules: [{match: {ID: [7df, 0X123]}, do: Forward}]}]
tests: [{in: a 123#1122334455667788, out: (0.000896) b 123#1122334455667788}]
"""
    assert "1 test passed" in canroute("check", "-", stdin=text).stdout


@pytest.mark.parametrize(
    "text, message",
    [
        ("a: " + "[" * 1_000_000, "nested more than 40 levels"),
        ("".join(" " * depth + "a:\n" for depth in range(100)), "nested more than 40 levels"),
        (
            "x0: &x0 [a]\n" + "".join(f"x{n + 1}: &x{n + 1} [{f'*x{n}, ' * 9}]\n" for n in range(30)),
            "once its aliases are expanded",
        ),
        ("a: &a [*a]", "names a node that contains it"),
        ("#" * 5_000_000, "larger than the limit of 4 MiB"),
        ("ports:\0", "not a text file"),
    ],
    ids=["brackets", "indentation", "aliases", "cycle", "size", "binary"],
)
def test_a_file_past_the_limits_is_refused(canroute, text, message):
    assert message in canroute("check", "-", stdin=text, status=2).stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_as_windows_saves_them_give_the_same_result(canroute, tmp_path, encoding):
    for path in (ROOT / "config/examples").iterdir():
        comment = {".lua": "-- 90 °C\n\n", ".yaml": "# 90 °C\n\n", ".dbc": "\n"}[path.suffix]
        (tmp_path / path.name).write_bytes((comment + path.read_text()).replace("\n", "\r\n").encode(encoding))
    for name in ["engine-swap.yaml", "odometer.yaml"]:
        assert "passed" in canroute("check", name).stdout


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_each_example_passes_its_own_tests_and_is_in_the_cookbook(canroute, path):
    result = canroute("check", path)
    assert "passed" in result.stdout and result.stderr == ""
    assert path.name in (ROOT / "docs/cookbook.md").read_text()


def test_the_schema_accepts_every_example_and_refuses_mistakes(canroute):
    schema = json.loads(canroute("schema").stdout)
    jsonschema.Draft7Validator.check_schema(schema)
    validator = jsonschema.Draft7Validator(schema)
    for path in EXAMPLES + SHIPPED:
        validator.validate(yaml.safe_load(path.read_text()))
    for text in [
        PORTS + "rutes: []",
        port("type: udp, interface: can0"),
        rules("do: set_id"),
        rules("deadline: 5"),
        rules("match: {idd: 1}"),
    ]:
        assert not validator.is_valid(yaml.safe_load(text)), text


def test_usage_mistakes_exit_with_2(canroute):
    assert "did you mean 'check'?" in canroute("chek", status=2).stderr
    assert "CONFIG is required" in canroute("run", status=2).stderr
    assert "cannot read nothing.yaml" in canroute("run", "nothing.yaml", status=2).stderr
    assert "Subcommands" in canroute(status=2).stderr
    assert "replay" in canroute("--help").stdout
    assert canroute("--version").stdout.startswith("canroute 1.")


def test_buses_of_one_ethernet_tunnel_need_the_same_mtu(canroute):
    port = "{type: ethernet, interface: eth0, peer: '02:00:00:00:00:02', bus: %d, mtu: %d}"
    text = f"ports:\n  a: {port % (1, 500)}\n  b: {port % (2, 600)}\n"
    assert "other settings" in canroute("check", "-", stdin=text, status=2).stderr
