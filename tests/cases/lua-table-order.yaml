# A script walks a table in the same order in every run.
ports:
  a: {type: socketcan, interface: can0}
  b: {type: socketcan, interface: can1}
routes:
  - from: a
    to: b
    rules:
      - do:
          lua:
            script: |
              local wheels = {front = 1, rear = 2}
              function on_frame(frame)
                local at = 0
                for _, value in pairs(wheels) do frame:set_byte(at, value); at = at + 1 end
              end
tests:
  - {in: a 100#0000, out: b 100#0102}
