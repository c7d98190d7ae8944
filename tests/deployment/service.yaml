ports:
  a:       {type: socketcan, interface: vcan0}
  b:       {type: socketcan, interface: vcan1}
  adapter: {type: serial, device: /dev/ttyS0}
  log:     {type: log, record: /var/log/canroute/can.log}
routes:
  - {from: a, to: [b, adapter, log], rules: [do: {set_id: 0x321}]}
