# Two engines both claim J1939 address 0. On the main bus, the second one appears as address 1.
ports:
  main:   {type: socketcan, interface: can0}
  second: {type: socketcan, interface: can1}

routes:
  - from: second
    to: main
    keep_order: true                    # A transport session spans two ids.
    rules:
      - match: {j1939: {source: 0}}
        do: {set_j1939: {source: 1}}
  - from: main
    to: second
    keep_order: true
    rules:
      - match: {j1939: {destination: 1}}
        do: {set_j1939: {destination: 0}}
      - match: {j1939: {pgn: 0xEA00, destination: 255}}   # A request to all.

tests:
  - name: engine data, and a request for the second engine but not one for the first
    in:  [second 0CF00400#F07D7D0000000000, main 18EA01F9#E5FE00, main 18EA00F9#E5FE00, main 18EAFFF9#00EE00]
    out: [main 0CF00401#F07D7D0000000000, second 18EA00F9#E5FE00, second 18EAFFF9#00EE00]
