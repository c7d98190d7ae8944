# yaml-language-server: $schema=/usr/share/canroute/canroute.schema.json
#
# As installed, this touches no bus and opens no tunnel: it only shows a simulated bus at http://127.0.0.1:11898/.
# Replace the ports and add routes, then run:
#
#   sudo canroute reload
#
# The service has a control socket for that at /run/canroute/control, so this file needs no "control" key.
#
# See canroute.yaml(5), and the examples in /usr/share/canroute/examples.
ports:
  simulated: {type: simulated, nodes: [{frame: 123#00, every: 1s, counter_byte: 0}]}
  # car:      {type: socketcan, interface: can0}
  # cluster:  {type: socketcan, interface: can1}
  # recorder: {type: log, record: /var/log/canroute/car.log}

# routes:
  # - between: [car, cluster]
  # - {from: car, to: recorder}
