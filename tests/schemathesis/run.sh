#!/usr/bin/env bash
# `make fuzz-api`: has Schemathesis compare docs/openapi.json with a gateway of its own, on loopback.
# Usage, from the project's root: tests/schemathesis/run.sh BINARY EXAMPLES [OPTION...]
set -euo pipefail

binary=$(realpath "${1:?usage: tests/schemathesis/run.sh BINARY EXAMPLES [OPTION...]}")
examples=${2:?give the number of examples for each operation}
root=$PWD
folder=$(mktemp -d)
trap 'jobs -p | xargs -r kill; wait; rm -r "$folder"' EXIT
cd "$folder"

free_port() { python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'; }
address=127.0.0.1:$(free_port)
export AAF_GATEWAY_CONFIG=$folder/gateway.toml AAF_GATEWAY_BINARY=$binary
"$binary" init >/dev/null
sed -i "s/127.0.0.1:8080/$address/; s/127.0.0.1:9090/127.0.0.1:0/; s/127.0.0.1:9000/127.0.0.1:$(free_port)/" gateway.toml
"$binary" serve >/dev/null 2>events.log &
curl -sS -o /dev/null --noproxy '*' --retry 30 --retry-delay 1 --retry-connrefused "http://$address/v1/auth/me" 2>/dev/null ||
  { cat events.log >&2 && exit 1; }

PYTHONDONTWRITEBYTECODE=1 SCHEMATHESIS_HOOKS=$root/tests/schemathesis/hooks.py \
  schemathesis --config-file "$root/tests/schemathesis/schemathesis.toml" run "$root/docs/openapi.json" \
  --url "http://$address" --max-examples "$examples" "${@:3}"
