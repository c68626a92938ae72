-- Sends each line of a file in turn, and counts every status. A line is "PATH HEADER: VALUE", and a value that
-- ends in * gets a new random ending each time. Arguments: the file, the line to start from, the body's length,
-- the most answers to wait for (0: no limit), and each connection's pause between requests in milliseconds.
local heads, tail, position, threads = {}, "", 0, {}
local answers, most_answers = 0, 0
statuses = {}

function setup(thread)
  threads[#threads + 1] = thread
end

function init(arguments)
  local length = tonumber(arguments[3])
  local method = length > 0 and "POST " or "GET "
  tail = length > 0 and ("\r\nContent-Length: " .. length .. "\r\n\r\n" .. string.rep("x", length)) or "\r\n\r\n"
  for line in io.lines(arguments[1]) do
    local path, header = line:match("^(%S+) (.*)$")
    heads[#heads + 1] = method .. path .. " HTTP/1.1\r\nHost: gateway.test\r\n" .. header
  end
  position = tonumber(arguments[2])
  math.randomseed(position + 1)
  most_answers = tonumber(arguments[4])
  local pause = tonumber(arguments[5])
  if pause > 0 then
    delay = function() return pause end -- luacheck: globals delay
  end
end

function request()
  position = position % #heads + 1
  local head = heads[position]
  if head:byte(-1) == 42 then
    return head .. string.format("%.17f%.17f", math.random(), math.random()) .. tail
  end
  return head .. tail
end

function response(status)
  statuses[status] = (statuses[status] or 0) + 1
  answers = answers + 1
  if answers == most_answers then
    wrk.thread:stop() -- luacheck: read globals wrk
  end
end

function done(summary, latency)
  local seen, errors = {}, summary.errors
  for status, count in pairs(threads[1]:get("statuses")) do
    seen[#seen + 1] = string.format('"%d": %d', status, count)
  end
  print(string.format(
    '{"requests": %d, "micros": %d, "p50": %d, "p99": %d, "broken": %d, "statuses": {%s}}',
    summary.requests, summary.duration, latency:percentile(50), latency:percentile(99),
    errors.connect + errors.read + errors.write + errors.timeout, table.concat(seen, ",")
  ))
end
