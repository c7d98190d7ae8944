# Two engines both claim J1939 address 0. On the main bus, the second one appears as address 1.
ports:
  main:   {type: socketcan, interface: can0}
  second: {type: socketcan, interface: can1}

routes:
  - between: [main, second]
    multi_frame: j1939                  # A full queue drops whole messages.
    j1939_addresses:
      - {main: 1, second: 0}            # 0 and 1 are swapped, so the second engine sees the first as 1.

tests:
  - name: engine data, and a request for each engine
    in:  [second 0CF00400#F07D7D0000000000, main 18EA01F9#E5FE00, main 18EA00F9#E5FE00]
    out: [main 0CF00401#F07D7D0000000000, second 18EA00F9#E5FE00, second 18EA01F9#E5FE00]
  - name: both engines claim address 0, and neither hears a rival
    in:  [main 18EEFF00#0100000000000000, second 18EEFF00#0200000000000000]
    out: [second 18EEFF01#0100000000000000, main 18EEFF01#0200000000000000]
