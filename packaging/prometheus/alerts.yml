groups:
  - name: canroute
    rules:
      - alert: CanrouteDown
        # A target counts as a gateway if its job is named canroute, or if it has shown canroute's metrics in the last week.
        expr: up{job="canroute"} == 0 or (up == 0 and on (job, instance) last_over_time(canroute_build_info[7d]))
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The gateway at {{ $labels.instance }} does not answer, so its other alerts cannot fire."
          action: "Check that the machine is reachable, and run 'systemctl status canroute' on it."

      - alert: CanBusOff
        # The counter also catches a bus-off that an automatic restart has already ended.
        expr: >-
          max without (state, kind) (canroute_bus_state{state="bus_off"} == 1
          or increase(canroute_bus_errors_total{kind="bus_off"}[5m]) > 0)
        labels: {severity: critical}
        annotations:
          summary: "Port {{ $labels.port }} is or has just been bus-off."
          action: "Check wiring, termination and bit rate. Set 'restart' on the port to recover unaided."

      - alert: CanBusErrorPassive
        expr: max without (state) (canroute_bus_state{state="error_passive"}) == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Port {{ $labels.port }} is error-passive."
          action: "If TEC stands at 128, no node acknowledges: check that one is powered and at the same bit rate."

      - alert: CanBusLoadHigh
        expr: rate(canroute_bus_busy_seconds_total[2m]) > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The bus of port {{ $labels.port }} is more than 80 % loaded."
          action: "Thin the routed frames with 'rate_limit' or 'on_change'; 'canroute analyze' shows what the load does to delays."

      - alert: CanrouteDroppingFrames
        # Left out: drops that were asked for, and those for a listener that has no client.
        expr: >-
          rate(canroute_frames_dropped_total{reason!~"superseded|unwanted|read_only"}[2m]) > 0
          unless (canroute_frames_dropped_total{reason="port_down"} and on (job, instance, port) canroute_port_info{waits_for_peers="true"})
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Port {{ $labels.port }} drops frames: {{ $labels.reason }}."
          action: "'canroute dump --dropped' shows which. docs/queueing.md explains each reason."

      - alert: CanrouteLateFrames
        expr: increase(canroute_deadline_missed_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Frames of route {{ $labels.route }} miss their deadline on port {{ $labels.port }}."
          action: "Run 'canroute analyze' on a recording of the traffic for the cause."

      - alert: CanrouteTunnelDown
        expr: canroute_port_up == 0 and on (job, instance, port) canroute_port_info{type=~"udp|tcp|ethernet", waits_for_peers="false"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Tunnel {{ $labels.port }} has no peer."
          action: "The gateway's log has the cause. Check the network, the far end and its certificate."

      - alert: CanroutePathDown
        expr: canroute_path_up == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Path {{ $labels.path }} of tunnel {{ $labels.port }} is down, so the tunnel has lost its redundancy."
          action: "Check that path's network, and the routing table at both ends."

      - alert: CanrouteLoop
        expr: increase(canroute_route_events_total{event="loop"}[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Frames of route {{ $labels.route }} go round in a loop."
          action: "The gateway's log names the id. Look for a second gateway or tunnel between the same buses."

      - alert: CanBusPortDown
        expr: >-
          (canroute_port_up == 0 or canroute_port_stalled == 1)
          and on (job, instance, port) canroute_port_info{type!~"udp|tcp|ethernet|doip"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Port {{ $labels.port }} is down or sends nothing."
          action: "Check that the interface or adapter is there and up, or for a log, that the disk has room."

      - alert: CanIdSilent
        expr: canroute_id_age_seconds > 10
        labels: {severity: warning}
        annotations:
          summary: "Id {{ $labels.id }} has been silent on port {{ $labels.port }} for over 10 s."
          action: "Check the power and wiring of the node that sends it."

      - alert: CanComposedMessageNotLive
        expr: canroute_composed_state{state="live"} == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The composed message {{ $labels.route }} has stopped, or carries fallback values."
          action: "'canroute status' names the source that is silent or has no value. Check that node and its sensor."

      - alert: CanrouteReloadFailed
        expr: canroute_last_reload_successful == 0
        labels: {severity: warning}
        annotations:
          summary: "The last reload failed, so the old configuration is still running."
          action: "Run 'canroute check' on the file and read the log. A restart would fail too."
