# From the project's root: docker build -f deploy/Dockerfile -t aaf-gateway .
FROM rust:1.95-bookworm AS build
# Debian drops old versions from its archive, so a pin would break the build.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install -y --no-install-recommends cmake && rm -rf /var/lib/apt/lists/*
# Brings the llvm-profdata that matches this rustc.
RUN rustup component add llvm-tools
WORKDIR /source
COPY . .
RUN deploy/release.sh \
    && cargo build --locked --release -p upstream-stub \
    && sed -f deploy/compose.sed gateway.toml > compose.toml

FROM debian:bookworm-slim AS base
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /source/target/dist/aaf-gateway /usr/local/bin/
RUN install -d -o 10001 -g 10001 -m 0700 /var/lib/aaf-gateway
USER 10001:10001
ENV AAF_GATEWAY_CONFIG=/etc/aaf-gateway/gateway.toml
EXPOSE 8080 9090
ENTRYPOINT ["aaf-gateway"]
CMD ["serve"]

# For compose.yaml, and not for production: adds the stub, and a config that trusts its tokens.
FROM base AS demo
COPY --from=build /source/target/release/upstream-stub /usr/local/bin/
COPY --from=build /source/compose.toml /etc/aaf-gateway/gateway.toml

# The default. Mount your config at /etc/aaf-gateway.
FROM base
