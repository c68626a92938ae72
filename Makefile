# Each target installs what it needs first: see deploy/setup.sh.
export PATH := $(CURDIR)/target/tools/bin:$(PATH):/usr/sbin:$(HOME)/.cargo/bin
TARGET := $(or $(CARGO_TARGET_DIR),target)
FUZZ_SECONDS ?= 180
API_EXAMPLES ?= 50
# The commits of the earlier releases.
RELEASES := 1a48ad9 ce2b36e
# The release that the benchmarks show beside this one, if git has it.
BASELINE := ce2b36e
BASELINE_BINARY := $(if $(shell git rev-parse -q --verify '$(BASELINE)^{commit}' 2>/dev/null),$(TARGET)/$(BASELINE)/aaf-gateway)

.PHONY: run test test-fast lint docs audit release bench fuzz fuzz-api conformance install-test

# The demo: the stub and the gateway on loopback.
run:
	@deploy/setup.sh build
	cargo build --locked -p aaf-gateway -p upstream-stub
	@deploy/demo.sh $(TARGET)/debug

# Most tests wait on sockets and timers, so more run at once than there may be cores.
test: lint
	cargo test --locked --workspace -- --test-threads=4

# Needs no browser, database server, validator, Node or Python. It names what it leaves out.
test-fast:
	@deploy/setup.sh test-fast
	tests/fast.sh

lint:
	@deploy/setup.sh test
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets --all-features -- -D warnings
	npx eslint .
	npx tsc
	ruff check --quiet tests/peers tests/schemathesis
	ruff format --quiet --check tests/peers tests/schemathesis
	shellcheck .ci/run deploy/*.sh fuzz/*.sh tests/*.sh tests/conformance/*.sh tests/schemathesis/*.sh
	luacheck --quiet gateway/src benches
	check-jsonschema --quiet --builtin-schema vendor.github-workflows .github/workflows/*.yml
	cargo deny --locked check bans licenses sources

# Rewrites the manual's generated pages and docs/gateway.schema.json. gateway/src/manual has the generators.
docs:
	@deploy/setup.sh build
	REWRITE_DOCS=1 cargo test --locked --workspace --lib manual::

# Fetches the RustSec advisories, so it needs a network and is no part of `make test`.
audit:
	@deploy/setup.sh audit
	cargo deny --locked check advisories

# The profile-guided build, at target/dist/aaf-gateway. It compiles the gateway twice.
release:
	@deploy/setup.sh release
	deploy/release.sh

# After the builds, all of it takes about 80 minutes. ONLY="get tokens --rounds 15" runs those parts, with that option.
bench: release $(BASELINE_BINARY)
	@deploy/setup.sh bench
	cargo build --locked --release -p aaf-gateway -p aaf-benches
	$(TARGET)/release/aaf-bench --gateway "make release=$(TARGET)/dist/aaf-gateway" \
	  --gateway "plain build=$(TARGET)/release/aaf-gateway" \
	  $(if $(BASELINE_BINARY),--gateway $(BASELINE)=$(BASELINE_BINARY)) $(ONLY)

$(RELEASES:%=$(TARGET)/%/aaf-gateway): $(TARGET)/%/aaf-gateway:
	@deploy/setup.sh build
	mkdir -p $(@D)/source
	git archive $* | tar -x -C $(@D)/source
	cd $(@D)/source && cargo build --locked --release -p aaf-gateway --target-dir ../build
	cp $(@D)/build/release/aaf-gateway $@

fuzz:
	@deploy/setup.sh build
	fuzz/run.sh $(FUZZ_SECONDS) $(ONLY)

# Schemathesis compares the key API with docs/openapi.json, on random requests.
fuzz-api:
	@deploy/setup.sh fuzz-api
	cargo build --locked --workspace
	PATH="$(CURDIR)/target/schemathesis/bin:$$PATH" tests/schemathesis/run.sh $(TARGET)/debug/aaf-gateway $(API_EXAMPLES)

# The MCP conformance suite, through the gateway and without it. It needs Node 22 or later, and a network.
conformance:
	@deploy/setup.sh test
	cargo build --locked -p aaf-gateway
	tests/conformance/run.sh $(TARGET)/debug/aaf-gateway

# Installs from git and from the packaged crate, outside the checkout, and runs each binary.
install-test:
	@deploy/setup.sh build
	deploy/install-test.sh
