#!/usr/bin/env bash
# Runs a rolling upgrade from the binary of each release, on SQLite and on Postgres. CI leaves it out, since each of
# those commits takes a release build of its own.
#
#   tests/rolling-upgrade.sh                    from every release
#   tests/rolling-upgrade.sh RELEASE [BINARY]   from one, such as 2, and with a binary of it that is built already
set -euo pipefail
commits=([1]=1a48ad9 [2]=ce2b36e)
releases=("${!commits[@]}")
if [ $# -gt 0 ]; then
  if [ $# -gt 2 ] || [[ ! $1 =~ ^[1-9]$ ]] || [ -z "${commits[$1]:-}" ]; then
    echo "usage: tests/rolling-upgrade.sh [RELEASE [BINARY]], where RELEASE is one of: ${releases[*]}" >&2
    exit 2
  fi
  releases=("$1")
fi
given=${2:+$(realpath -e "$2")}
cd "$(dirname "$0")/.."

deploy/setup.sh test
export PATH=$PATH:/usr/sbin
cargo build --locked --workspace
for release in "${releases[@]}"; do
  binary=$given
  if [ -z "$binary" ]; then
    binary=${CARGO_TARGET_DIR:-target}/${commits[release]}/aaf-gateway
    make "$binary"
  fi
  env "AAF_RELEASE_${release}_BINARY=$(realpath "$binary")" \
    cargo test --locked --workspace --test topics -- --ignored "compatibility::old_binary::release_${release}_"
done
