# A lively 500k bus, bridged through rules and a real UDP tunnel to a 125k bus that cannot carry it all.
# One process plays both ends. It needs no CAN hardware and no kernel module.
ports:
  car:
    type: simulated
    bitrate: 500k
    dbc: car.dbc
    watch: {ids: 0x010, signals: Engine.Rpm}
    nodes:
      - {frame: 010#6400, every: 20ms, counter_byte: 1}
      - {frame: 0B0#1027102710271027, every: 10ms, counter_byte: 0}
      - {frame: 280#03B8401F00000000, every: 20ms, counter_byte: 2}
      - {frame: 3B0#0100, every: 100ms, counter_byte: 1}
      - {frame: 600#00A1A2A3A4A5A6A7, every: 3ms, counter_byte: 0}
      - {frame: 601#00B1B2B3B4B5B6B7, every: 3ms, counter_byte: 0}
      - {frame: 602#00C1C2C3C4C5C6C7, every: 3ms, counter_byte: 0}
      - {frame: 603#00D1D2D3D4D5D6D7, every: 3ms, counter_byte: 0}
      - {frame: 7DF#023E00, every: 500ms}
  uplink:   {type: udp, listen: "127.0.0.1:21898", peer: "127.0.0.1:21899"}
  downlink: {type: udp, listen: "127.0.0.1:21899", peer: "127.0.0.1:21898"}
  cabin:
    type: simulated
    bitrate: 125k
    queue: {size: 256, max_age: 200ms}

routes:
  - name: car-to-tunnel
    from: car
    to: uplink
    rules:
      - {name: brake, match: {message: Brake}}
      - name: wheels
        match: {id: 0x0B0}
        do: [every_nth: 2, shift_id: 0x100]
      - name: engine
        match: {message: Engine}
        do: [scale_signal: {signal: Rpm, factor: 2}, set_id: 0x120]
      - name: switches
        match: {id: 0x3B0}
        do: {on_change: {mask: "FF 00", heartbeat: 1s}}
      - {name: bulk, match: {id: 0x600-0x6FF}}
      - {name: no diagnostics, match: {id: 0x7DF}, do: drop}
  - name: tunnel-to-cabin
    from: downlink
    to: cabin
    rules:
      - {name: brake, match: {id: 0x010}, class: urgent, deadline: 5ms}
      - {name: bulk, match: {id: 0x600-0x6FF}, class: bulk}
      - {name: others, class: normal}
