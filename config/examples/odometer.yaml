# A Lua script can do what the built-in actions cannot. This script keeps a running total of the distance.
ports:
  car:     {type: socketcan, interface: can0}
  display: {type: socketcan, interface: can1}

routes:
  - between: [car, display]
    rules:
      - match: {id: [0x1A0, 0x6F0]}
        do:
          - lua: {file: odometer.lua, params: {request: 0x6F0, reply: 0x6F8}}

tests:
  - name: two seconds at 90 km/h are 50 metres
    in:  [(0) car 1A0#2823, (2) car 1A0#2823, (3) display 6F0#]
    out: [display 1A0#2823, display 1A0#2823, display 6F8#00000032]
