# A CANopen drive has the fixed node id 1, which another node already uses. The master sees the drive as node 5.
ports:
  master: {type: socketcan, interface: can0}
  drive:  {type: socketcan, interface: can1}

routes:
  - between: [master, drive]
    keep_order: true                    # SYNC has a lower id than the PDOs that it must follow.
    rules:
      - match: {from: master, canopen_node: 5}
        do: {set_canopen_node: 1}
      - match: {from: drive, canopen_node: 1}
        do: {set_canopen_node: 5}
      - match: {id: 0x080}              # SYNC
      - match: {id: 0x000, data: "?? 00"}   # NMT for every node

tests:
  - name: NMT, SDO and heartbeat
    in:  [master 000#0105, master 000#0101, master 605#4000100000000000, drive 701#05, master 080#]
    out: [drive 000#0101, drive 601#4000100000000000, master 705#05, drive 080#]
  - name: the master sets the id of RPDO 1, and the drive is told its real one
    in:  master 605#2300140105020000
    out: drive 601#2300140101020000
