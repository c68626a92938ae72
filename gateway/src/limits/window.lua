-- The sliding windows that window.rs explains, on Redis's clock: one for each key.
-- ARGV holds the action, and then each window's limit and period.
--   take       counts a request in every window, or in none if one is full
--   look       changes nothing
--   give_back  uncounts a request
-- Returns 1 if it counted a request and otherwise 0. Then for each window come the requests that it has room for,
-- and the milliseconds until that number grows.
local action = ARGV[1]
local time = redis.call("TIME")
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local function read(index)
  local window = { slots = {}, total = 0 }
  window.limit = tonumber(ARGV[2 * index])
  window.period = tonumber(ARGV[2 * index + 1])
  for _, slot in ipairs(cjson.decode(redis.call("GET", KEYS[index]) or "[]")) do
    if slot.last + window.period > now then
      table.insert(window.slots, slot)
      window.total = window.total + slot.count
    end
  end
  return window
end

local function save(index, window)
  redis.call("SET", KEYS[index], cjson.encode(window.slots), "PX", ARGV[2 * index + 1])
end

local function count(window)
  local newest = window.slots[#window.slots]
  if newest and now - newest.opened < window.period / 16 then
    newest.last = now
    newest.count = newest.count + 1
  else
    table.insert(window.slots, { opened = now, last = now, count = 1 })
  end
  window.total = window.total + 1
end

local function uncount(window)
  local newest = window.slots[#window.slots]
  newest.count = newest.count - 1
  if newest.count == 0 then
    table.remove(window.slots)
  end
  window.total = window.total - 1
end

local function grows_in(window)
  local total = window.total
  for _, slot in ipairs(window.slots) do
    total = total - slot.count
    if total < window.limit then
      return slot.last + window.period - now
    end
  end
  return window.period
end

local windows = {}
local counts = action == "take"
for index = 1, #KEYS do
  windows[index] = read(index)
  counts = counts and windows[index].total < windows[index].limit
end

local answer = { counts and 1 or 0 }
for index, window in ipairs(windows) do
  if counts then
    count(window)
    save(index, window)
  elseif action == "give_back" and window.total > 0 then
    uncount(window)
    save(index, window)
  end
  table.insert(answer, math.max(window.limit - window.total, 0))
  table.insert(answer, grows_in(window))
end
return answer
