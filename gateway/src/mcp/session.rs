//! Binds an upstream's session id to the caller who opened it. The client gets the id with a MAC after it, so any
//! node can check the owner, and nothing is stored.

use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::hmac::{self, HMAC_SHA256};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use http::{HeaderName, HeaderValue};

use crate::policy::Identity;

pub const SESSION_ID: HeaderName = HeaderName::from_static("mcp-session-id");

const TAG_BYTES: usize = 18;
/// Of the tag in Base64.
const TAG_LENGTH: usize = TAG_BYTES / 3 * 4;

/// One deployment's key for sessions. Nodes of two releases must agree, so what a tag covers must not change.
pub struct SessionSeal(hmac::Key);

impl SessionSeal {
    /// Both are the same on every node, and at least one of them is secret.
    pub fn new(deployment: &[u8], configured_secret: &[u8]) -> Self {
        let material = [b"mcp-session:", deployment].concat();
        let derived = hmac::sign(&hmac::Key::new(HMAC_SHA256, configured_secret), &material);
        Self(hmac::Key::new(HMAC_SHA256, derived.as_ref()))
    }

    /// What the client gets in place of the upstream's `id`.
    pub fn seal(&self, id: &HeaderValue, upstream: &str, owner: &Identity) -> Option<HeaderValue> {
        let tag = self.tag(id.as_bytes(), upstream, owner)?;
        HeaderValue::from_bytes(&[id.as_bytes(), b".", &tag].concat()).ok()
    }

    /// The upstream's id, if `sealed` was handed to this caller for this upstream.
    pub fn open(&self, sealed: &HeaderValue, upstream: &str, caller: &Identity) -> Option<HeaderValue> {
        let (rest, tag) = sealed.as_bytes().split_last_chunk::<TAG_LENGTH>()?;
        let id = rest.strip_suffix(b".")?;
        verify_slices_are_equal(tag, &self.tag(id, upstream, caller)?).ok()?;
        HeaderValue::from_bytes(id).ok()
    }

    fn tag(&self, id: &[u8], upstream: &str, owner: &Identity) -> Option<[u8; TAG_LENGTH]> {
        // An agent is the same under each of its keys. A child key is an owner of its own.
        let agent = owner.agent_fingerprint().filter(|_| owner.lineage().is_none());
        let who = match &agent {
            Some(agent) => [b"agent".as_slice(), agent.as_bytes(), b""],
            None => [
                owner.kind().as_str().as_bytes(),
                owner.subject().as_bytes(),
                owner.org().unwrap_or_default().as_bytes(),
            ],
        };
        let client = owner.client_id().unwrap_or_default();
        let mut covered = Vec::with_capacity(192);
        for part in who
            .into_iter()
            .chain([client.as_bytes(), upstream.as_bytes(), id])
        {
            covered.extend_from_slice(&u32::try_from(part.len()).ok()?.to_be_bytes());
            covered.extend_from_slice(part);
        }
        let mut text = [0; TAG_LENGTH];
        let tag = hmac::sign(&self.0, &covered);
        URL_SAFE_NO_PAD
            .encode_slice(tag.as_ref().get(..TAG_BYTES)?, &mut text)
            .ok()?;
        Some(text)
    }
}
