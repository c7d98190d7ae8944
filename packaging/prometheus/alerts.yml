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
          action: "Check wiring, termination and bit rate. Set 'restart' on the port so that it recovers by itself."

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
          action: "Forward fewer frames, with 'rate_limit' or 'on_change'. 'canroute analyze' shows what the load does to delays."

      - alert: CanrouteDroppingFrames
        # Drops that the configuration asks for are left out, and so are those of a server that has no client.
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
          action: "To find the cause, run 'canroute analyze' with a recording of the traffic."

      - alert: CanrouteTunnelDown
        expr: canroute_port_up == 0 and on (job, instance, port) canroute_port_info{type=~"udp|tcp|ethernet|mqtt", waits_for_peers="false"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Port {{ $labels.port }} has no connection to its peer or broker."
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
          and on (job, instance, port) canroute_port_info{type!~"udp|tcp|ethernet|mqtt|doip"}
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

      - alert: CanBusLinkResets
        expr: increase(canroute_link_resets_total{cause!="bus_off"}[10m]) > 3
        labels: {severity: warning}
        annotations:
          summary: "The gateway keeps resetting the link of port {{ $labels.port }}, because its frames do not leave."
          action: "Check that another node is powered and has the same bit rate, and run 'canroute doctor'."

      - alert: CanMessagesBreaking
        expr: >-
          rate(canroute_route_messages_total{event=~"missing_frame|timed_out|too_long|no_room|unanswered"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Route {{ $labels.route }} keeps losing multi-frame messages: {{ $labels.event }}."
          action: "docs/messages.md explains each event. For 'too_long' or 'no_room', raise the route's limits."

      - alert: CanDiagnosticsFailing
        # A tester that scans for ECUs gets no response from most addresses, so that reason is left out.
        expr: rate(canroute_isotp_failures_total{reason!="no_response"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Transfers of {{ $labels.route }} keep breaking on the {{ $labels.side }} side: {{ $labels.reason }}."
          action: "docs/diagnostics.md explains each reason."

      - alert: CanrouteNotOffloaded
        expr: canroute_offload_active == 0 unless on (job, instance, route) canroute_route_enabled == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The kernel does not forward route {{ $labels.route }}, so its frames take longer."
          action: "Run 'canroute doctor'. Offloading needs the can-gw module, CAP_NET_ADMIN and both interfaces."

      - alert: CanrouteRecorderTriggered
        expr: increase(canroute_recorder_triggers_total{cause!="command"}[10m]) > 0
        labels: {severity: info}
        annotations:
          summary: "The flight recorder {{ $labels.port }} has been triggered by: {{ $labels.cause }}."
          action: "Fetch its recording before newer ones replace it."

      - alert: CanrouteRecorderCannotWrite
        expr: increase(canroute_recorder_frames_total{result="write_failed"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The flight recorder {{ $labels.port }} could not write its recording."
          action: "Check that the disk has room, and that the gateway may write to the file."

      - alert: CanrouteReloadFailed
        expr: canroute_last_reload_successful == 0
        labels: {severity: warning}
        annotations:
          summary: "The last reload failed, so the old configuration is still running."
          action: "Run 'canroute check' on the file and read the log. A restart would fail too."
