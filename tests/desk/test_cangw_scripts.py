"""import cangw on shell scripts. What it imports is compared with what bash runs."""
import subprocess

import pytest
import yaml

ADD = "cangw -A -s a -d "
CERTAIN = {
    "quoted": f'echo "first; {ADD}x"\necho \'one\n{ADD}y\'\nprintf "%s\\n" {ADD}z\n{ADD}"b"\'c\'\\d',
    "redirected": f"{ADD}b >/dev/null 2>&1\n2>>log {ADD}c &>log </dev/null\n{ADD}d>log",
    "trap": f"undo() {{ cangw -F; }}\ntrap undo INT\ntrap 'echo bye; cangw -D -s a -d b' TERM\n{ADD}b",
    "guards": f'set -e\nif [ "$(echo ")")" != ")" ]; then\n exit 1\nfi\n[[ 1 < 2 && x =~ (x|y) ]] || exit\n'
    f"cangw -F || true\n{ADD}b || {{ echo failed; exit 1; }}\nif ! {ADD}c; then echo no; fi",
    "chains": f"sleep 0 && {ADD}b &&\n {ADD}c; ({ADD}d); {{ {ADD}e; }} | cat",
    "functions": f"unused() {{ {ADD}x; }}\nfunction up {{\n {ADD}b\n return\n {ADD}y\n}}\nmain() {{ up; up; }}\n{ADD}c\nmain",
    "function-named-up": f"up() {{ $SUDO {ADD}b; }}\nup now",
    "exit": f"{ADD}b\nexit 0\n{ADD}x",
    "other-commands": f"CANGW=/usr/bin/cangw\nlist=(1 2)\nfor ((i=0; i<2; i++)); do :; done\ncommand -v cangw\n"
    f"case x in (a|b) echo;; *) cangw -L;; esac\ncat <<-'E'\n\tdon't\n\tE\nLANG=C {ADD}b # {ADD}x\n# {ADD}y",
}


def imported(canroute, script):
    return [route["to"] for route in yaml.safe_load(canroute("import", "cangw", stdin=script).stdout)["routes"]]


@pytest.mark.parametrize("name", CERTAIN)
def test_the_rules_are_those_that_bash_adds(canroute, tmp_path, name):
    stand_in = 'cangw() { [ "$1" != -A ] || echo "$5" >>added; }\n'
    subprocess.run(["bash", "-c", stand_in + CERTAIN[name]], cwd=tmp_path, capture_output=True, check=True)
    assert imported(canroute, CERTAIN[name]) == (tmp_path / "added").read_text().split()


@pytest.mark.parametrize(
    "script",
    [
        "sudo\u00a0cangw\u00a0-A\u202f-s a -d\u00a0b\u200b\u00a0",
        f"$ sudo -E {ADD}b",
        f"root@pi:~# {ADD}b",
        f"[me@pi ~]$ sudo -u root /usr/bin/{ADD}b",
        f"[Service]\nExecStart=-/usr/bin/{ADD}b\nExecStop=/usr/bin/cangw -F",
        f"iface a inet manual\n  post-up {ADD}b\n  pre-down cangw -F",
    ],
)
def test_a_rule_is_found_where_people_keep_and_copy_it(canroute, script):
    assert imported(canroute, script) == ["b"]


@pytest.mark.parametrize(
    "script, lines, cause",
    [
        (f"if [ -e x ]; then\n{ADD}b\nelse\n{ADD}c\nfi", [3, 5], "inside 'if'"),
        (f"for i in 1 2; do\n{ADD}b\ndone", [3], "inside a loop"),
        (f"case $1 in\nstart) {ADD}b;;\nstop) cangw -F;;\nesac", [3, 4], "inside 'case'"),
        (f"ip link show a && {ADD}b", [2], "behind a test"),
        (f"false || {ADD}b", [2], "behind '||'"),
        (f"[ -e x ] && exit 0\n{ADD}b", [3], "behind an 'exit'"),
        (f"up() {{ {ADD}b; }}\n[ -e x ] && up", [2], "behind a test"),
        (f'up() {{ {ADD}b; }}\n"$@"', [2], "called indirectly"),
        (f"trap '{ADD}b' HUP", [2], "in a trap"),
        (f"sh -c '{ADD}b'\nssh host {ADD}b\necho {ADD}b | sh\nx=$({ADD}b)", [2, 3, 4, 5], "cannot tell"),
        (f"sh <<E\n{ADD}b\nE", [3], "cannot tell"),
        (f'run() {{ "$@"; }}\nrun {ADD}b', [3], "cannot tell"),
        (f"late\nlate() {{ {ADD}b; }}", [3], "in a function"),
        ("$CANGW -A -s a -d b", [2], "cannot tell"),
        (f"{ADD}can{{0,1}}", [2], "variables or patterns"),
        (f"{ADD}b\n  -f 123:7FF", [3], "continues the line above"),
        (f'echo "open\n{ADD}b', [2], "never closed"),
        (f"if true; then\n{ADD}b", [2], "lacks its 'fi'"),
        pytest.param("{ " * 10_000, [2], "nest more than 32", id="braces"),
        pytest.param("$(" * 10_000, [2], "nest more than 32", id="expansions"),
        ("f() { f; f; }; f", [2], "more than 32 deep"),
        pytest.param("".join(f"f{i}() {{ f{i + 1}; f{i + 1}; }};" for i in range(30)) + "f0", [2], "MiB", id="calls"),
    ],
)
def test_what_is_not_certain_is_refused_by_line(canroute, script, lines, cause):
    result = canroute("import", "cangw", stdin=f"{ADD}first\n{script}", status=2)
    assert result.stdout == "" and [int(line.split(":")[1]) for line in result.stderr.splitlines()] == lines
    assert all(cause in line for line in result.stderr.splitlines())


def test_each_rule_that_is_left_out_is_named(canroute):
    script = f"{ADD}b\n# {ADD}x\necho {ADD}x\nf() {{ {ADD}x; }}\n. ./more-rules\nexit\n{ADD}x"
    remarks = canroute("import", "cangw", stdin=script).stderr.splitlines()
    assert sorted(int(line.split(":")[1]) for line in remarks) == [2, 3, 4, 5, 7]
