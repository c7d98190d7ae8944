#!/usr/bin/python3
"""Prints the Grafana dashboard. canroute.json beside this file is its output."""
import json
from typing import Any

Json = dict[str, Any]
SOURCE = {"type": "prometheus", "uid": "${datasource}"}
GATEWAY = 'instance=~"$instance"'
PORT = GATEWAY + ', port=~"$port"'
AT = "{{instance}} {{port}}"


def rate(metric: str, labels: str = PORT) -> str:
    return f"rate({metric}{{{labels}}}[$__rate_interval])"


def quantile(fraction: float) -> str:
    return f"histogram_quantile({fraction}, sum by (le, instance, route, port, class) ({rate('canroute_latency_seconds_bucket')}))"


def panel(title: str, unit: str, description: str, *queries: tuple[str, str], **defaults: Any) -> Json:
    return {
        "type": "timeseries",
        "title": title,
        "description": description,
        "datasource": SOURCE,
        "fieldConfig": {"defaults": {"unit": unit, **defaults}, "overrides": []},
        "options": {
            "legend": {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []},
            "tooltip": {"mode": "multi", "sort": "desc"},
        },
        "targets": [
            {"refId": chr(ord("A") + i), "datasource": SOURCE, "expr": query, "legendFormat": legend}
            for i, (query, legend) in enumerate(queries)
        ],
    }


def states(title: str, description: str, query: str, legend: str, names: list[tuple[str, str]]) -> Json:
    mapping = {str(value): {"text": text, "color": color, "index": value} for value, (text, color) in enumerate(names)}
    result = panel(title, "none", description, (query, legend), mappings=[{"type": "value", "options": mapping}])
    result["targets"][0]["instant"] = True
    return result | {
        "type": "stat",
        "options": {
            "colorMode": "background",
            "graphMode": "none",
            "justifyMode": "auto",
            "textMode": "value_and_name",
            "orientation": "auto",
            "wideLayout": True,
            "showPercentChange": False,
            "percentChangeColorMode": "standard",
            "reduceOptions": {"calcs": ["lastNotNull"]},
        },
    }


BUS_STATES = [
    ("error_active", "green"),
    ("error_warning", "yellow"),
    ("error_passive", "orange"),
    ("bus_off", "red"),
    ("stopped", "red"),
]
STATE_NUMBER = " or ".join(
    f'(canroute_bus_state{{{PORT}, state="{name}"}} == 1) * {number}' for number, (name, _) in enumerate(BUS_STATES)
)
LATENCY = "{{instance}} {{route}} → {{port}} {{class}}"
LOGARITHMIC = {"scaleDistribution": {"type": "log", "log": 10}}

ROWS = {
    "Is each bus healthy?": [
        states(
            "Ports",
            "A port is down if its interface is missing or bus-off, or if it has no peer.",
            f"canroute_port_up{{{PORT}}}",
            AT,
            [("down", "red"), ("up", "green")],
        ),
        states(
            "Transmission",
            "A stalled port is up but cannot send, usually because no other node acknowledges.",
            f"canroute_port_stalled{{{PORT}}}",
            AT,
            [("sending", "green"), ("stalled", "red")],
        ),
        states(
            "Bus state", "The controller's error state.", f"max by (instance, port) ({STATE_NUMBER})", AT, BUS_STATES
        ),
        panel(
            "Error counters",
            "none",
            "TEC and REC. Warning starts at 96, passive at 128.",
            (f"canroute_bus_error_counter{{{PORT}}}", AT + " {{direction}}"),
            min=0,
        ),
        panel(
            "Bus errors",
            "ops",
            "As the controllers report them.",
            (f"sum by (kind) ({rate('canroute_bus_errors_total')})", "{{kind}}"),
        ),
        panel(
            "Link resets",
            "ops",
            "Restarts after bus-off, and resets that discard frames which nobody acknowledges.",
            (f"sum by (cause) ({rate('canroute_link_resets_total')})", "{{cause}}"),
            (f"sum({rate('canroute_unflagged_state_reports_total')})", "state reports of a PCAN-USB"),
        ),
    ],
    "How loaded is it?": [
        panel(
            "Bus load",
            "percentunit",
            "The average, and the busiest 100 ms of the last minute.",
            (rate("canroute_bus_busy_seconds_total"), AT),
            (f"canroute_bus_load_peak_ratio{{{PORT}}}", AT + " peak"),
            min=0,
        ),
        panel(
            "Frames",
            "pps",
            "In and out of each port.",
            (rate("canroute_frames_received_total"), AT + " in"),
            (rate("canroute_frames_sent_total"), AT + " out"),
        ),
        panel(
            "Queues",
            "none",
            "The frames in each transmit queue, the most that there have been, and the size of the queue.",
            (f"canroute_queue_frames{{{PORT}}}", AT),
            (f"canroute_queue_high_water_frames{{{PORT}}}", AT + " most"),
            (f"canroute_queue_capacity_frames{{{PORT}}}", AT + " size"),
        ),
    ],
    "How late are my frames?": [
        panel(
            "Latency, median",
            "s",
            "From the kernel's receive timestamp to the transmit echo.",
            (quantile(0.5), LATENCY),
            custom=LOGARITHMIC,
        ),
        panel(
            "Latency, 99th percentile",
            "s",
            "A rule's 'class' gives it a line of its own.",
            (quantile(0.99), LATENCY),
            custom=LOGARITHMIC,
        ),
        panel(
            "Missed deadlines",
            "pps",
            "Sent after their rule's deadline, or never.",
            (rate("canroute_deadline_missed_total"), LATENCY),
        ),
    ],
    "Where did the missing ones go?": [
        panel(
            "Dropped at ports",
            "pps",
            "Only the reasons that have ever occurred.",
            (f"{rate('canroute_frames_dropped_total')} and canroute_frames_dropped_total > 0", AT + " {{reason}}"),
        ),
        panel(
            "Route results",
            "pps",
            "What became of the frames that each route saw.",
            (
                f"{rate('canroute_route_frames_total', GATEWAY)} and canroute_route_frames_total > 0",
                "{{instance}} {{route}} {{result}}",
            ),
        ),
        panel(
            "Busiest rules",
            "pps",
            "The top 15.",
            (f"topk(15, {rate('canroute_rule_hits_total', GATEWAY)})", "{{instance}} {{route}} {{rule}}"),
        ),
    ],
    "Routes, offloading and recorders": [
        states(
            "Routes",
            "The file, a command or a script can switch a route off.",
            f"canroute_route_enabled{{{GATEWAY}}}",
            "{{instance}} {{route}}",
            [("off", "gray"), ("on", "green")],
        ),
        states(
            "Offloading",
            "Whether the kernel's can-gw forwards each route that has 'offload'.",
            f"canroute_offload_active{{{GATEWAY}}}",
            "{{instance}} {{route}}",
            [("not offloaded", "orange"), ("in the kernel", "green")],
        ),
        panel(
            "Frames of can-gw jobs",
            "pps",
            "The kernel's own counters for the offloaded routes.",
            (rate("canroute_offload_frames_total", GATEWAY), "{{instance}} {{route}} {{result}}"),
        ),
        panel(
            "Flight recorders",
            "none",
            "The triggers since the start, and the frames that have been written or could not be.",
            (f"canroute_recorder_triggers_total{{{PORT}}}", AT + " trigger: {{cause}}"),
            (f'canroute_recorder_frames_total{{{PORT}, result!="forgotten"}}', AT + " frames: {{result}}"),
        ),
    ],
    "Tunnels": [
        panel(
            "Peers",
            "none",
            "The number of peers that frames are sent to.",
            (f"canroute_tunnel_peers{{{PORT}}}", AT),
            min=0,
        ),
        panel(
            "Round trip",
            "s",
            "To the slowest peer. Over UDP, only between two canroutes.",
            (f"canroute_tunnel_round_trip_seconds{{{PORT}}}", AT),
        ),
        panel(
            "Tunnel events",
            "ops",
            "Datagrams lost, repeated and reordered; peers refused and connected.",
            (f"sum by (event) ({rate('canroute_tunnel_events_total')})", "{{event}}"),
        ),
        panel(
            "Age on arrival",
            "s",
            "The 99th percentile of the time since the first gateway received a frame. Only between two canroutes.",
            (f"histogram_quantile(0.99, {rate('canroute_tunnel_delay_seconds_bucket')})", AT),
            (f"canroute_tunnel_clock_error_seconds{{{PORT}}}", AT + " possible error"),
        ),
    ],
    "Redundant paths": [
        states(
            "Paths",
            "A tunnel is up while any of its paths is.",
            f"canroute_path_up{{{PORT}}}",
            AT + " {{path}}",
            [("down", "red"), ("up", "green")],
        ),
        panel(
            "Round trip of redundant paths",
            "s",
            "A path that is down has no line.",
            (f"canroute_path_round_trip_seconds{{{PORT}}}", AT + " {{path}}"),
        ),
        panel(
            "Loss on redundant paths",
            "ops",
            "Packets that did not arrive by a path. No frame is lost while another path brings its copy.",
            (rate("canroute_path_lost_total"), AT + " {{path}}"),
        ),
        panel(
            "First to arrive",
            "ops",
            "Packets that arrived by this path before any other.",
            (rate("canroute_path_first_total"), AT + " {{path}}"),
        ),
    ],
    "Diagnostics": [
        panel(
            "Requests",
            "reqps",
            "What the rules of each 'isotp' entry made of them.",
            (rate("canroute_isotp_requests_total", GATEWAY), "{{instance}} {{route}} {{result}}"),
        ),
        panel(
            "Responses",
            "ops",
            "Those of the ECUs, and those that the gateway has generated.",
            (rate("canroute_isotp_responses_total", GATEWAY), "{{instance}} {{route}} {{result}}"),
        ),
        panel(
            "Response time, 99th percentile",
            "s",
            "From a whole request to the ECU's final response.",
            (
                f"histogram_quantile(0.99, {rate('canroute_isotp_response_seconds_bucket', GATEWAY)})",
                "{{instance}} {{route}}",
            ),
            custom=LOGARITHMIC,
        ),
        panel(
            "Broken transfers",
            "ops",
            "By the side where the fault lies, and its reason.",
            (f"sum by (side, reason) ({rate('canroute_isotp_failures_total', GATEWAY)})", "{{side}} {{reason}}"),
        ),
    ],
    "Watched values and scripts": [
        states(
            "Composed messages",
            "Not live: a source is silent or has no value, so the message has stopped or carries fallback values.",
            f'canroute_composed_state{{{GATEWAY}, state="live"}}',
            "{{instance}} {{route}}",
            [("not live", "red"), ("live", "green")],
        ),
        panel(
            "Age of watched ids",
            "s",
            "Listed under a port's 'watch'.",
            (f"canroute_id_age_seconds{{{PORT}}}", AT + " {{id}}"),
        ),
        panel(
            "Watched signals",
            "none",
            "Listed under a port's 'watch'.",
            (f"canroute_signal_value{{{PORT}}}", AT + " {{message}}.{{signal}} {{source}}"),
        ),
        panel(
            "Rule events",
            "ops",
            "Lua errors, saturated values, generated frames.",
            (f"sum by (event) ({rate('canroute_route_events_total', GATEWAY)})", "{{event}}"),
            (f"sum by (event) ({rate('canroute_route_messages_total', GATEWAY)})", "messages {{event}}"),
        ),
        panel(
            "Metrics of scripts",
            "none",
            "The rate of each can.count, and the value of each can.gauge.",
            (rate("canroute_script_count_total", GATEWAY), "{{instance}} {{route}} {{name}}/s"),
            (f"canroute_script_value{{{GATEWAY}}}", "{{instance}} {{route}} {{name}}"),
        ),
    ],
    "Process": [
        states(
            "Last reload",
            "After a failed reload, the old configuration keeps running.",
            f"canroute_last_reload_successful{{{GATEWAY}}}",
            "{{instance}}",
            [("failed", "red"), ("ok", "green")],
        ),
        panel(
            "Processor",
            "percentunit",
            "Of one core.",
            (
                f"{rate('process_cpu_seconds_total', GATEWAY)} and on (job, instance) canroute_build_info",
                "{{instance}}",
            ),
        ),
        panel(
            "Memory",
            "bytes",
            "Resident.",
            (f"process_resident_memory_bytes{{{GATEWAY}}} and on (job, instance) canroute_build_info", "{{instance}}"),
            min=0,
        ),
    ],
}


def variable(name: str, series: str) -> Json:
    return {
        "name": name,
        "type": "query",
        "datasource": SOURCE,
        "query": f"label_values({series}, {name})",
        "refresh": 2,
        "multi": True,
        "includeAll": True,
        "current": {"selected": True, "text": "All", "value": "$__all"},
    }


def dashboard() -> Json:
    panels: list[Json] = []
    for number, (title, row) in enumerate(ROWS.items()):
        panels.append(
            {
                "type": "row",
                "title": title,
                "collapsed": False,
                "panels": [],
                "gridPos": {"x": 0, "y": 8 * number, "w": 24, "h": 1},
            }
        )
        width = 24 // len(row)
        panels += [
            one | {"gridPos": {"x": width * i, "y": 8 * number + 1, "w": width, "h": 7}} for i, one in enumerate(row)
        ]
    return {
        "uid": "canroute",
        "title": "canroute",
        "description": "Generated by packaging/grafana/make_dashboard.py. Change that script, not this file.",
        "tags": ["can"],
        "schemaVersion": 39,
        "refresh": "10s",
        "graphTooltip": 1,
        "time": {"from": "now-15m", "to": "now"},
        "templating": {
            "list": [
                {"name": "datasource", "type": "datasource", "query": "prometheus"},
                variable("instance", "canroute_build_info"),
                variable("port", f"canroute_port_up{{{GATEWAY}}}"),
            ]
        },
        "panels": [one | {"id": number} for number, one in enumerate(panels, 1)],
    }


print(json.dumps(dashboard(), indent=1))
