-- Adds up distance from the speed, and answers a request for it.
local metres = 0
local last_time

function on_frame(frame)
  if frame.id == params.request then
    can.send(frame.port, can.frame(params.reply, string.pack(">I4", math.floor(metres))))
    return false
  end
  local km_per_hour = frame:bits(0, 16) / 100
  if last_time then
    metres = metres + km_per_hour / 3.6 * (frame.time - last_time)
    can.gauge("metres", metres)
  end
  last_time = frame.time
end
