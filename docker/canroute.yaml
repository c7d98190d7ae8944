# The image's own configuration. Mount yours over /etc/canroute.
monitor: {listen: "0.0.0.0:11898"}

ports:
  car:     {type: socketcan, interface: vcan0, bitrate: 500k, watch: {ids: 0x010}}
  cluster: {type: socketcan, interface: vcan1, bitrate: 125k}

routes:
  - from: car
    to: cluster
    rules:
      - {name: brake, match: {id: 0x010}, class: urgent, deadline: 10ms}
      - name: renumber
        match: {id: 0x100-0x1FF}
        do: [shift_id: 0x400, set_byte: {index: 0, value: 0xFF}]
      - {name: bulk, class: bulk}

tests:
  - {in: car 123#0102, out: cluster 523#FF02}
