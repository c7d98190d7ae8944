# Larger tyres make the speedometer read 8 % low. There is no DBC file, so the signal is described here.
# The frame is protected by AUTOSAR E2E profile 1. The gateway verifies it, changes it, and protects it again.
ports:
  car:     {type: socketcan, interface: can0}
  cluster: {type: socketcan, interface: can1}

signals:
  Speed: {start: 16, length: 16, factor: 0.01}

routes:
  - between: [car, cluster]
    rules:
      - match: {from: car, id: 0x1A0}
        do:
          - scale_signal: {signal: Speed, factor: 1.08}
          - e2e: {profile: 1, data_id: 0x123}
      - do: forward

tests:
  - name: 100 km/h becomes 108
    in:  car 1A0#F503102700000000
    out: cluster 1A0#7503302A00000000
  - name: a damaged frame does not get a fresh checksum
    in:  car 1A0#0003102700000000
    out: []
