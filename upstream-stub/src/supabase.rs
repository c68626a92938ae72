//! Supabase's JWKS, and tokens shaped like its own, from a key that is made at start.

use std::error::Error;
use std::sync::Arc;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use serde::Deserialize;
use serde_json::json;

struct Issuer {
    name: String,
    kid: String,
    key: EncodingKey,
}

#[derive(Deserialize)]
struct Wanted {
    sub: Option<String>,
    org: Option<String>,
    role: Option<String>,
    aal: Option<String>,
}

pub fn routes(name: String) -> Result<Router, Box<dyn Error>> {
    let der = EcdsaKeyPair::generate_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &SystemRandom::new())?;
    let issuer = Issuer {
        name,
        kid: format!("demo-{:08x}", rand::random::<u32>()),
        key: EncodingKey::from_ec_der(der.as_ref()),
    };
    let mut jwk = Jwk::from_encoding_key(&issuer.key, Algorithm::ES256)?;
    jwk.common.key_id = Some(issuer.kid.clone());
    Ok(Router::new()
        .route(
            "/auth/v1/.well-known/jwks.json",
            get(Json(json!({ "keys": [jwk] }))),
        )
        .route("/auth/v1/demo-token", get(token))
        .with_state(Arc::new(issuer)))
}

/// `GET /auth/v1/demo-token?sub=&org=&role=&aal=` answers with the bare token, good for an hour.
async fn token(
    State(issuer): State<Arc<Issuer>>,
    Query(wanted): Query<Wanted>,
) -> Result<String, StatusCode> {
    let now = jsonwebtoken::get_current_timestamp();
    let subject = wanted.sub.unwrap_or("demo-user".into());
    let claims = json!({
        "iss": issuer.name,
        "aud": "authenticated",
        "role": "authenticated",
        "sub": subject,
        "email": format!("{subject}@example.com"),
        "iat": now,
        "exp": now + 3600,
        "aal": wanted.aal.unwrap_or("aal1".into()),
        "session_id": format!("{:032x}", rand::random::<u128>()),
        "is_anonymous": false,
        "app_metadata": { "org_id": wanted.org.unwrap_or("demo".into()), "role": wanted.role },
        "user_metadata": {},
    });
    let header = Header {
        kid: Some(issuer.kid.clone()),
        ..Header::new(Algorithm::ES256)
    };
    jsonwebtoken::encode(&header, &claims, &issuer.key).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)
}
