#!/usr/bin/env bash
# `make release`: a profile-guided build, at target/dist/aaf-gateway. It builds a gateway that counts what it runs,
# trains that on deploy/trainer's load, and builds again with the counts.
# It needs an llvm-profdata of rustc's LLVM version, which LLVM_PROFDATA may name. Without one it builds plainly.
set -euo pipefail
cd "$(dirname "$0")/.."

target=$(realpath -m "${CARGO_TARGET_DIR:-target}")
work=$target/pgo
host=$(rustc -vV | sed -n 's/^host: //p')
llvm=$(rustc -vV | sed -nE 's/^LLVM version: ([0-9]+).*/\1/p')

say() {
  echo "release: $*" >&2
}

# The format of a profile changes between major versions of LLVM.
find_profdata() {
  local candidate
  local candidates=("$(rustc --print sysroot)/lib/rustlib/$host/bin/llvm-profdata" "llvm-profdata-$llvm" llvm-profdata)
  [ -z "${LLVM_PROFDATA:-}" ] || candidates=("$LLVM_PROFDATA")
  for candidate in "${candidates[@]}"; do
    if [[ $("$candidate" merge --version 2>/dev/null) == *"LLVM version $llvm."* ]]; then
      echo "$candidate"
      return
    fi
  done
  return 1
}

# build STAGE FLAG: each stage has its own folder, so a second run finds the instrumented dependencies built.
# Naming the target keeps the flag away from build scripts and macros. The encoded form lets a path hold spaces.
build() {
  local flags
  read -ra flags <<<"${RUSTFLAGS:-}"
  flags+=("$2")
  CARGO_ENCODED_RUSTFLAGS=$(IFS=$'\x1f' && echo "${flags[*]}") \
    cargo build --locked --release -p aaf-gateway --target "$host" --target-dir "$work/$1"
}

publish() {
  install -D "$1" "$target/dist/aaf-gateway"
  say "$target/dist/aaf-gateway is a $2 build"
}

# A run that fails must not leave an earlier binary to be taken for its own.
rm -f "$target/dist/aaf-gateway"

if ! profdata=$(find_profdata); then
  say "found no llvm-profdata for LLVM $llvm, so this build is not profile-guided, and will be slower"
  say "to get one: 'rustup component add llvm-tools', or Debian's package llvm-$llvm"
  cargo build --locked --release -p aaf-gateway --target-dir "$target"
  publish "$target/release/aaf-gateway" plain
  exit
fi

cargo build --locked -p aaf-trainer --target-dir "$target"
build instrumented "-Cprofile-generate=$work/counts"

rm -rf "$work/counts"
LLVM_PROFILE_FILE=$work/counts/%p.profraw "$target/debug/aaf-trainer" "$work/instrumented/$host/release/aaf-gateway"
if [ -z "$(find "$work/counts" -name '*.profraw' -size +0 2>/dev/null)" ]; then
  say "the training left no profile in $work/counts"
  exit 1
fi
"$profdata" merge -o "$work/gateway.profdata" "$work"/counts/*.profraw

build guided "-Cprofile-use=$work/gateway.profdata"
publish "$work/guided/$host/release/aaf-gateway" profile-guided
