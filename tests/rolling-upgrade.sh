#!/usr/bin/env bash
# Runs a rolling upgrade from the binary of release 1, on SQLite and on Postgres. CI leaves it out, since building that
# commit takes a release build of its own. A binary that is built already can be given as the one argument.
set -euo pipefail
binary=${1:+$(realpath "$1")}
cd "$(dirname "$0")/.."

deploy/setup.sh test
if [ -z "$binary" ]; then
  binary=${CARGO_TARGET_DIR:-target}/1a48ad9/aaf-gateway
  make "$binary"
fi

AAF_RELEASE_1_BINARY=$(realpath "$binary")
export AAF_RELEASE_1_BINARY PATH=$PATH:/usr/sbin
cargo build --locked --workspace
cargo test --locked --workspace --test topics -- --ignored compatibility::old_binary
