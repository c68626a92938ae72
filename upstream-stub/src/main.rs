//! NOT FOR PRODUCTION. A stand-in for the firewall's services and for Supabase, for the demo and the
//! tests. It believes the identity headers of whoever reaches it, and gives a token to whoever asks.

mod actions;
mod assertion;
mod caller;
mod mcp;
mod recovery;
mod supabase;

use std::error::Error;
use std::net::SocketAddr;
use std::sync::Arc;

use axum::http::{Method, StatusCode, Uri};
use axum::response::{Html, Response};
use axum::routing::{any, get};
use axum::{Extension, Router};
use clap::Parser;
use serde_json::json;

use crate::assertion::AssertionCheck;
use crate::caller::Caller;

/// NOT FOR PRODUCTION: a stand-in for the firewall's services and for Supabase.
#[derive(Parser)]
struct Arguments {
    #[arg(long, default_value = "127.0.0.1:9000")]
    listen: SocketAddr,
    /// Refuse callers that have no X-Auth-Assertion signed by a key at this address
    #[arg(long, value_name = "JWKS_URL")]
    require_assertion: Option<String>,
    /// The audience that an assertion must name
    #[arg(long, default_value = "firewall")]
    audience: String,
    /// The `iss` of demo tokens [default: http://LISTEN/auth/v1]
    #[arg(long)]
    issuer: Option<String>,
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let arguments = Arguments::parse();
    let bound = tokio::net::TcpListener::bind(arguments.listen).await;
    let listener = bound.map_err(|error| format!("cannot listen on {}: {error}", arguments.listen))?;
    let address = listener.local_addr()?;
    let check = arguments
        .require_assertion
        .map(|url| AssertionCheck::new(url, arguments.audience))
        .transpose()?;
    let app = Router::new()
        .merge(actions::routes())
        .merge(mcp::routes())
        .merge(recovery::routes())
        .merge(supabase::routes(
            arguments.issuer.unwrap_or(format!("http://{address}/auth/v1")),
        )?)
        .route(
            "/forgot-password",
            get(Html("<h1>Forgot your password?</h1><p>A stand-in page.</p>")),
        )
        .route(
            "/reset-password",
            get(Html("<h1>Choose a new password</h1><p>A stand-in page.</p>")),
        )
        .route("/healthz", get("ok"))
        .fallback(any(acknowledge))
        .layer(Extension(check.map(Arc::new)));
    eprintln!("upstream-stub (NOT FOR PRODUCTION) is listening on http://{address}");
    Ok(axum::serve(listener, app).await?)
}

/// Approvals, policies, audit and the rest, for which the stub keeps no state.
async fn acknowledge(caller: Caller, method: Method, uri: Uri, _body: axum::body::Bytes) -> Response {
    caller.answer(
        StatusCode::OK,
        json!({ "method": method.as_str(), "path": uri.path() }),
    )
}
