#!/usr/bin/env bash
# Installs what is missing for one purpose: build, release, test, test-fast, fuzz-api, audit or bench.
# Run it from the project's root.
# System packages come through apt; elsewhere it names them. Other tools go under target/tools.
set -euo pipefail

purpose=${1:?usage: deploy/setup.sh build|release|test|test-fast|fuzz-api|audit|bench}
tools=$PWD/target/tools
PATH=$tools/bin:$PATH:/usr/sbin:/sbin:$HOME/.cargo/bin
missing=()

# need PACKAGE COMMAND...: the package is missing unless the command succeeds.
need() {
  local package=$1
  shift
  "$@" >/dev/null 2>&1 || missing+=("$package")
}

give_up() {
  printf 'setup: %s\n' "$@" >&2
  exit 1
}

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

install_missing() {
  [ ${#missing[@]} -gt 0 ] || return 0
  local advice="install these packages (Debian's names), then try again: ${missing[*]}"
  command -v apt-get >/dev/null || give_up "$advice"
  as_root true || give_up "$advice"
  echo "setup: installing ${missing[*]}"
  # Debian starts a server as soon as it is installed, and the tests start their own.
  if [ ! -e /usr/sbin/policy-rc.d ]; then
    trap 'as_root rm -f /usr/sbin/policy-rc.d' EXIT
    printf '#!/bin/sh\nexit 101\n' | as_root tee /usr/sbin/policy-rc.d >/dev/null
    as_root chmod +x /usr/sbin/policy-rc.d
  fi
  as_root apt-get update -qq || give_up "$advice"
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" ||
    give_up "$advice"
}

# Unpacked and not installed: its package would run a Prometheus on the gateway's admin port.
unpack_promtool() {
  command -v promtool >/dev/null && return
  command -v apt-get >/dev/null || give_up "install promtool, from the package prometheus"
  mkdir -p "$tools/prometheus"
  (
    cd "$tools/prometheus"
    apt-get download -qq prometheus 2>/dev/null || { as_root apt-get update -qq && apt-get download -qq prometheus; }
    dpkg -x ./*.deb .
    mv usr/bin/promtool "$tools/bin/"
  )
  rm -r "$tools/prometheus"
}

# cargo-deny is among them, as a built binary: compiling it takes minutes.
install_validators() {
  if ! cmp -s deploy/validators.txt "$tools/validators.txt"; then
    python3 -m venv "$tools"
    "$tools/bin/pip" install -q -r deploy/validators.txt
    cp deploy/validators.txt "$tools/"
  fi
}

# In an environment of its own, so that `make test` does not have to install it.
install_schemathesis() {
  python3 -m venv target/schemathesis
  target/schemathesis/bin/pip install -q schemathesis==4.32.5
}

# The Python MCP SDK's two major versions cannot share an environment.
install_mcp_sdks() {
  local version folder
  for version in 1.30.0 2.4.1; do
    folder=$tools/mcp-${version%%.*}
    compgen -G "$folder/lib/*/site-packages/mcp-$version.dist-info" >/dev/null && continue
    python3 -m venv "$folder"
    "$folder/bin/pip" install -q "mcp==$version"
  done
}

# For the profile-guided build, which does without it if apt has none of rustc's LLVM version.
install_profdata() {
  local llvm
  llvm=$(rustc -vV | sed -nE 's/^LLVM version: ([0-9]+).*/\1/p')
  if command -v "llvm-profdata-$llvm" >/dev/null ||
    compgen -G "$(rustc --print sysroot)/lib/rustlib/*/bin/llvm-profdata" >/dev/null; then
    return
  fi
  if command -v apt-get >/dev/null && as_root apt-get update -qq && apt-cache show "llvm-$llvm" >/dev/null 2>&1; then
    missing=("llvm-$llvm")
    install_missing
  fi
}

# conda-forge's is years newer than Debian's.
install_nginx() {
  [ ! -e "$tools/bin/nginx" ] || return 0
  micromamba create -q -y -p "$tools/nginx" --override-channels -c conda-forge nginx
  mkdir -p "$tools/bin"
  ln -sf ../nginx/sbin/nginx "$tools/bin/nginx"
}

# Playwright and the MCP SDK's server both need it.
check_node_version() {
  local version
  version=$(node --version)
  version=${version#v}
  [ "${version%%.*}" -ge 20 ] ||
    give_up "the tests need Node 20 or later, and $(command -v node) is $version" \
      "Debian 12 packages only Node 18: put a newer one first on PATH (https://nodejs.org), then try again"
}

install_test_tools() {
  check_node_version
  mkdir -p "$tools/bin"
  cargo clippy --version >/dev/null 2>&1 || rustup component add clippy
  cargo fmt --version >/dev/null 2>&1 || rustup component add rustfmt
  unpack_promtool
  install_validators
  install_mcp_sdks
  if ! cmp -s package-lock.json node_modules/.installed-from; then
    npm ci --no-audit --no-fund
    cp package-lock.json node_modules/.installed-from
  fi
}

command -v cargo >/dev/null || give_up "Rust 1.95 or later is needed: install it with rustup (https://rustup.rs)"
need g++ command -v c++
need make command -v make
need cmake command -v cmake
need curl command -v curl
case $purpose in
  build | release) ;;
  test-fast) need openssl command -v openssl ;;
  fuzz-api) need python3-venv python3 -c 'import ensurepip' ;;
  audit)
    need git command -v git
    need python3-venv python3 -c 'import ensurepip'
    ;;
  test | bench)
    need redis-server command -v redis-server
    need postgresql compgen -G '/usr/lib/postgresql/*/bin/initdb'
    need openssl command -v openssl
    ;;
  *) give_up "unknown purpose: $purpose" ;;
esac
if [ "$purpose" = test ]; then
  need pgbouncer command -v pgbouncer
  need haproxy command -v haproxy
  need libnss-wrapper compgen -G '/usr/lib/*/libnss_wrapper.so'
  need jq command -v jq
  need chromium command -v chromium
  need fonts-dejavu-core test -d /usr/share/fonts/truetype/dejavu
  need nodejs command -v node
  need npm command -v npm
  need python3-venv python3 -c 'import ensurepip'
  need shellcheck command -v shellcheck
  need lua-check command -v luacheck
  need systemd command -v systemd-analyze
  need docker-compose command -v docker-compose
elif [ "$purpose" = bench ]; then
  if command -v micromamba >/dev/null; then
    install_nginx
  else
    echo "setup: micromamba is not installed, so conda-forge's nginx is left out, and an older one may stand in"
    need nginx-light command -v nginx
  fi
  need haproxy command -v haproxy
  need wrk command -v wrk
  need nghttp2-client command -v h2load
  need valgrind command -v valgrind
  need util-linux command -v taskset
fi
install_missing
if [ "$purpose" = test ]; then install_test_tools; fi
if [ "$purpose" = release ]; then install_profdata; fi
if [ "$purpose" = audit ]; then install_validators; fi
if [ "$purpose" = fuzz-api ]; then install_schemathesis; fi
