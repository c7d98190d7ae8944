---@meta
-- What a canroute script can use, for the Lua language server. Put this file's folder in "Lua.workspace.library".

---A CAN or CAN FD frame. Bytes are numbered from 0.
---@class Frame
---@field id integer Setting one above 0x7FF makes the frame extended.
---@field len integer In bytes. New bytes are zero.
---@field dlc integer The length code, from 0 to 15.
---@field extended boolean
---@field remote boolean
---@field fd boolean
---@field brs boolean Only an FD frame can have it.
---@field esi boolean Likewise.
---@field data string The whole payload.
---@field port string Read-only: where it came in, or "" if the script made it.
---@field time number Read-only: when it came in, on the clock of can.now().
---@field message string? Read-only: its name in a DBC file.
local Frame = {}

---@alias ByteOrder "little"|"big"|"intel"|"motorola"

---@param index integer
---@return integer
function Frame:byte(index) end

---@param index integer
---@param value integer From 0 to 255.
function Frame:set_byte(index, value) end

---@param start integer The start bit, as in a DBC file.
---@param length integer
---@param order ByteOrder? Default "little".
---@return integer
function Frame:bits(start, length, order) end

---@param start integer
---@param length integer
---@param value integer
---@param order ByteOrder?
function Frame:set_bits(start, length, value, order) end

---@param name string
---@return number? value In physical units; nil if this frame does not carry the signal.
---@return string? value_name
---@return "not_available"|"error"|"reserved"? marker Set if the value is no measurement.
function Frame:signal(name) end

---@param name string
---@param value number|string In physical units, or a value's name. Out of range, it saturates.
function Frame:set_signal(name, value) end

---on_frame gets the same object each time, so keep a copy.
---@return Frame
function Frame:copy() end

can = {}

---@param id integer|string An id, or a whole frame such as "123#DEADBEEF".
---@param data string?
---@return Frame
function can.frame(id, data) end

---@param name string A DBC message. Its signals are "not available" in J1939, and otherwise at their start values.
---@param fill? integer The byte that the payload starts as.
---@return Frame
function can.message(name, fill) end

---@param port string
---@param frame Frame|string
function can.send(port, frame) end

---Sends a frame where the route leads.
---@param frame Frame|string
function can.forward(frame) end

---The latest value of a signal that has come in on any port.
---@param name string As port.Message.Signal, or for one J1939 sender as port.Message@0x00.Signal.
---@return number? value nil before the first frame, and while the signal carries a marker.
---@return number? age In seconds.
---@return string? name
---@return "not_available"|"error"|"reserved"? marker
function can.latest(name) end

---Sends a frame back to where the one in hand came from. In "isotp", its data is a response to the tester.
---@param frame Frame|string
function can.reply(frame) end

---@return number seconds From an arbitrary start. In replay, the log's time.
function can.now() end

---@param time string Such as "100ms"; at least "1ms".
---@param action fun()
---@return integer timer
function can.after(time, action) end

---@param period string
---@param action fun()
---@return integer timer
function can.every(period, action) end

---@param timer integer?
function can.cancel(timer) end

---@param ... any
function can.log(...) end

---@param ... any
function can.warn(...) end

---Adds to canroute_script_count_total.
---@param name string
---@param amount number? Default 1.
function can.count(name, amount) end

---Sets canroute_script_value.
---@param name string
---@param value number
function can.gauge(name, value) end

---The action's "params".
---@type table
params = {}

---Return false to drop the frame, or another frame to replace it.
---@type fun(frame: Frame): boolean|Frame|nil
on_frame = nil

---@type fun()
on_start = nil

---Called for each port at the start, and when one goes up or down.
---@type fun(port: string, up: boolean)
on_port = nil

---Switches a route on or off, or without `on`, only asks.
---@param name string
---@param on? boolean
---@return boolean on
function can.route(name, on) end
