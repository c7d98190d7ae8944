# A workshop sees the bus through a tunnel, but may only read from the car's ECUs. The rules see whole requests, no
# matter how they are split into frames. Any other request gets a negative response, as it would from an ECU.
ports:
  car:      {type: socketcan, interface: can0}
  workshop: {type: tcp, listen: "127.0.0.1:29536", protocol: socketcand, bus: can0}

isotp:
  - client: {port: workshop, request: 0x7E0-0x7E7, response: 0x7E8-0x7EF, functional: 0x7DF}
    server: {port: car, request: 0x7E0-0x7E7, response: 0x7E8-0x7EF, functional: 0x7DF}
    refuse_with: securityAccessDenied
    rules:
      - match: {service: [ReadDataByIdentifier, ReadDTCInformation, TesterPresent]}
        do: {rate_limit: {rate: 100/s, burst: 20}}
        refuse_with: busyRepeatRequest

routes:
  # No route leads to the car. This route excludes the diagnostic ids, or the workshop would get each response twice.
  - from: car
    to: workshop
    rules:
      - match: {not: {id: 0x7DF-0x7EF}}

tests:
  - name: a read passes, a reset does not
    in:  [workshop 7E0#0322F190, car 7E8#0462F19041, workshop 7E0#021101, workshop 123#00]
    out: [car 7E0#0322F190CCCCCCCC, workshop 7E8#0462F19041CCCCCC, workshop 7E8#037F1133CCCCCCCC]
  - name: a read of two frames passes
    in:  [workshop 7E1#100922F190F18CF1, workshop 7E1#2187F189, car 7E9#300000]
    out: [workshop 7E9#300000CCCCCCCCCC, car 7E1#100922F190F18CF1, car 7E1#2187F189CCCCCCCC]
  - name: a write of 0x22 bytes in one FD frame does not pass for a read
    in:  workshop 7E0##000222EF1900102030405060708090A0B0C0D0E0F101112131415161718191A1B1C1D1E1FCCCCCCCCCCCCCCCCCCCCCCCC
    out: workshop 7E8#037F2E33CCCCCCCC
