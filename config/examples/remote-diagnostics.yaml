# A workshop sees the whole bus through a tunnel, but may only read from the car: of UDS, just
# ReadDataByIdentifier, TesterPresent and flow control get in. Other requests are refused as an ECU would.
# Only requests of one classic frame get in. In a long FD frame, the second byte is the length and not the service.
ports:
  car:      {type: socketcan, interface: can0}
  workshop: {type: tcp, listen: "127.0.0.1:29536", protocol: socketcand, bus: can0, rate_limit: 200/s}

routes:
  - {from: car, to: workshop}
  - from: workshop
    to: car
    rules:
      - match: {id: 0x7E0, fd: false, data: ["0? 22", "0? 3E", "30"]}
      - match: {id: 0x7E0, fd: false, data: "0? ??"}
        do:
          - reply:
              frame: 7E8#037F0033        # securityAccessDenied
              do: {copy_bytes: {from: 1, to: 2}}
          - drop

tests:
  - name: a read passes, a reset does not
    in:  [workshop 7E0#0322F190, workshop 7E0#021101, workshop 123#00]
    out: [car 7E0#0322F190, workshop 7E8#037F1133]
  - name: a write of 0x22 bytes in an FD frame does not pass for a read
    in:  workshop 7E0##000222EF1900102030405060708090A0B0C0D0E0F101112131415161718191A1B1C1D1E1FCCCCCCCCCCCCCCCCCCCCCCCC
    out: []
