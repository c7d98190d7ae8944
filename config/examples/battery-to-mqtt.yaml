# Shows a battery in Home Assistant, with one update a second. The broker cannot send anything to the bus, because no
# route takes frames from the port "home".
ports:
  battery: {type: socketcan, interface: can0, dbc: battery.dbc}
  home:
    type: mqtt
    broker: homeassistant.local
    topic: battery
    dbc: battery.dbc
    publish: signals
    home_assistant: true

routes:
  - from: battery
    to: home
    rules:
      - match: {message: [Charge, Flow]}
        do: {rate_limit: {rate: 1/s, per_id: true}}

tests:
  - name: the charge goes out once a second, and the limits not at all
    in:  [(0.0) battery 355#5000, (0.1) battery 351#3802F401, (0.5) battery 355#5000, (1.0) battery 355#4F00]
    out: [home 355#5000, home 355#4F00]
