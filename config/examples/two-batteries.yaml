# Two identical batteries in parallel use the same ids, so each has its own bus. The inverter sees them as one battery.
ports:
  left:     {type: socketcan, interface: can0, dbc: battery.dbc}
  right:    {type: socketcan, interface: can1, dbc: battery.dbc}
  inverter: {type: socketcan, interface: can2, dbc: battery.dbc}

periodic:
  # An inverter may keep the last limit that it received. So if a battery goes silent, the fallback stops the charging.
  - name: limits
    to: inverter
    message: Limits
    every: 1s
    delay: 500ms
    on_change: 100ms
    timeout: 2500ms
    signals:
      ChargeVoltage: min(left.Limits.ChargeVoltage, right.Limits.ChargeVoltage)
      # Nothing controls how the current divides, so either battery must be able to take all of it.
      ChargeCurrent: min(left.Limits.ChargeCurrent, right.Limits.ChargeCurrent)
    fallback: {ChargeVoltage: 48, ChargeCurrent: 0}

  # These two messages have no fallback, so they stop when either battery stops sending.
  - name: flow
    to: inverter
    message: Flow
    every: 1s
    delay: 600ms
    timeout: 2500ms
    signals:
      Voltage: (left.Flow.Voltage + right.Flow.Voltage) / 2
      Current: left.Flow.Current + right.Flow.Current
      Temperature: max(left.Flow.Temperature, right.Flow.Temperature)
  - name: charge
    to: inverter
    message: Charge
    every: 1s
    delay: 700ms
    timeout: 2500ms
    signals:
      Level: (left.Charge.Level + right.Charge.Level) / 2

tests:
  - name: 56.8 and 56.0 V, 50 and 80 A allowed; 52 and 53 V, 10 and -2.5 A, 21 and 24.5 degrees; 80 and 74 %
    in:  [left 351#3802F401, right 351#30022003, left 356#50146400D200, right 356#B414E7FFF500, left 355#5000, right 355#4A00]
    out: [inverter 351#3002F401, inverter 356#82144B00F500, inverter 355#4D00]
    until: 1s
  - name: the right battery dies, and 2.5 s later the limit is 0 A
    in:  [(0.1) left 351#3802F401, (0.1) right 351#30022003, (2.0) left 351#3802F401]
    out: [(0.5) inverter 351#3002F401, (1.5) inverter 351#3002F401, (2.5) inverter 351#3002F401, (2.6) inverter 351#E0010000]
    until: 3s
  - name: a level that is not available is not averaged
    in:  [left 355#5000, right 355#FFFF]
    out: []
    until: 1s
