# A J1939 diesel engine goes into a car whose cluster expects all its gauges in one frame. The cluster expects the
# position of the coolant needle, which stays in the middle over the whole normal temperature range.
ports:
  engine:  {type: socketcan, interface: can0, dbc: diesel-engine.dbc}
  cluster: {type: socketcan, interface: can1, dbc: needle-cluster.dbc}

periodic:
  - name: gauges
    to: cluster
    message: Gauges
    every: 100ms
    delay: 50ms
    timeout: 3s
    signals:
      Rpm: engine.EEC1@0x00.EngineSpeed                # From the engine (0x00), not from a retarder.
      CoolantNeedle:
        value: engine.ET1@0x00.CoolantTemperature
        table: [[40, 0], [75, 50], [105, 50], [125, 100]]
      OilPressure:                                     # A broken sensor must not stop the other gauges.
        value: engine.EFLP1@0x00.OilPressure
        convert_units: true
        fallback: not_available
      Overheating: engine.ET1@0x00.CoolantTemperature > 112
    do:
      - counter: {signal: Alive}
      - checksum: {type: xor}

tests:
  - name: 2000 rpm, 115 degrees, 400 kPa
    in:  [engine 0CF00400#FFFFFF803EFFFFFF, engine 18FEEE00#9BFFFFFFFFFFFFFF, engine 18FEEF00#FFFFFF64FFFFFFFF]
    out: cluster 201#1F40963A8073
    until: 100ms
  - name: 2000 rpm, 90 degrees, and an error from the oil sender
    in:  [engine 0CF00400#FFFFFF803EFFFFFF, engine 18FEEE00#82FFFFFFFFFFFFFF, engine 18FEEF00#FFFFFFFEFFFFFFFF]
    out: cluster 201#1F4064FF00C4
    until: 100ms
