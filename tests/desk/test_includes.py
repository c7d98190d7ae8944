"""`include`, and environment variables in values."""
import os

import pytest

PORTS = "ports: {a: {type: simulated}, b: {type: simulated}}\n"


@pytest.fixture
def files(tmp_path):
    def write(texts):
        for name, text in texts.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())

    return write


def test_included_files_add_ports_routes_and_tests_with_paths_of_their_own(canroute, files):
    files(
        {
            "etc/main.yaml": "version: 1\nInclude: [ports.yaml, d/*.yaml]\ntests: [{in: a 100#, out: [b 101#, c 102#]}]",
            "etc/ports.yaml": ("version: 1\r\n" + PORTS).encode("utf-16"),
            "etc/d/1.yaml": "routes: [{from: a, to: b, rules: [do: {lua: next.lua}]}]",
            "etc/d/next.lua": "function on_frame(frame) frame.id = frame.id + 1 end",
            "etc/d/2.yaml": "include: ../more/c.yaml\nRoutes: [{from: a, to: c, rules: [do: {set_id: 0x102}]}]",
            "etc/d/3.yaml": "# Nothing yet.\n",
            "etc/d/.#1.yaml": "an editor's lock",
            "etc/more/c.yaml": "ports: {c: {type: simulated}}\nroutes:\n",
        }
    )
    assert "3 ports, 2 routes, 1 test passed" in canroute("check", "etc/main.yaml").stdout
    assert "(etc/d/2.yaml:2)" in canroute("explain", "etc/main.yaml", "a", "100#").stdout


@pytest.mark.parametrize(
    "part, error",
    [
        ("\nroutes: [{from: a, to: bb}]", "part.yaml:2:24: "),
        ("\n\nroutes: [{from: a", "part.yaml:3:"),
        ("\troutes: []", "part.yaml:1:1: YAML does not allow a tab"),
        ("rutes: []", "part.yaml:1:1: unknown key 'rutes'"),
        ("\nports: {b: {type: simulated}}", "main.yaml:3:31: 'b' is already set on line 2 of part.yaml"),
        ("monitor: off", "main.yaml:2:1: 'monitor' is already set on line 1 of part.yaml"),
        ("ports: [c]", "has another form on line 1 of part.yaml"),
        ("- from: a", "part.yaml:1:1: an included file has the keys of a configuration"),
        ("include: main.yaml", "part.yaml:1:10: 'main.yaml' is part of the configuration already"),
        ("include: missing.yaml", "part.yaml:1:10: "),
        ("include: missing/*.yaml", "part.yaml:1:10: cannot read the folder 'missing'"),
        ("include: pipe", "part.yaml:1:10: 'pipe' is not a regular file"),
        ("environment: true", "part.yaml:1:1: 'environment' belongs in the main file"),
        ("routes: [{from: a, to: b, rules: [do: {lua: 'x = = 1 ()'}]}]", "part.yaml:1: "),
    ],
)
def test_an_error_names_the_right_file_and_line(canroute, files, tmp_path, part, error):
    os.mkfifo(tmp_path / "pipe")
    files({"main.yaml": "include: part.yaml\nmonitor: off\n" + PORTS, "part.yaml": part})
    assert error in canroute("check", "main.yaml", status=2).stderr


def test_files_nest_only_so_deep(canroute, files):
    files({f"{depth}.yaml": f"include: {depth + 1}.yaml" for depth in range(20)})
    assert (
        "8.yaml:1:10: files include each other more than 8 levels deep" in canroute("check", "0.yaml", status=2).stderr
    )


@pytest.mark.parametrize(
    "written, value, name",
    [
        ("${SITE}", "north", "north"),
        ("${SITE:-home}-${SITE:-}x", None, "home-x"),
        ("${SITE:-home}", "", "home"),
        ("$${SITE} costs $5", "north", "${SITE} costs $5"),
        ("${SITE}", "x', to: a, y: '${PATH}", "x', to: a, y: '${PATH}"),
    ],
)
def test_a_variable_fills_a_value_and_nothing_else(canroute, files, monkeypatch, written, value, name):
    monkeypatch.delenv("SITE", raising=False) if value is None else monkeypatch.setenv("SITE", value)
    routes = f"routes: [{{name: '{written}', from: a, to: b}}]"
    files({"main.yaml": "environment: true\ninclude: ${PART:-part}.yaml\n" + PORTS, "part.yaml": routes})
    assert f"route {name}\n" in canroute("explain", "main.yaml", "a", "100#").stdout


@pytest.mark.parametrize(
    "route, error",
    [
        ("{name: '${NOT_SET}'}", "3:17: the variable NOT_SET is not set"),
        ("{name: '${SITE-x}'}", "3:17: write a variable as"),
        ("{'${PATH}': 1}", "not in a key"),
        ("{name: ${PATH}}", "put a value with ${NAME} in quotes"),
    ],
)
def test_a_variable_that_cannot_be_filled_in_is_an_error(canroute, route, error):
    assert error in canroute("check", "-", stdin=f"environment: true\n{PORTS}routes: [{route}]", status=2).stderr


def test_without_the_key_a_file_means_what_it_meant(canroute, files):
    files({"c.yaml": PORTS + "routes: [{name: '${PATH}', from: a, to: b}]"})
    assert "route ${PATH}\n" in canroute("explain", "c.yaml", "a", "100#").stdout
    assert "add 'environment: true'" in canroute("check", "c.yaml").stderr
