#!/usr/bin/env bash
# Installs the committed HEAD twice, from a git URL and from the crate that `cargo package` builds, and
# checks that init, keys create and serve work on each binary. Run it from the project's root.
set -euo pipefail

checkout=$PWD
work=$(mktemp -d)
server=
trap '[ -z "$server" ] || kill "$server"; rm -rf "$work"' EXIT
# Shared by both installs, so that the dependencies are built once.
export CARGO_TARGET_DIR=$work/build
unset AAF_GATEWAY_CONFIG

try_binary() {
  local binary=$1/bin/aaf-gateway key address='' status
  mkdir "$1/site"
  cd "$1/site"
  "$binary" init
  sed -i.shipped -E 's/^((admin_)?listen = "127.0.0.1):[0-9]+/\1:0/' gateway.toml
  key=$("$binary" keys create --org acme --name trial --type admin --scopes 'admin:*' | awk '$1 == "Key" { print $2 }')
  "$binary" serve >/dev/null 2>events.log &
  server=$!
  for _ in $(seq 100); do
    address=$(sed -nE 's/.*is listening on (http:[^,]+),.*/\1/p' events.log)
    [ -z "$address" ] || break
    sleep 0.1
  done
  status=$(curl -sS --noproxy '*' -o /dev/null -w '%{http_code}' -H "X-Agent-Key: $key" "$address/v1/keys")
  kill "$server"
  wait "$server"
  server=
  [ "$status" = 200 ] || { echo "install-test: the key got $status" >&2; exit 1; }
  echo "install-test: init, keys create and serve work $2"
}

cd "$work"
cargo install --locked --git "file://$checkout" --root "$work/from-git" aaf-gateway
try_binary "$work/from-git" "from git"

git clone -q "$checkout" "$work/clone"
cd "$work/clone"
cargo package --locked --no-verify -p aaf-gateway
mkdir "$work/crate"
tar -xzf "$CARGO_TARGET_DIR"/package/aaf-gateway-*.crate -C "$work/crate" --strip-components 1
cargo install --verbose --locked --path "$work/crate" --root "$work/from-crate" 2>&1 | tee "$work/crate.log"
grep -q -- '--crate-name aaf_gateway .*-C lto=fat .*-C codegen-units=1' "$work/crate.log" ||
  { echo "install-test: the packaged crate was built without the release profile" >&2; exit 1; }
try_binary "$work/from-crate" "from the packaged crate"
