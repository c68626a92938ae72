-- The sliding window that window.rs explains, on Redis's clock.
-- Counts a request and returns 0, or returns the milliseconds until there is room for it.
local limit, period = tonumber(ARGV[1]), tonumber(ARGV[2])
local time = redis.call("TIME")
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local slots, total = {}, 0
for _, slot in ipairs(cjson.decode(redis.call("GET", KEYS[1]) or "[]")) do
  if slot.last + period > now then
    slots[#slots + 1] = slot
    total = total + slot.count
  end
end
if total >= limit then
  return slots[1].last + period - now
end

local newest = slots[#slots]
if newest and now - newest.opened < period / 16 then
  newest.last, newest.count = now, newest.count + 1
else
  slots[#slots + 1] = { opened = now, last = now, count = 1 }
end
redis.call("SET", KEYS[1], cjson.encode(slots), "PX", ARGV[2])
return 0
