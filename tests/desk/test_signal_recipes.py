"""The recipes for composed messages, with canmatrix encoding both what goes in and what must come out."""
import functools
import operator
import random

import canmatrix.formats

from harness import ROOT

EXAMPLES = ROOT / "config/examples"


def encoder(name):
    database = canmatrix.formats.loadp_flat(str(EXAMPLES / name))

    def encode(message, **values):
        frame = database.frame_by_name(message)
        signals = {name: frame.signal_by_name(name) for name in values}
        raw = {name: round((values[name] - float(one.offset)) / float(one.factor)) for name, one in signals.items()}
        return frame.encode(raw).hex().upper()

    return encode


def replay(canroute, recipe, lines, linger):
    output = canroute("replay", EXAMPLES / recipe, "-", "--linger", linger, stdin="\n".join(lines)).stdout
    return [line.split()[2] for line in output.splitlines()]


def test_two_batteries(canroute):
    encode, dice = encoder("battery.dbc"), random.Random(1)
    for _ in range(20):
        volts, limits, amperes, degrees, level = (
            [dice.randrange(low, high, 2) * step for _ in range(2)]
            for low, high, step in [
                (4000, 5800, 0.01),
                (0, 2000, 0.1),
                (-2000, 2000, 0.1),
                (-200, 600, 0.1),
                (0, 100, 1),
            ]
        )
        lines = [
            f"(0) {port} {frame}"
            for n, port in enumerate(["left", "right"])
            for frame in [
                "351#" + encode("Limits", ChargeVoltage=56 + n, ChargeCurrent=limits[n]),
                "356#" + encode("Flow", Voltage=volts[n], Current=amperes[n], Temperature=degrees[n]),
                "355#" + encode("Charge", Level=level[n]),
            ]
        ]
        live = [
            "351#" + encode("Limits", ChargeVoltage=56, ChargeCurrent=min(limits)),
            "356#" + encode("Flow", Voltage=sum(volts) / 2, Current=sum(amperes), Temperature=max(degrees)),
            "355#" + encode("Charge", Level=sum(level) / 2),
        ]
        safe = "351#" + encode("Limits", ChargeVoltage=48, ChargeCurrent=0)
        assert replay(canroute, "two-batteries.yaml", lines, "5s") == live * 2 + live[:1] + [safe] * 3


def test_diesel_swap(canroute):
    engine, cluster = encoder("diesel-engine.dbc"), encoder("needle-cluster.dbc")
    for degrees, needle in [(-10, 0), (40, 0), (47, 10), (75, 50), (90, 50), (113, 70), (125, 100), (140, 100)]:
        lines = [
            "(0) engine 0CF00400#" + engine("EEC1", EngineSpeed=1500.25),
            "(0) engine 0CF0040F#" + engine("EEC1", EngineSpeed=1),
            "(0) engine 18FEEE00#" + engine("ET1", CoolantTemperature=degrees),
            "(0) engine 18FEEF00#" + engine("EFLP1", OilPressure=400),
        ]
        values = {"Rpm": 1500.25, "CoolantNeedle": needle, "OilPressure": 58.015, "Overheating": degrees > 112}
        unprotected = [cluster("Gauges", Alive=count, **values) for count in range(2)]
        assert replay(canroute, "diesel-swap.yaml", lines, "200ms") == [
            f"201#{data[:10]}{functools.reduce(operator.xor, bytes.fromhex(data)):02X}" for data in unprotected
        ]


def test_explain_and_analyze_know_a_composed_message(canroute):
    explained = canroute("explain", EXAMPLES / "two-batteries.yaml", "left", "355#5000").stdout
    assert "the composed message charge takes left.Charge.Level: 80 %" in explained
    text = (
        (EXAMPLES / "two-batteries.yaml").read_text().replace("battery.dbc", f"{EXAMPLES}/battery.dbc, bitrate: 500k")
    )
    rows = [
        line.split()
        for line in canroute(
            "analyze", "-", stdin=text.replace("can2,", "can2, dbc_node: Battery,")
        ).stdout.splitlines()
    ]
    assert any("0x351" in row and "100.000" in row for row in rows)  # The least gap, and not the period.
