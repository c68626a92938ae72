//! Tokens: each issuer's keys, a token's signature and claims, and a cache of those already verified.

mod cache;
mod claims;
mod fault;
mod fetch;
mod issuer_claims;
mod jwks;
mod mismatch;
mod pacing;
pub(crate) mod parts;
mod section;
mod setup;
mod signer;
mod verified;
mod verifier;

pub use self::fault::TokenFault;
pub use self::jwks::Jwks;
pub use self::setup::verifier_for;
pub use self::verified::VerifiedToken;
pub use self::verifier::Verifier;
