# A controller with one transmit buffer (MCP2515, SJA1000) leaves a gap after each frame, in which any waiting frame of
# another node wins. With two frames in flight, 0x010 can meet: other, ours, other, ours, other, itself. That is six
# frames of up to 1.08 ms, over 6 ms in all. `canroute analyze` must promise no less, and at most 7.5 ms.
ports:
  fast:
    type: simulated
    bitrate: 1M
    nodes:
      - {frame: 010#0000000000000000, every: 100ms}
      - {frame: 020#0000000000000000, every: 100ms}
      - {frame: 021#0000000000000000, every: 100ms}
  slow:
    type: simulated
    bitrate: 125k
    in_flight: 2
    transmit_buffers: 1
    nodes:
      - {frame: 700#0000000000000000, every: 100ms}
      - {frame: 701#0000000000000000, every: 100ms}
      - {frame: 702#0000000000000000, every: 100ms}
routes:
  - {from: fast, to: slow}
tests:
  - {in: fast 010#00, out: slow 010#00}
