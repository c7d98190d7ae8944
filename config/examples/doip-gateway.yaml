# Testers on Ethernet reach three ECUs over DoIP. Two are on a classic bus, and one is on a CAN FD bus with 29-bit ids.
# Testers may read from every ECU, but may reprogram only the battery.
ports:
  tester:  {type: doip, listen: "0.0.0.0:13400", allow: 192.0.2.0/24, vin: WVWZZZ1KZAW000001, address: 0x1000}
  car:     {type: socketcan, interface: can0}
  battery: {type: socketcan, interface: can1}

isotp:
  - name: powertrain
    client: {port: tester, address: 0x0010-0x0011, functional: 0xE400}
    server: {port: car, request: 0x7E0-0x7E1, response: 0x7E8-0x7E9, functional: 0x7DF}
    refuse_with: serviceNotSupported
    rules:
      - match: {service: [ReadDataByIdentifier, ReadDTCInformation, TesterPresent]}

  - name: battery
    client: {port: tester, address: 0x0020, functional: 0xE400}
    server: {port: battery, request: 0x18DA20F1, response: 0x18DAF120, functional: 0x18DB33F1, fd: true}

tests:
  - name: a response of two frames comes back as one message
    in:  [tester 0010#22F18C, car 7E8#100862F18C313233, car 7E8#213435]
    out: [car 7E0#0322F18CCCCCCCCC, car 7E0#300000CCCCCCCCCC, tester 0010#62F18C3132333435]
  - name: only the battery can be reset
    in:  [tester 0011#1101, tester 0020#1101]
    out: [tester 0011#7F1111, battery 18DA20F1##1021101CCCCCCCCCC]
  - name: a functional request goes to both buses
    in:  tester E400#3E80
    out: [car 7DF#023E80CCCCCCCCCC, battery 18DB33F1##1023E80CCCCCCCCCC]
