-- The sliding windows that window.rs explains, and the shares that share.rs explains, on Redis's clock.
-- Each key is a window. ARGV holds the action, then each window's limit and period, and then the action's own values.
--   take       counts a request in every window, or in none if one is full
--   look       changes nothing
--   give_back  uncounts a request
--   share      settles and renews a share of the one window. It takes the values of `renew`
-- Returns how many requests it counted or the share holds. Then for each window come the requests that it has room
-- for, the milliseconds until that number grows, and 1 if the window is full only because of shares.
--
-- A window is stored as a list of slots. A share is a slot with a holder, whose `last` is the end of its lifetime.
-- So a release that knows no shares counts them as requests, and keeps them as they are. The last slot also has the
-- period that the window was saved under.
local SMALLEST_SHARE = 8
local MOST_SHARES = 200

local action = ARGV[1]
local time = redis.call("TIME")
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local function read(index)
  local window = { slots = {}, shares = {}, total = 0 }
  window.limit = tonumber(ARGV[2 * index])
  window.period = tonumber(ARGV[2 * index + 1])
  local stored = cjson.decode(redis.call("GET", KEYS[index]) or "[]")
  -- A holder may not know that the period has grown, and must not drop what the longer one still counts.
  if action == "share" and #stored > 0 then
    window.period = math.max(window.period, stored[#stored].period or 0)
  end
  for _, slot in ipairs(stored) do
    if slot.last + window.period > now then
      table.insert(slot.holder and window.shares or window.slots, slot)
      window.total = window.total + slot.count
    end
  end
  return window
end

-- The newest slot stays last, where every release looks for it.
local function save(index, window)
  local stored = { unpack(window.slots) }
  local last = now
  for _, share in ipairs(window.shares) do
    table.insert(stored, math.max(#stored, 1), share)
    last = math.max(last, share.last)
  end
  if #stored > 0 then
    stored[#stored].period = window.period
  end
  redis.call("SET", KEYS[index], cjson.encode(stored), "PX", string.format("%d", last - now + window.period))
end

local function count(window, requests)
  local newest = window.slots[#window.slots]
  if newest and now - newest.opened < window.period / 16 then
    newest.last = now
    newest.count = newest.count + requests
  else
    table.insert(window.slots, { opened = now, last = now, count = requests })
  end
  window.total = window.total + requests
end

local function uncount(window)
  local newest = window.slots[#window.slots]
  newest.count = newest.count - 1
  if newest.count == 0 then
    table.remove(window.slots)
  end
  window.total = window.total - 1
end

-- Takes a holder's share out of the window, and counts what was used of it. Returns what is left of it.
local function settle(window, holder, used)
  for place, share in ipairs(window.shares) do
    if share.holder == holder then
      table.remove(window.shares, place)
      window.total = window.total - share.count
      local spent = math.max(math.min(used - share.used, share.count), 0)
      if spent > 0 then
        count(window, spent)
      end
      return share.count - spent, math.max(used, share.used)
    end
  end
  return 0, used
end

-- The largest share that one more holder may have. All shares together hold at most a hundredth of the limit, with
-- a part left for the next holder. The window's last hundredth is never shared.
local function share_on_offer(window)
  local pool = math.floor(window.limit / 100)
  local free = pool
  for _, share in ipairs(window.shares) do
    free = free - share.count
  end
  local fair = math.floor(pool / (#window.shares + 2))
  local size = math.min(fair, free, window.limit - window.total - pool)
  return (size >= SMALLEST_SHARE and #window.shares < MOST_SHARES) and size or 0
end

-- `used` is all that the holder has ever used, so a call that is repeated counts nothing twice. The holder goes on
-- using its share during the call, so what is left stays its own unless it wants none. Returns the share's size.
local function renew(window, holder, used, wanted, lifetime)
  local left, settled = settle(window, holder, tonumber(used))
  if tonumber(wanted) == 0 then
    return 0
  end
  local size = math.max(left, math.min(tonumber(wanted), share_on_offer(window)))
  if size > 0 then
    table.insert(window.shares, { opened = 0, last = now + lifetime, count = size, holder = holder, used = settled })
    window.total = window.total + size
  end
  return size
end

-- The milliseconds until enough of `slots` have lapsed to take `total` below the limit. They are sorted by age.
local function next_lapse(window, slots, total)
  for _, slot in ipairs(slots) do
    total = total - slot.count
    if total < window.limit then
      return slot.last + window.period - now
    end
  end
  return window.period
end

-- The milliseconds until the window has more room, and whether that waits only for shares to come back.
local function grows_in(window)
  local lapsing = { unpack(window.slots) }
  local held, shares_end = 0, now
  for _, share in ipairs(window.shares) do
    if share.last > now then
      held = held + share.count
      shares_end = math.max(shares_end, share.last)
    else
      -- Its holder has gone, and may have used all of it.
      table.insert(lapsing, share)
    end
  end
  if #lapsing > #window.slots then
    table.sort(lapsing, function(one, other) return one.last < other.last end)
  end
  if window.total >= window.limit and window.total - held < window.limit then
    return math.min(shares_end - now, next_lapse(window, lapsing, window.total)), true
  end
  return next_lapse(window, lapsing, window.total - held), false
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
    count(window, 1)
    save(index, window)
  elseif action == "give_back" and #window.slots > 0 then
    uncount(window)
    save(index, window)
  elseif action == "share" then
    answer[1] = renew(window, unpack(ARGV, 4))
    save(index, window)
  end
  local wait, is_provisional = grows_in(window)
  table.insert(answer, math.max(window.limit - window.total, 0))
  table.insert(answer, wait)
  table.insert(answer, is_provisional and 1 or 0)
end
return answer
