#!/usr/bin/env bash
# Runs each fuzz target, or those named, for some seconds. It needs only stable Rust.
# Usage, from the project's root: fuzz/run.sh SECONDS [TARGET...]
set -euo pipefail

seconds=${1:?usage: fuzz/run.sh SECONDS [TARGET...]}
shift
[ $# -gt 0 ] || set -- path credentials forwarded interpolation config import openapi replay head values wire mcp-message mcp-answer
host=$(rustc --print host-tuple)
out=${CARGO_TARGET_DIR:-target}

flags="-Cpasses=sancov-module"
for option in level=4 inline-8bit-counters pc-table trace-compares; do
  flags+=" -Cllvm-args=-sanitizer-coverage-$option"
done
RUSTFLAGS=$flags cargo build --locked --profile fuzz --target "$host" -p aaf-fuzz --features libfuzzer --bins

for name in "$@"; do
  corpus=$out/corpus/$name
  mkdir -p "$corpus"
  [ "$name" != config ] || cp gateway.toml "$corpus/"
  [ "$name" != import ] || cp tests/fixtures/keys.* "$corpus/"
  [ "$name" != openapi ] || cp tests/fixtures/*.openapi.yaml "$corpus/"
  [ "$name" != replay ] || cp tests/fixtures/access.log "$corpus/"
  if [ -f "fuzz/$name.txt" ]; then
    sed -n 's/^"\(.*\)"$/\1/p' "fuzz/$name.txt" | nl | while read -r number seed; do
      printf %b "$seed" >"$corpus/seed-$number"
    done
  fi
  echo "== $name"
  "$out/$host/fuzz/fuzz-$name" "$corpus" -dict=fuzz/words.txt -max_total_time="$seconds" -timeout=10 \
    -artifact_prefix="$out/corpus/$name-" -verbosity=0 -print_final_stats=1
done
