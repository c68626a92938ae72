//! Why a token was refused.

use std::fmt;

use super::mismatch::Mismatch;
use super::verified::as_text;
use crate::config::mask_url;
use crate::policy::{ClaimName, Claims, Reason};
use crate::public_keys::Algorithm;
use crate::text::{may_hold_credential, printable};

/// Longer text from a token is not repeated.
const MAX_SHOWN_BYTES: usize = 200;

/// The cause of a token's refusal. The client learns none of it. Its text is for the debug log and for
/// `explain`, and never holds the token or a secret.
#[derive(Debug)]
pub enum TokenFault {
    NoJwtSection,
    /// A fault of a token whose `iss` is that of this entry of `[issuers]`.
    OfIssuer(String, Box<TokenFault>),
    UnknownIssuer {
        claimed: Option<String>,
    },
    /// The route's `auth` lacks this name.
    NotInAuth(String),
    /// Says which part cannot be read.
    Malformed(&'static str),
    TimeNotANumber {
        claim: &'static str,
    },
    UnsupportedAlgorithm {
        alg: String,
    },
    NoSecret,
    NoJwks {
        alg: String,
    },
    UnknownKey {
        alg: String,
        kid: Option<String>,
    },
    JwksUnavailable {
        kid: Option<String>,
        cause: Option<String>,
    },
    WrongSecret,
    WrongKey {
        kid: Option<String>,
    },
    NoSubject,
    NoSubjectClaim(ClaimName),
    /// A `sub` of `[jwt]` that starts with this name of an issuer.
    ForeignSubject(String),
    NoExpiry,
    Expired {
        seconds_ago: i64,
    },
    NotYetValid {
        seconds_ahead: i64,
    },
    Audience {
        claimed: Vec<String>,
        required: String,
        setting: &'static str,
    },
    Issuer {
        claimed: Option<String>,
        required: Option<String>,
    },
    NotAPerson,
    Anonymous,
    OauthClient {
        client_id: String,
    },
    UnnamedOauthClient,
    Claims(Mismatch),
    /// With the numbers of their rules.
    TwoAgents([usize; 2]),
}

impl TokenFault {
    pub(super) fn unknown_issuer(claims: &Claims) -> Self {
        Self::UnknownIssuer {
            claimed: claims.get("iss").map(as_text),
        }
    }

    pub fn reason(&self) -> Reason {
        match self {
            Self::OfIssuer(_, fault) => fault.reason(),
            Self::Malformed(_) | Self::TimeNotANumber { .. } => Reason::TokenMalformed,
            Self::NoJwtSection | Self::UnsupportedAlgorithm { .. } | Self::NoSecret | Self::NoJwks { .. } => {
                Reason::TokenAlgorithm
            }
            Self::UnknownKey { .. } => Reason::TokenUnknownKey,
            Self::JwksUnavailable { .. } => Reason::JwksUnavailable,
            Self::WrongSecret | Self::WrongKey { .. } => Reason::TokenSignature,
            Self::NoSubject | Self::NoSubjectClaim(_) => Reason::TokenNoSubject,
            Self::NoExpiry => Reason::TokenNoExpiry,
            Self::Expired { .. } => Reason::TokenExpired,
            Self::NotYetValid { .. } => Reason::TokenNotYetValid,
            Self::Audience { .. } => Reason::TokenAudience,
            Self::Issuer { .. } | Self::UnknownIssuer { .. } | Self::NotInAuth(_) => Reason::TokenIssuer,
            Self::Claims(_) | Self::ForeignSubject(_) => Reason::TokenClaims,
            Self::TwoAgents(_) => Reason::TokenAmbiguous,
            Self::NotAPerson => Reason::TokenNotAPerson,
            Self::Anonymous => Reason::TokenAnonymous,
            Self::OauthClient { .. } | Self::UnnamedOauthClient => Reason::TokenOauthClient,
        }
    }
}

impl fmt::Display for TokenFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoJwtSection => write!(f, "the config has no [jwt] section"),
            Self::OfIssuer(name, fault) => write!(f, "it is a token of the issuer {name}: {fault}"),
            Self::UnknownIssuer { claimed } => write!(
                f,
                "its `iss` is {}, which no section of the config has; a final slash counts",
                shown_if_set(claimed.as_deref())
            ),
            Self::NotInAuth(name) => write!(f, "the route's `auth` does not have \"{name}\""),
            Self::NoSubjectClaim(claim) => write!(f, "it has no {}, which is its subject", shown(&claim.0)),
            Self::ForeignSubject(name) => write!(
                f,
                "its `sub` starts with {}, as only that issuer's subjects may",
                shown(&format!("{name}:"))
            ),
            Self::Claims(mismatch) => mismatch.fmt(f),
            Self::TwoAgents([one, other]) => write!(f, "the agent rules {one} and {other} both take it"),
            Self::Malformed(cause) => write!(f, "{cause}"),
            Self::TimeNotANumber { claim } => write!(f, "its `{claim}` is not a number"),
            Self::UnsupportedAlgorithm { alg } => {
                write!(
                    f,
                    "its alg is {}, and not HS256 (for [jwt] alone), {}",
                    shown(alg),
                    Algorithm::NAMES
                )
            }
            Self::NoSecret => write!(f, "it is signed with HS256, and jwt.hs256_secret is not set"),
            Self::NoJwks { alg } => write!(f, "it is signed with {alg}, and jwt.jwks_url is not set"),
            Self::UnknownKey { alg, kid } => {
                write!(
                    f,
                    "its kid is {}, and the JWKS has no such {alg} key",
                    shown_if_set(kid.as_deref())
                )
            }
            Self::JwksUnavailable { kid, cause } => write!(
                f,
                "its kid is {}; no such key is known, and the JWKS cannot be fetched{}",
                shown_if_set(kid.as_deref()),
                cause
                    .as_ref()
                    .map(|cause| format!(": {cause}"))
                    .unwrap_or_default()
            ),
            Self::WrongSecret => write!(f, "its signature does not match jwt.hs256_secret"),
            Self::WrongKey { kid } => write!(
                f,
                "its kid is {}, and its signature does not match that key of the JWKS",
                shown_if_set(kid.as_deref())
            ),
            Self::NoSubject => write!(f, "it has no `sub`, like Supabase's anon and service_role keys"),
            Self::NoExpiry => write!(f, "it has no `exp`"),
            Self::Expired { seconds_ago } => write!(f, "it expired {seconds_ago} s ago"),
            Self::NotYetValid { seconds_ahead } => {
                write!(
                    f,
                    "its `nbf` or `iat` is {seconds_ahead} s ahead of this machine's clock"
                )
            }
            Self::Audience {
                claimed,
                required,
                setting,
            } => {
                let list = (!claimed.is_empty()).then(|| claimed.join(", "));
                write!(
                    f,
                    "its `aud` is {}, and {setting} is {}",
                    shown_if_set(list.as_deref()),
                    shown(required)
                )
            }
            Self::Issuer { claimed, required } => write!(
                f,
                "its `iss` is {}, and jwt.issuer is {}",
                shown_if_set(claimed.as_deref()),
                shown_if_set(required.as_deref())
            ),
            Self::NotAPerson => write!(f, "its `role` is anon or service_role"),
            Self::Anonymous => write!(f, "it is an anonymous sign-in, and jwt.allow_anonymous is false"),
            Self::UnnamedOauthClient => {
                write!(
                    f,
                    "its `amr` shows that an OAuth client holds it, and it has no `client_id`"
                )
            }
            Self::OauthClient { client_id } => {
                write!(
                    f,
                    "its `client_id` is {}, which is not in jwt.oauth_clients",
                    shown(client_id)
                )
            }
        }
    }
}

/// Text from a token, a JWKS or the config, as a message may repeat it.
pub(super) fn shown(text: &str) -> String {
    if text.len() > MAX_SHOWN_BYTES || may_hold_credential(text) {
        return "(not shown)".into();
    }
    format!("`{}`", printable(&mask_url(text)))
}

pub(super) fn shown_if_set(text: Option<&str>) -> String {
    text.map_or_else(|| "not set".into(), shown)
}
