//! The built binaries, driven over sockets. One module for each topic.

mod cors;
mod credentials;
mod framing;
mod headers;
mod limits;
mod reload;
mod routes;
mod serving;
mod streams;
mod stub;
mod telemetry;
mod tokens;
mod upstreams;
