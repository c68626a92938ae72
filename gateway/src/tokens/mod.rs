//! Supabase access tokens: signature, claims, and a cache of those already verified.

mod cache;
mod claims;
mod fault;
mod jwks;
pub(crate) mod parts;
mod setup;
mod signer;
mod verifier;

pub use self::claims::VerifiedToken;
pub use self::fault::TokenFault;
pub use self::jwks::Jwks;
pub use self::setup::verifier_for;
pub use self::verifier::Verifier;
