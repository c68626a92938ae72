#!/usr/bin/env bash
# `make conformance`: runs the MCP conformance suite against one server, directly and through the gateway, and fails
# unless each scenario has the same result both ways. The suite is installed in a temporary folder.
# Usage, from the project's root: tests/conformance/run.sh GATEWAY_BINARY
set -euo pipefail

suite=@modelcontextprotocol/conformance@0.1.16
gateway=$(realpath "${1:?usage: tests/conformance/run.sh GATEWAY_BINARY}")
here=$PWD/tests/conformance
server_port=18931 gateway_port=18932 keyed_port=18933

if [ "$(node -p 'parseInt(process.versions.node)')" -lt 22 ]; then
  echo "conformance: the suite needs Node 22 or later, and $(command -v node) is $(node --version)" >&2
  exit 1
fi

work=$(mktemp -d)
started=()
trap 'kill "${started[@]}" 2>/dev/null || true; wait; rm -rf "$work"' EXIT
cd "$work"
npm install --silent --no-audit --no-fund --prefix . "$suite"

# start PORT COMMAND...: runs the command, and waits until it listens.
start() {
  local port=$1
  shift
  "$@" &
  started+=($!)
  until (: <"/dev/tcp/127.0.0.1/$port") 2>/dev/null; do
    kill -0 $!
    sleep 0.1
  done
}

# The line of each scenario. The suite's own status says only whether all of them passed.
results() {
  { npx conformance server --url "http://localhost:$1/mcp" || true; } | grep -E ': [0-9]+ passed, [0-9]+ failed$'
}

cat >gateway.toml <<TOML
server = { listen = "127.0.0.1:$gateway_port", admin_listen = "127.0.0.1:0" }
log.access = false
upstreams.tools.servers = ["http://127.0.0.1:$server_port"]

[[routes]]
hosts = ["localhost"]
path = "/mcp"
upstream = "tools"
auth = ["api_key"]
mcp = { tools."*" = [], resources = [], prompts = [] }
TOML
export AAF_GATEWAY_CONFIG=gateway.toml
key=$("$gateway" keys create --org test --name suite --type agent | awk '$1 == "Key" { print $2 }')
start $server_port node "$here/server.js" $server_port
start $gateway_port "$gateway" serve
KEY=$key start $keyed_port node "$here/with-key.js" $keyed_port $gateway_port

results $server_port >direct.txt
results $keyed_port | tee through-gateway.txt
diff direct.txt through-gateway.txt
grep -q '^Total: [1-9]' direct.txt
echo "Each scenario has the same result through the gateway as without it."
