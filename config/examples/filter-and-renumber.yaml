# Show a few of a car's frames to an instrument cluster, under other ids.
ports:
  car:     {type: socketcan, interface: can0}
  cluster: {type: socketcan, interface: can1}

routes:
  - from: car
    to: cluster
    rules:                                    # The first matching rule decides. Other frames are dropped.
      - match: {id: 0x100, data: "FF ?? 7C"}  # ? is any nibble.
        do: drop
      - match: {id: [0x100-0x10F, 0x200/0x7F0]}
        do:
          - shift_id: 0x400
          - set_byte: {index: 0, value: 0xFF}
      - match: {id: 0x7E0}
        do:
          - set_id: 0x18DA10F1

tests:
  - name: ids move, and the rest stays behind
    in:  [car 100#FF117C, car 100#0102, car 20A#00, car 7E0#023E00, car 300#01]
    out: [cluster 500#FF02, cluster 60A#FF, cluster 18DA10F1#023E00]
