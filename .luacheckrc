max_line_length = 120
files["gateway/src"] = { read_globals = { "redis", "cjson", "KEYS", "ARGV" } }
files["benches"] = { globals = { "wrk", "setup", "init", "request", "response", "done", "statuses" } }
