# A motor controller needs its set point every 50 ms, but the remote control sends irregularly. If the remote control
# stops sending, the gateway tells the motor to stop.
ports:
  remote: {type: udp, listen: "0.0.0.0:20000", peer: "remote.example:20000"}
  motor:  {type: socketcan, interface: can0}

routes:
  - from: remote
    to: motor
    rules:
      - match: {id: 0x201}
        do:
          - cyclic:
              every: 50ms
              timeout: 120ms
              substitute: {set_data: "00 00"}
          - counter: {start: 16, length: 4}   # After "cyclic", so the counter advances with each repeat.

periodic:
  - {name: heartbeat, to: motor, frame: 77F#05, every: 1s}

tests:
  - name: repeats, then stops the motor
    in: (0.01) remote 201#E80300
    until: 220ms
    out:
      - (0.00) motor 77F#05
      - (0.01) motor 201#E80300
      - (0.06) motor 201#E80301
      - (0.11) motor 201#E80302
      - (0.16) motor 201#000003
      - (0.21) motor 201#000004
