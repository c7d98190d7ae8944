"""The metrics, the alerts and the dashboard, through the real Prometheus."""
import json
import re
import shutil
import subprocess
import urllib.parse
import urllib.request

import yaml

from harness import ROOT, free_port, skip, wait_until
from harness.manual import blocks

ALERTS = ROOT / "packaging/prometheus/alerts.yml"
DASHBOARD = ROOT / "packaging/grafana/canroute.json"
ONLY_WITH_CAN_GW = {"canroute_offload_active", "canroute_offload_frames_total"}  # See kernel/test_offload.py.
SCRIPTED = r"""
  - name: 'a "name" with \ and {}'
    from: car
    to: []
    multi_frame: j1939
    rules: [do: {lua: 'function on_frame(f) can.count("frames") can.gauge("last", f.id) end'}]
periodic: [{to: cabin, message: Engine, every: 1s, signals: {Rpm: car.Engine.Rpm}}]
isotp:
  - client: {port: car, request: 0x7DF, response: 0x7E8}
    server: {port: ecu, request: 0x7E0, response: 0x7E8}
"""


def promtool(*arguments, stdin="", status=0):
    result = subprocess.run(["promtool", *arguments], input=stdin, capture_output=True, text=True, timeout=60)
    assert result.returncode == status, result.stdout + result.stderr
    return result.stdout + result.stderr


def test_the_metrics_are_clean_and_each_is_documented(demo):
    assert promtool("check", "metrics", stdin=demo(SCRIPTED).get("/metrics")[1]) == ""
    gateway = demo(SCRIPTED, faults=True)
    wait_until(lambda: gateway.metric("path_round_trip_seconds") and gateway.metric("tunnel_delay_seconds_count"))
    text = gateway.get("/metrics")[1]
    assert [route["messages"]["no_room"] for route in gateway.status()["routes"] if "messages" in route] == [0]
    # "Error counter" is CAN's own term, and the name is part of the contract.
    assert (
        promtool("check", "metrics", stdin=text, status=3)
        == "canroute_bus_error_counter metric name should not include type 'counter'\n"
    )
    assert set(re.findall(r"# TYPE (\w+)", text)) | ONLY_WITH_CAN_GW == set(
        re.findall(r"`((?:canroute|process)_\w+)`", (ROOT / "docs/metrics.md").read_text())
    )


def test_the_manuals_scrape_configuration_is_valid(tmp_path):
    shutil.copy(ALERTS, tmp_path)
    (tmp_path / "prometheus.yml").write_text(blocks(ROOT / "docs/monitoring.md", "yaml")[1][1])
    assert "FAILED" not in promtool("check", "config", tmp_path / "prometheus.yml")


def test_each_alert_has_a_test_and_says_what_to_do():
    cases = ROOT / "tests/monitoring/alerts_test.yml"
    assert "SUCCESS" in promtool("test", "rules", cases)
    for rule in yaml.safe_load(ALERTS.read_text())["groups"][0]["rules"]:
        assert rule["annotations"]["action"] and rule["alert"] in cases.read_text()


def test_every_panel_gets_data_and_every_alert_names_real_metrics(demo, spawn, tmp_path):
    gateway, port = demo(SCRIPTED, faults=True), free_port()
    (tmp_path / "prometheus.yml").write_text(
        json.dumps(
            {
                "scrape_configs": [
                    {
                        "job_name": "canroute",
                        "scrape_interval": "1s",
                        "static_configs": [{"targets": [gateway.address]}],
                    }
                ]
            }
        )
    )
    spawn(
        "prometheus",
        f"--config.file={tmp_path}/prometheus.yml",
        f"--storage.tsdb.path={tmp_path}/tsdb",
        f"--web.listen-address=127.0.0.1:{port}",
        stderr=subprocess.DEVNULL,
    )

    def has_data(query):
        query = (
            query.replace("$instance", gateway.address)
            .replace("$port", "(car|cabin|uplink|downlink|box)")
            .replace("$__rate_interval", "1m")
        )
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                f"http://127.0.0.1:{port}/api/v1/query?query={urllib.parse.quote(query)}"
            ) as answer:
                return any(sample["value"][1] != "NaN" for sample in json.load(answer)["data"]["result"])
        except OSError:
            return False

    wait_until(lambda: has_data("count_over_time(canroute_tunnel_round_trip_seconds[1m]) > 1"), 60)
    dashboard = json.loads(DASHBOARD.read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel.get("targets", [])]
    queries += [
        re.fullmatch(r"label_values\((.*), \w+\)", variable["query"])[1]
        for variable in dashboard["templating"]["list"][1:]
    ]
    queries += re.findall(r"canroute_\w+", ALERTS.read_text())
    queries = [query for query in queries if not ONLY_WITH_CAN_GW & set(re.findall(r"\w+", query))]
    assert len(queries) > 30 and [query for query in queries if not has_data(query)] == []


def test_the_dashboard_is_what_its_generator_prints():
    assert subprocess.check_output([DASHBOARD.with_name("make_dashboard.py")], text=True) == DASHBOARD.read_text()


def test_the_dashboard_has_the_types_of_grafanas_schema_package(build):
    """TypeScript checks the JSON as a literal, so an unknown key or a wrong value is an error."""
    folder = build / "grafana-schema"
    shutil.copytree(ROOT / "tests/monitoring/grafana", folder, dirs_exist_ok=True)
    if (
        not shutil.which("npm")
        or subprocess.run(
            ["npm", "install", "--silent", "--ignore-scripts", "--no-audit", "--prefer-offline"], cwd=folder
        ).returncode
    ):
        skip("npm cannot install Grafana's schema package")
    dashboard = json.loads(DASHBOARD.read_text())
    literals = [("Dashboard", dashboard)] + [
        (panel["type"].title(), panel["options"]) for panel in dashboard["panels"] if "options" in panel
    ]
    (folder / "dashboard.ts").write_text(
        (folder / "types.ts").read_text()
        + "".join(
            f"export const value{number}: Plain<{kind}> = {json.dumps(value, indent=1)};\n"
            for number, (kind, value) in enumerate(literals)
        )
        + '// @ts-expect-error\nexport const wrong: Plain<Dashboard> = {"schemaVersion": 1, "panels": [{"type": "row", "gridPos": {"x": "0"}}]};\n'
    )
    result = subprocess.run(
        ["node_modules/.bin/tsc", "--noEmit", "--strict", "--skipLibCheck", "dashboard.ts"],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout
