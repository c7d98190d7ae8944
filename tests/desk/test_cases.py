"""The configurations in tests/cases each show a fault that has been fixed, with the right values in their tests."""
import pytest

from harness import ROOT


@pytest.mark.parametrize("case", sorted((ROOT / "tests/cases").glob("*.yaml")), ids=lambda path: path.stem)
def test_the_case_passes_in_every_run(canroute, case):
    for _ in range(8):
        assert "passed" in canroute("check", case).stdout


def test_a_script_gets_nil_for_a_signal_that_the_frame_does_not_carry(canroute, tmp_path):
    (tmp_path / "x.dbc").write_text(
        'BO_ 256 A: 2 X\n SG_ Speed : 8|8@1+ (1,0) [0|0] "" X\nBO_ 257 B: 1 X\n SG_ Gear : 0|8@1+ (1,0) [0|0] "" X\n'
    )
    text = """ports: {a: {type: simulated, dbc: x.dbc}, b: {type: simulated}}
routes: [{from: a, to: b, rules: [do: {lua: 'function on_frame(f) f:set_byte(0, f:signal("Speed") or 0xEE) end'}]}]
tests: [{in: [a 100#0007, a 100#00, a 101#00, a 102#00], out: [b 100#0707, b 100#EE, b 101#EE, b 102#EE]}]"""
    assert "1 test passed" in canroute("check", "-", stdin=text).stdout
    misspelt = canroute("explain", "-", "a", "100#0007", stdin=text.replace("Speed", "Sped")).stdout
    assert "no message in a DBC file has a signal 'Sped'" in misspelt
