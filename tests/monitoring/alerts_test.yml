# For "promtool test rules". Each alert is quiet at first, and then fires for just the series that it should.
rule_files: [../../packaging/prometheus/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'canroute_bus_state{port="a", state="bus_off"}', values: 0 0 1x10}
      - {series: 'canroute_bus_errors_total{port="b", kind="bus_off"}', values: 0 0 0 1x10}
      - {series: 'canroute_bus_state{port="well", state="bus_off"}', values: 0x12}
    promql_expr_test:
      - {eval_time: 1m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 4m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertname="CanBusOff", alertstate="firing", severity="critical", port="a"}'}
          - {value: 1, labels: 'ALERTS{alertname="CanBusOff", alertstate="firing", severity="critical", port="b"}'}
  - interval: 1m
    input_series:
      - {series: 'canroute_bus_state{port="a", state="error_passive"}', values: 0 0 1x10}
      - {series: 'canroute_bus_state{port="well", state="error_active"}', values: 1x12}
    promql_expr_test:
      - {eval_time: 1m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 4m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertname="CanBusErrorPassive", alertstate="firing", severity="warning", port="a"}'}
  - interval: 1m
    input_series:
      - {series: 'canroute_bus_busy_seconds_total{port="a"}', values: 0+54x12}
      - {series: 'canroute_bus_busy_seconds_total{port="well"}', values: 0+42x12}
    promql_expr_test:
      - {eval_time: 1m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 9m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertname="CanBusLoadHigh", alertstate="firing", severity="warning", port="a"}'}
  - interval: 1m
    input_series:
      - {series: 'canroute_frames_dropped_total{port="a", reason="expired"}', values: 0+5x12}
      - {series: 'canroute_frames_dropped_total{port="a", reason="superseded"}', values: 0+5x12}
      - {series: 'canroute_frames_dropped_total{port="server", reason="port_down"}', values: 0+5x12}
      - {series: 'canroute_port_info{port="server", waits_for_peers="true"}', values: 1x12}
    promql_expr_test:
      - {eval_time: 1m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 5m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertname="CanrouteDroppingFrames", alertstate="firing", severity="warning", port="a", reason="expired"}'}
  - interval: 1m
    input_series:
      - {series: 'canroute_deadline_missed_total{route="r", port="a"}', values: 0 0 3x10}
      - {series: 'canroute_deadline_missed_total{route="well", port="a"}', values: 7x12}
    promql_expr_test:
      - {eval_time: 1m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 4m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertname="CanrouteLateFrames", alertstate="firing", severity="warning", route="r", port="a"}'}
  - interval: 1m
    input_series:
      - {series: 'canroute_port_up{port="a"}', values: 1 1 0x10}
      - {series: 'canroute_port_info{port="a", type="tcp", waits_for_peers="false"}', values: 1x12}
      - {series: 'canroute_port_up{port="server"}', values: 0x12}
      - {series: 'canroute_port_info{port="server", type="tcp", waits_for_peers="true"}', values: 1x12}
    promql_expr_test:
      - {eval_time: 1m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 4m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertname="CanrouteTunnelDown", alertstate="firing", severity="critical", port="a"}'}
  - interval: 1m
    input_series:
      - {series: 'canroute_port_up{port="a"}', values: 1 1 0x10}
      - {series: 'canroute_port_info{port="a", type="socketcan"}', values: 1x12}
    promql_expr_test:
      - {eval_time: 1m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 4m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertname="CanBusPortDown", alertstate="firing", severity="critical", port="a"}'}
  - interval: 1m
    input_series:
      - {series: 'canroute_id_age_seconds{port="a", id="0x010"}', values: 0 0 0+60x10}
    promql_expr_test:
      - {eval_time: 1m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 4m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertname="CanIdSilent", alertstate="firing", severity="warning", port="a", id="0x010"}'}
  - interval: 1m
    input_series:
      - {series: 'canroute_last_reload_successful', values: 1 1 0x10}
    promql_expr_test:
      - {eval_time: 1m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 4m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertname="CanrouteReloadFailed", alertstate="firing", severity="warning"}'}
  - interval: 1m
    input_series:
      - {series: 'up{job="fleet", instance="truck"}', values: 1 1 0x30}
      - {series: 'canroute_build_info{job="fleet", instance="truck", version="1"}', values: 1 1 stale}
      - {series: 'up{job="canroute", instance="never-started"}', values: 0x32}
      - {series: 'up{job="node", instance="truck"}', values: 0x32}
    promql_expr_test:
      - eval_time: 30m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertname="CanrouteDown", alertstate="firing", severity="critical", job="fleet", instance="truck"}'}
          - {value: 1, labels: 'ALERTS{alertname="CanrouteDown", alertstate="firing", severity="critical", job="canroute", instance="never-started"}'}
  - interval: 1m
    input_series:
      - {series: 'canroute_composed_state{route="pack", state="live"}', values: 1 1 0x10}
      - {series: 'canroute_composed_state{route="pack", state="waiting"}', values: 0x12}
    promql_expr_test:
      - {eval_time: 1m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 4m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertname="CanComposedMessageNotLive", alertstate="firing", severity="critical", route="pack", state="live"}'}
  - interval: 1m
    input_series:
      - {series: 'canroute_path_up{port="a", path="cable"}', values: 1 1 0x10}
      - {series: 'canroute_route_events_total{route="r", event="loop"}', values: 0 0 1x10}
      - {series: 'canroute_route_events_total{route="r", event="generated"}', values: 0+5x12}
    promql_expr_test:
      - {eval_time: 1m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 4m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertname="CanroutePathDown", alertstate="firing", severity="warning", port="a", path="cable"}'}
          - {value: 1, labels: 'ALERTS{alertname="CanrouteLoop", alertstate="firing", severity="critical", route="r", event="loop"}'}
  - interval: 1m
    input_series:
      - {series: 'canroute_port_up{port="cloud"}', values: 1 1 0x30}
      - {series: 'canroute_port_info{port="cloud", type="mqtt", waits_for_peers="false"}', values: 1x32}
      - {series: 'canroute_link_resets_total{port="a", cause="stalled"}', values: 0+1x32}
      - {series: 'canroute_link_resets_total{port="b", cause="stalled"}', values: 0x15 1x16}
      - {series: 'canroute_route_messages_total{route="r", event="missing_frame"}', values: 0+1x32}
      - {series: 'canroute_route_messages_total{route="r", event="whole"}', values: 0+9x32}
      - {series: 'canroute_route_messages_total{route="once", event="timed_out"}', values: 0x15 1x16}
      - {series: 'canroute_isotp_failures_total{route="d", side="server", reason="wrong_sequence"}', values: 0+1x32}
      - {series: 'canroute_isotp_failures_total{route="d", side="server", reason="no_response"}', values: 0+1x32}
      - {series: 'canroute_offload_active{route="r"}', values: 1 1 0x30}
      - {series: 'canroute_offload_active{route="off"}', values: 0x32}
      - {series: 'canroute_route_enabled{route="off"}', values: 0x32}
      - {series: 'canroute_recorder_triggers_total{port="box", cause="bus_off"}', values: 0x15 1x16}
      - {series: 'canroute_recorder_triggers_total{port="box", cause="command"}', values: 0x15 1x16}
      - {series: 'canroute_recorder_frames_total{port="box", result="write_failed"}', values: 0x15 9x16}
    promql_expr_test:
      - {eval_time: 1m, expr: 'ALERTS{alertstate="firing"}', exp_samples: []}
      - eval_time: 20m
        expr: 'ALERTS{alertstate="firing"}'
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertname="CanrouteTunnelDown", alertstate="firing", severity="critical", port="cloud"}'}
          - {value: 1, labels: 'ALERTS{alertname="CanBusLinkResets", alertstate="firing", severity="warning", port="a", cause="stalled"}'}
          - {value: 1, labels: 'ALERTS{alertname="CanMessagesBreaking", alertstate="firing", severity="warning", route="r", event="missing_frame"}'}
          - {value: 1, labels: 'ALERTS{alertname="CanDiagnosticsFailing", alertstate="firing", severity="warning", route="d", side="server", reason="wrong_sequence"}'}
          - {value: 1, labels: 'ALERTS{alertname="CanrouteNotOffloaded", alertstate="firing", severity="warning", route="r"}'}
          - {value: 1, labels: 'ALERTS{alertname="CanrouteRecorderTriggered", alertstate="firing", severity="info", port="box", cause="bus_off"}'}
          - {value: 1, labels: 'ALERTS{alertname="CanrouteRecorderCannotWrite", alertstate="firing", severity="warning", port="box", result="write_failed"}'}
