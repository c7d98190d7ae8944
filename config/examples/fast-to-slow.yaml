# A 500k bus feeds a 125k bus that is too slow to carry all of its traffic.
ports:
  powertrain: {type: socketcan, interface: can0}
  body:       {type: socketcan, interface: can1, bitrate: 125k}

routes:
  - from: powertrain
    to: body
    rules:
      - name: brake
        match: {id: 0x010}
        class: urgent
        deadline: 5ms
      - name: wheel speeds
        match: {id: 0x0B0-0x0B3}
        latest: true                    # A newer frame replaces one that is still in the transmit queue.
        do:
          - rate_limit: {rate: 10/s, per_id: true}
      - name: switches
        match: {id: 0x3B0}
        do:
          - on_change: {mask: "FF 00", heartbeat: 1s}   # Byte 1 is a counter.

tests:
  - name: each wheel at most ten times a second
    in:  [(0.00) powertrain 0B0#01, (0.01) powertrain 0B1#01, (0.05) powertrain 0B0#02, (0.10) powertrain 0B0#03]
    out: [body 0B0#01, body 0B1#01, body 0B0#03]
  - name: switches when they change, and once a second
    in:  [(0.0) powertrain 3B0#0100, (0.1) powertrain 3B0#0101, (0.2) powertrain 3B0#0302, (1.2) powertrain 3B0#0303]
    out: [body 3B0#0100, body 3B0#0302, body 3B0#0303]
