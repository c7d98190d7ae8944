# A boat's backbone gets the engine's data once a second, and nothing else from the engine's bus.
ports:
  engine:   {type: socketcan, interface: can0}
  backbone: {type: socketcan, interface: can1}

routes:
  - from: engine
    to: backbone
    multi_frame: nmea2000               # PGN 127489 is a fast packet of four frames.
    rules:
      - match: {j1939: {pgn: [127488, 127489]}}
        do: {rate_limit: {rate: 1/s, per_id: true}}
      - match: {j1939: {pgn: 60928}}    # Address claims, so that displays list the engine.

tests:
  - name: the second message comes too soon, and none of its frames passes
    in:
      - engine 09F20110#001A000102030405
      - engine 09F20110#01060708090A0B0C
      - engine 09F20110#020D0E0F10111213
      - engine 09F20110#03141516171819FF
      - engine 09F20110#201A00A1A2A3A4A5
      - engine 09F20110#21A6A7A8A9AAABAC
      - engine 09F20110#22ADAEAFB0B1B2B3
      - engine 09F20110#23B4B5B6B7B8B9FF
    out:
      - backbone 09F20110#001A000102030405
      - backbone 09F20110#01060708090A0B0C
      - backbone 09F20110#020D0E0F10111213
      - backbone 09F20110#03141516171819FF
