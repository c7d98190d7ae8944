"""The commands that write a configuration: import cangw, and bridge --print-config."""
import pytest
import yaml


def test_a_listing_becomes_readable_yaml(canroute):
    listing = "cangw -A -s can0 -d can1 -e -m SET:IL:333.4.1122334455667788 -f 123:C00007FF # 12 handled 0 dropped 0 deleted\n"
    assert yaml.safe_load(canroute("import", "cangw", stdin=listing).stdout) == {
        "ports": {name: {"type": "socketcan", "interface": name} for name in ["can0", "can1"]},
        "routes": [
            {
                "from": "can0",
                "to": "can1",
                "rules": [
                    {"match": {"id": 0x123, "remote": False, "fd": False}, "do": [{"set_id": 0x333}, {"set_length": 4}]}
                ],
            }
        ],
    }


def test_a_script_is_followed_through_flush_delete_and_replace(canroute):
    script = """#!/bin/sh
modprobe can-gw
cangw -A -s a -d gone; cangw -F
sudo /usr/bin/cangw -Ae -sa -d deleted && cangw -D -s a -d deleted
cangw -A -s a -d b -u 7 -m "SET:I:1.0.0000000000000000"
cangw -A -s a -d b -u 7 -t -l 1 \\
      -m "SET:I:2.0.0000000000000000"
cangw -A -s a -d c -f 123:FFFFFFFF
""".replace(
        "\n", "\r\n"
    )
    result = canroute("import", "cangw", stdin=script.encode("utf-16"))
    assert [route["rules"][0]["do"] for route in yaml.safe_load(result.stdout)["routes"]] == [
        [{"set_id": 2}, {"set_remote": False}]
    ]
    assert [line.split(": ")[0][-1] + line.split(" ")[1] for line in result.stderr.splitlines()] == [
        "2ignored",
        "6-t",
        "6-l",
        "8the",
    ]
    canroute("check", "-", stdin=result.stdout)


@pytest.mark.parametrize(
    "text, message",
    [
        ("", ":1: there is no cangw rule"),
        ("\ncangw -A -s can0", ":2: a rule needs -s SOURCE and -d DESTINATION"),
        ("cangw -A -s a -d b -m SET:I:1.0.00", ":1: -m takes OP:ILD:ID.DLC.DATA"),
        ("cangw -A -s $IN -d b", ":1: this uses the shell's variables"),
    ],
)
def test_a_bad_rule_is_refused_with_its_line(canroute, text, message):
    result = canroute("import", "cangw", stdin=text, status=2)
    assert message in result.stderr and result.stdout == ""


@pytest.mark.parametrize(
    "endpoint, port",
    [
        ("udp://lab.example:20000", {"type": "udp", "peer": "lab.example:20000", "listen": "0.0.0.0:20000"}),
        (
            "udp://127.0.0.1:1?listen=127.0.0.1:2&queue.size=9",
            {"type": "udp", "peer": "127.0.0.1:1", "listen": "127.0.0.1:2", "queue": {"size": 9}},
        ),
        ("udp-listen://[::1]", {"type": "udp", "listen": "[::1]", "learn": True}),
        ("tcp://lab.example", {"type": "tcp", "connect": "lab.example"}),
        (
            "socketcand://lab.example/body",
            {"type": "tcp", "connect": "lab.example", "protocol": "socketcand", "bus": "body"},
        ),
        (
            "socketcand-listen://127.0.0.1",
            {"type": "tcp", "listen": "127.0.0.1", "protocol": "socketcand", "bus": "can0"},
        ),
        ("/dev/ttyACM0?bitrate=500k", {"type": "serial", "device": "/dev/ttyACM0", "bitrate": "500k"}),
        ("simulated://125k", {"type": "simulated", "bitrate": "125k"}),
        ("record://a #b.log", {"type": "log", "record": "a #b.log"}),
    ],
)
def test_each_endpoint_stands_for_a_port(canroute, endpoint, port):
    text = canroute("bridge", "can0", endpoint, "--id", "0x100-0x1FF", "--print-config").stdout
    assert list(yaml.safe_load(text)["ports"].values()) == [{"type": "socketcan", "interface": "can0"}, port]
    assert yaml.safe_load(text)["routes"][0]["rules"] == [{"match": {"id": ["0x100-0x1FF"]}}]


def test_a_bad_bridge_is_refused(canroute):
    assert "two endpoints" in canroute("bridge", "can0", status=2).stderr
    assert "did you mean 'udp'?" in canroute("bridge", "can0", "upd://host", status=2).stderr
    assert "such as udp://host:1" in canroute("bridge", "can0", "host:1", status=2).stderr
    assert "did you mean 'bitrate'?" in canroute("bridge", "can0", "can1?bitrat=1M", status=2).stderr
    assert "hex or decimal" in canroute("bridge", "can0", "can1", "--id", "100", status=2).stderr
