"""The manual and the files beside it say what the program does."""
import re
import subprocess

from harness import ROOT
from harness.manual import PAGES


def test_the_schema_and_the_reference_are_up_to_date(build):
    assert subprocess.run([ROOT / "scripts/update-reference", "--check", build / "canroute"]).returncode == 0


def test_every_link_leads_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
                for title in re.findall(r"^#+ (.*)", path.read_text(), re.M)
            ], anchor


def test_the_shipped_configurations_are_valid(canroute):
    for name in [
        "packaging/canroute.yaml",
        "packaging/demo/demo.yaml",
        "docker/canroute.yaml",
        "tests/deployment/service.yaml",
    ]:
        assert canroute("check", ROOT / name).stderr == ""


def test_completion_and_the_manual_page_have_every_command_and_option(build):
    def complete(*words):
        script = f'. {ROOT}/packaging/completion.bash; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _canroute "$1"; echo "${{COMPREPLY[@]}}"'
        return subprocess.check_output(["bash", "-c", script, "-", build / "canroute", *words], text=True).split()

    page = (ROOT / "packaging/canroute.1").read_text().replace("\\-", "-")
    commands = complete("")[2:]
    assert {"run", "check", "replay", "explain", "decode", "import", "bridge", "status", "dump", "analyze"} <= set(
        commands
    )
    assert complete("replay", "--f") == ["--from"]
    for command in commands:
        synopsis = re.search(rf"^\\fB{command}\\fR.*", page, re.M)[0]
        assert {"--help", *re.findall(r"--[a-z-]+", synopsis)} == set(complete(command, "--"))


def test_the_lua_annotations_name_exactly_what_scripts_get(canroute):
    text = (ROOT / "packaging/canroute.lua").read_text()
    functions = sorted(re.findall(r"^function can\.(\w+)", text, re.M))
    members = re.findall(r"^(?:---@field |function Frame:)(\w+)", text, re.M)
    script = (
        "local names = {} for name in pairs(can) do names[#names + 1] = name end table.sort(names) "
        f'assert(table.concat(names, " ") == "{" ".join(functions)}") local frame = can.frame(1) '
        + "".join(f"_ = frame.{member} " for member in members)
        + "function on_frame() end"
    )
    assert (
        "ok"
        in canroute(
            "check",
            "-",
            stdin=f"ports: {{a: {{type: simulated}}}}\nroutes: [{{from: a, to: a, rules: [do: {{lua: '{script}'}}]}}]",
        ).stdout
    )
    assert len(members) == 19 and all(name in (ROOT / "docs/lua.md").read_text() for name in functions + members)
