#!/usr/bin/env bash
# Runs the stub and the gateway on loopback with the shipped gateway.toml and the README's routes, and prints requests to try.
# Usage, from the project's root: deploy/demo.sh FOLDER_OF_BINARIES
set -euo pipefail

bin=${1:?usage: deploy/demo.sh FOLDER_OF_BINARIES}
export AAF_GATEWAY_CONFIG=.demo.toml
gateway=http://127.0.0.1:8080
stub=http://127.0.0.1:9000
started=()

# shellcheck disable=SC2317 # reached through the trap
stop() {
  trap '' INT TERM
  [ ${#started[@]} -eq 0 ] || kill "${started[@]}" 2>/dev/null || true
  wait
}
trap stop EXIT
trap 'exit 0' INT TERM

get() { curl -fsS --noproxy '*' --max-time 2 "$1"; }

# The running gateway reloads the result, so an edit of gateway.toml takes effect.
write_config() {
  cat gateway.toml - >"$AAF_GATEWAY_CONFIG.new" <<TOML

[[routes]]
path = "/mcp"
upstream = "firewall"
auth = ["api_key"]
bearer_keys = true
mcp.tools = { search_orders = ["actions:read"], refund = ["approvals:write"] }

[[routes]]
path = "/orgs/{org}/{**rest}"
upstream = "firewall"
auth = ["api_key"]
require = { org = "{org}" }
TOML
  mv "$AAF_GATEWAY_CONFIG.new" "$AAF_GATEWAY_CONFIG"
}

# The curl line that calls an MCP tool as the agent.
tool_call() {
  local message='{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"'$1'"}}'
  echo "curl -i $gateway/mcp -H 'X-Agent-Key: $agent_key' -H 'Content-Type: application/json' -d '$message'"
}

all_running() {
  local pid
  for pid in "${started[@]}"; do kill -0 "$pid" 2>/dev/null || return 1; done
}

# start URL COMMAND...: runs the command, and waits until the URL answers.
start() {
  local url=$1
  shift
  if get "$url" >/dev/null 2>&1; then
    echo "demo: something answers at $url already; stop it first" >&2
    exit 1
  fi
  "$@" &
  started+=($!)
  for _ in $(seq 300); do
    all_running || exit 1
    get "$url" >/dev/null 2>&1 && return
    sleep 0.1
  done
  echo "demo: $url did not answer" >&2
  exit 1
}

new_key() {
  "$bin/aaf-gateway" keys create --org demo --expires 1d "$@" | awk '$1 == "Key" { print $2 }'
}

# The store outlasts a run, and so does a suspension. A store that needs an upgrade says so here.
resume_if_suspended() {
  if [[ $("$bin/aaf-gateway" agents show "$1" --org demo --json) =~ \"suspended\":\ *true ]]; then
    "$bin/aaf-gateway" agents resume "$1" --org demo --reason "The demo started again" >/dev/null
  fi
}

write_config
start "$stub/healthz" "$bin/upstream-stub" --listen "${stub#http://}"
start http://127.0.0.1:9090/readyz "$bin/aaf-gateway" serve
agent_key=$(new_key --name demo-agent --type agent)
admin_key=$(new_key --name demo-admin --type admin --scopes 'admin:*')
resume_if_suspended demo-agent
token=$(get "$stub/auth/v1/demo-token?role=approver")

cat <<TEXT

The gateway is running. Paste these into another terminal.

# The agent's key, for the lines in the README
KEY=$agent_key

# 201: an agent submits an action
curl -i $gateway/v1/actions -H 'X-Agent-Key: $agent_key' -H 'Content-Type: application/json' -d '{"tool":"email","operation":"send","params":{"to":"a@example.com"}}'

# 401: no key
curl -i $gateway/v1/actions

# 403: an agent may not read policies
curl -i $gateway/v1/policies -H 'X-Agent-Key: $agent_key'

# 200: the agent calls an MCP tool that it may call
$(tool_call search_orders)

# 200 with isError: the gateway refuses it the tool refund
$(tool_call refund)

# 403: the agent's tenant is demo, and this path is another's
curl -i $gateway/orgs/globex/projects -H 'X-Agent-Key: $agent_key'

# 200: a person in the role approver lists approvals
curl -i $gateway/v1/approvals -H 'Authorization: Bearer $token'

# 201: the agent mints a child key for a sub-agent, which can only read, for ten minutes
curl -i $gateway/v1/auth/child-keys -H 'X-Agent-Key: $agent_key' -d '{"label":"run 1","scopes":["actions:read"],"ttl":"10m"}'

# 200: an admin suspends the agent, so that its key and its child keys get 403. To undo it, put resume in place of suspend
curl -i '$gateway/v1/keys/agent/suspend?name=demo-agent' -H 'X-Agent-Key: $admin_key' -d '{"reason":"Trying it out"}'

More tokens: $stub/auth/v1/demo-token?role=admin&aal=aal2
The console: $gateway/console, with the admin key $admin_key
Ctrl-C stops both programs. The access log follows.

TEXT
while all_running; do
  [ ! gateway.toml -nt "$AAF_GATEWAY_CONFIG" ] || write_config
  sleep 1
done
exit 1
