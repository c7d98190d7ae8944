# Whole numbers wider than 53 bits keep every bit. "Loud" fits no 2 bits, and must not wrap around and hide "Off".
ports:
  a: {type: socketcan, interface: can0, dbc: odd-signals.dbc}
  b: {type: socketcan, interface: can1, dbc: odd-signals.dbc}
routes:
  - from: a
    to: b
    rules:
      - {match: {message: Old}, do: {translate: New}}
      - {match: {message: Count}, do: {scale_signal: {signal: Ticks, offset: 1}}}
      - match: {message: Key}
        do:
          - lua: |
              function on_frame(f) f:set_signal("Word", (f:signal("Word"))) end
      - match: {message: Hud}
        do:
          - lua: |
              function on_frame(f) return select(2, f:signal("Chime")) == "Off" end
tests:
  - {name: a copy, in: a 100#0907060504030201, out: b 101#0907060504030201}
  - {name: plus one, in: a 102#0907060504030201, out: b 102#0A07060504030201}
  - {name: through Lua, in: a 103#0100000000000080, out: b 103#0100000000000080}
  - {name: 0 is Off, in: a 104#00, out: b 104#00}
