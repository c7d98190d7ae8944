# A CANopen SYNC crosses from a 500k bus to a busy 125k bus, and must pass through the gateway within 4 ms. "canroute
# analyze" shows that it does. The simulated nodes take the place of a DBC file or a recording.
ports:
  control:
    type: simulated
    bitrate: 500k
    nodes:
      - {frame: 080#, every: 20ms}                    # SYNC
      - {frame: 205#0000000000000000, every: 20ms}    # Set points
      - {frame: 605#0000000000000000, every: 100ms}   # SDO requests
  field:
    type: simulated
    bitrate: 125k
    in_flight: 1
    nodes:
      - {frame: 281#0000000000000000, every: 10ms}
      - {frame: 282#0000000000000000, every: 10ms}
      - {frame: 283#0000000000000000, every: 10ms}
      - {frame: 284#0000000000000000, every: 10ms}
      - {frame: 381#0000000000000000, every: 20ms}
      - {frame: 382#0000000000000000, every: 20ms}

routes:
  - from: control
    to: field
    rules:
      - {name: sync, match: {id: 0x080}, deadline: 4ms}
      - {name: set points, match: {id: 0x205}}
      # - {name: sdo, match: {id: 0x605}}             # With this rule too, the SYNC misses its deadline.

tests:
  - in:  [control 205#00, control 080#, control 605#00]
    out: [field 205#00, field 080#]
