#!/usr/bin/env bash
# `make test-fast`: every unit and property test, and the black-box tests of the files listed here.
# A file that is not listed is left to `make test`, and is named at the end of the run.
set -euo pipefail
cd "$(dirname "$0")/.."

# Modules of tests/topics. Each stands for the tests of its own file, without its submodules.
fast=(
  balancers balancers::client_address balancers::proxy_protocol balancers::public_url balancing
  check::secrets
  agreement compatibility::commands compatibility::config compatibility::recorded compatibility::requests
  compatibility::store
  controls::commands
  cors credentials explain explain::built_in explain::targets framing headers http2
  deploy::shipped
  evidence::changes evidence::earlier_releases evidence::fields evidence::issuers evidence::review evidence::shadow_scopes
  import::code_pages import::ends import::wrappers import::zero_dates
  mcp::calls mcp::config mcp::limits mcp::lists mcp::messages mcp::sessions
  openapi openapi::documents openapi::drafts
  limits reload reload::value_files
  rotation::lookalikes rotation::names rotation::operator rotation::people rotation::periods
  routes routes::groups routes::own_headers routes::require routes::rewrites routes::sections serving streams streams::lost_access streams::reloads stub telemetry
  tokens tokens::diagnosis tokens::key_sets tokens::oauth_clients tokens::opt_ins
  upstreams websockets websockets::credentials websockets::origins
)
# How a test file reaches for what a machine with only Rust lacks.
needs_more='\b(Postgres|Redis|Fleet)::|\b(node|peers|deploy)::|"(node|python3)"'

give_up() {
  echo "tests/fast.sh: $1" >&2
  exit 1
}

cargo build --locked --workspace
tests=$(cargo test --locked --workspace --test topics -- --list --format terse | sed -n 's/: test$//p')

for module in "${fast[@]}"; do
  grep -q "^$module::[^:]*$" <<<"$tests" || give_up "$module has no tests: correct the list"
  file=tests/topics/${module//:://}.rs
  [ -f "$file" ] || file=${file%.rs}/mod.rs
  if grep -En "$needs_more" "$file"; then
    give_up "$file needs a server or another language: move that test to a submodule, or take $module off the list"
  fi
done

skips=()
left_out=()
for test in $tests; do
  if [[ " ${fast[*]} " != *" ${test%::*} "* ]]; then
    skips+=(--skip "$test")
    left_out+=("${test%::*}")
  fi
done

cargo test --locked --workspace -- --test-threads=4 --exact "${skips[@]}"
echo "Left to 'make test': ${#left_out[@]} tests, in $(printf '%s\n' "${left_out[@]}" | sort -u | xargs)"
