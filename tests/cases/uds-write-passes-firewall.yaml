# Rules on single frames let a write through as a long FD frame, whose second byte is its length, and blocked a read that
# takes two frames. The rules of "isotp" see whole requests.
ports:
  car:      {type: socketcan, interface: can0}
  workshop: {type: socketcan, interface: can1}
isotp:
  - client: {port: workshop, request: 0x7E0, response: 0x7E8, padding: none}
    server: {port: car, request: 0x7E0, response: 0x7E8, padding: none}
    rules:
      - match: {data: ["22", "3E"]}
tests:
  - name: a write of 34 bytes must not reach the car
    in: workshop 7E0##000222EF1900102030405060708090A0B0C0D0E0F101112131415161718191A1B1C1D1E1FCCCCCCCCCCCCCCCCCCCCCCCC
    out: []
  - name: a read of four identifiers takes two frames, and must reach it
    in:  [workshop 7E0#100922F190F18CF1, workshop 7E0#2187F189, car 7E8#300000]
    out: [workshop 7E8#300000, car 7E0#100922F190F18CF1, car 7E0#2187F189]
