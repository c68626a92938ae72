//! Who a caller is, and the headers that tell the upstream.

use std::borrow::Cow;

use http::HeaderName;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Fingerprint, KeyType, KnownScopes, Scopes, UnixTime};

const ENCODED: &AsciiSet = &CONTROLS.add(b'%');

const HEADER_COUNT: usize = 13;

static HEADER_NAMES: [HeaderName; HEADER_COUNT] = [
    HeaderName::from_static("x-auth-type"),
    HeaderName::from_static("x-auth-subject"),
    HeaderName::from_static("x-auth-org-id"),
    HeaderName::from_static("x-auth-scopes"),
    HeaderName::from_static("x-auth-agent"),
    HeaderName::from_static("x-auth-key-type"),
    HeaderName::from_static("x-auth-aal"),
    HeaderName::from_static("x-auth-session-id"),
    HeaderName::from_static("x-auth-email"),
    HeaderName::from_static("x-auth-parent"),
    HeaderName::from_static("x-auth-label"),
    HeaderName::from_static("x-auth-client-id"),
    HeaderName::from_static("x-auth-issuer"),
];

/// A kind of credential.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum CredentialKind {
    ApiKey,
    Jwt,
    Workload,
}

/// Authenticator assurance level: `aal2` means that a second factor was used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Aal {
    #[default]
    Aal1,
    Aal2,
}

/// What only one kind of caller has.
#[derive(Clone, Debug)]
pub enum Holder {
    Key {
        name: Box<str>,
        key_type: KeyType,
    },
    Person {
        /// A name under `[issuers]`. `None` for `[jwt]`.
        issuer: Option<Box<str>>,
        aal: Option<Box<str>>,
        session: Option<Box<str>>,
        email: Option<Box<str>>,
        /// The OAuth client that acts for the person.
        client_id: Option<Box<str>>,
    },
    /// An agent that shows its platform's token in place of a key.
    Workload {
        issuer: Box<str>,
        name: Box<str>,
        /// The number of the issuer's agent rule that took the token, from 1.
        rule: usize,
        client_id: Option<Box<str>>,
    },
}

/// What only a child key has.
#[derive(Clone, Debug)]
pub struct Lineage {
    /// The id of the key that minted it.
    pub parent: Box<str>,
    pub label: Box<str>,
}

/// An authenticated caller. It holds facts and no decision, so it is safe to cache.
#[derive(Clone, Debug)]
pub struct Identity {
    subject: Box<str>,
    org: Option<Box<str>>,
    scopes: Scopes,
    holder: Holder,
    lineage: Option<Box<Lineage>>,
    org_fingerprint: Option<Fingerprint>,
    agent_fingerprint: Option<Fingerprint>,
    /// The first second at which the credential is refused.
    expires_at: Option<UnixTime>,
    /// When a person last passed a second factor.
    second_factor_at: Option<UnixTime>,
    /// The header values, encoded once and joined, which keeps a cached identity small.
    encoded: Box<[u8]>,
    /// For each of `HEADER_NAMES`, the length of its value plus one, or zero if it has none.
    lengths: [u32; HEADER_COUNT],
}

impl CredentialKind {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::ApiKey => "api_key",
            Self::Jwt => "jwt",
            Self::Workload => "workload",
        }
    }
}

impl Holder {
    fn agent(&self) -> Option<&str> {
        match self {
            Self::Key { name, .. } | Self::Workload { name, .. } => Some(name),
            Self::Person { .. } => None,
        }
    }
}

impl Aal {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Aal1 => "aal1",
            Self::Aal2 => "aal2",
        }
    }
}

impl Identity {
    /// A key keeps only the scopes that its type may ever hold, whatever the store's row says. A request sees it
    /// through [`Identity::narrowed_by`].
    pub fn new(
        subject: &str,
        org: Option<&str>,
        scopes: &Scopes,
        holder: Holder,
        expires_at: Option<UnixTime>,
    ) -> Self {
        let scopes = match &holder {
            Holder::Key { key_type, .. } => scopes
                .iter()
                .filter(|scope| key_type.may_ever_hold(scope))
                .collect(),
            Holder::Person { .. } | Holder::Workload { .. } => scopes.clone(),
        };
        let agent_fingerprint = org
            .zip(holder.agent())
            .map(|(org, name)| Fingerprint::of(org, Some(name)));
        let mut identity = Self {
            subject: subject.into(),
            org: org.map(Box::from),
            scopes,
            holder,
            lineage: None,
            org_fingerprint: org.map(|org| Fingerprint::of(org, None)),
            agent_fingerprint,
            expires_at,
            second_factor_at: None,
            encoded: Box::default(),
            lengths: Default::default(),
        };
        (identity.encoded, identity.lengths) = identity.encode_headers();
        identity
    }

    /// This key as a child of `parent`. It keeps its own id, and no more scopes or life than both have.
    pub fn within(&self, parent: &Self, label: &str) -> Self {
        let lineage = Lineage {
            parent: parent.subject.clone(),
            label: label.into(),
        };
        let mut child = Self {
            subject: self.subject.clone(),
            org: parent.org.clone(),
            scopes: common_scopes(&self.scopes, &parent.scopes),
            holder: parent.holder.clone(),
            lineage: Some(Box::new(lineage)),
            org_fingerprint: parent.org_fingerprint,
            agent_fingerprint: parent.agent_fingerprint,
            expires_at: self.expires_at.into_iter().chain(parent.expires_at).min(),
            second_factor_at: None,
            encoded: Box::default(),
            lengths: Default::default(),
        };
        (child.encoded, child.lengths) = child.encode_headers();
        child
    }

    /// `None` for all but a child key.
    pub fn lineage(&self) -> Option<&Lineage> {
        self.lineage.as_deref()
    }

    /// This key without the scopes that a config does not let it hold. `None` if it has no such scope.
    pub fn narrowed_by(&self, known: &KnownScopes) -> Option<Self> {
        let Holder::Key { key_type, .. } = self.holder else {
            return None;
        };
        let may_hold = |scope: &str| known.may_hold(key_type, scope);
        if self.scopes.iter().all(may_hold) {
            return None;
        }
        let mut narrowed = self.clone();
        narrowed.scopes = self.scopes.iter().filter(|scope| may_hold(scope)).collect();
        (narrowed.encoded, narrowed.lengths) = narrowed.encode_headers();
        Some(narrowed)
    }

    /// For a caller who is described, and whose headers are not looked at.
    pub(super) fn with_subject(self, subject: &str) -> Self {
        Self {
            subject: subject.into(),
            ..self
        }
    }

    pub fn with_second_factor_at(self, second_factor_at: Option<UnixTime>) -> Self {
        Self {
            second_factor_at,
            ..self
        }
    }

    pub fn second_factor_at(&self) -> Option<UnixTime> {
        self.second_factor_at
    }

    pub fn kind(&self) -> CredentialKind {
        match self.holder {
            Holder::Key { .. } => CredentialKind::ApiKey,
            Holder::Person { .. } => CredentialKind::Jwt,
            Holder::Workload { .. } => CredentialKind::Workload,
        }
    }

    pub fn subject(&self) -> &str {
        &self.subject
    }

    pub fn org(&self) -> Option<&str> {
        self.org.as_deref()
    }

    /// The agent's name. `None` for a person.
    pub fn agent(&self) -> Option<&str> {
        self.holder.agent()
    }

    /// The name under `[issuers]` of a token's issuer. `None` for a token of `[jwt]`, and for a key.
    pub fn issuer(&self) -> Option<&str> {
        match &self.holder {
            Holder::Key { .. } => None,
            Holder::Person { issuer, .. } => issuer.as_deref(),
            Holder::Workload { issuer, .. } => Some(issuer),
        }
    }

    pub fn org_fingerprint(&self) -> Option<Fingerprint> {
        self.org_fingerprint
    }

    /// The same for every key and workload of one name in one organization. `None` for a person.
    pub fn agent_fingerprint(&self) -> Option<Fingerprint> {
        self.agent_fingerprint
    }

    /// Names the agent or the person, whichever key or token they use.
    pub fn owner_fingerprint(&self) -> Fingerprint {
        self.agent_fingerprint
            .unwrap_or_else(|| Fingerprint::of(&self.subject, None))
    }

    pub fn scopes(&self) -> &Scopes {
        &self.scopes
    }

    pub fn holder(&self) -> &Holder {
        &self.holder
    }

    pub fn expires_at(&self) -> Option<UnixTime> {
        self.expires_at
    }

    /// `None` for an agent. A missing or unknown claim counts as `aal1`.
    pub fn aal(&self) -> Option<Aal> {
        let Holder::Person { aal, .. } = &self.holder else {
            return None;
        };
        Some(if aal.as_deref() == Some("aal2") {
            Aal::Aal2
        } else {
            Aal::Aal1
        })
    }

    /// The OAuth client that a token was issued to, if it names one.
    pub fn client_id(&self) -> Option<&str> {
        match &self.holder {
            Holder::Person { client_id, .. } | Holder::Workload { client_id, .. } => client_id.as_deref(),
            Holder::Key { .. } => None,
        }
    }

    /// Whether it is an app that acts for a person. A workload's client acts for nobody but the agent.
    pub fn is_oauth_client(&self) -> bool {
        self.kind() == CredentialKind::Jwt && self.client_id().is_some()
    }

    /// The size of each block of memory that it holds, for a cache to weigh it by.
    pub fn heap_blocks(&self) -> impl Iterator<Item = usize> {
        let common = [
            Some(self.subject()),
            self.org(),
            Some(self.scopes.as_str()),
            self.client_id(),
            self.issuer(),
        ];
        let particular = match &self.holder {
            Holder::Key { name, .. } | Holder::Workload { name, .. } => [Some(&**name), None, None],
            Holder::Person {
                aal, session, email, ..
            } => [aal.as_deref(), session.as_deref(), email.as_deref()],
        };
        let texts = common.into_iter().chain(particular).flatten();
        texts.map(str::len).chain([self.encoded.len()])
    }

    /// The `X-Auth-*` headers. Each value is printable ASCII, whatever the identity's own text holds.
    pub fn headers(&self) -> impl Iterator<Item = (&'static HeaderName, &[u8])> {
        let mut rest = &*self.encoded;
        HEADER_NAMES
            .iter()
            .zip(&self.lengths)
            .filter_map(move |(name, length)| {
                let value = rest.split_off(..length.checked_sub(1)? as usize)?;
                Some((name, value))
            })
    }

    fn encode_headers(&self) -> (Box<[u8]>, [u32; HEADER_COUNT]) {
        let common = [
            Some(self.kind().as_str()),
            Some(self.subject()),
            self.org(),
            Some(self.scopes.as_str()),
        ];
        let particular = match &self.holder {
            Holder::Key { name, key_type } => [Some(&**name), Some(key_type.as_str()), None, None, None],
            Holder::Person {
                aal, session, email, ..
            } => [None, None, aal.as_deref(), session.as_deref(), email.as_deref()],
            Holder::Workload { name, .. } => [Some(&**name), None, None, None, None],
        };
        let of_origin = [
            self.lineage().map(|lineage| &*lineage.parent),
            self.lineage().map(|lineage| &*lineage.label),
            self.client_id(),
            self.issuer(),
        ];
        let mut text = String::with_capacity(256);
        let mut lengths = [0; HEADER_COUNT];
        for (length, value) in lengths
            .iter_mut()
            .zip(common.into_iter().chain(particular).chain(of_origin))
        {
            let Some(value) = value.map(encode) else { continue };
            text.push_str(&value);
            *length = value.len() as u32 + 1;
        }
        (text.as_bytes().into(), lengths)
    }
}

/// The scopes that both sets satisfy.
pub fn common_scopes(one: &Scopes, other: &Scopes) -> Scopes {
    let is_common = |scope: &&str| one.satisfies(scope) && other.satisfies(scope);
    one.iter().chain(other.iter()).filter(is_common).collect()
}

/// Spaces at either end are encoded too: HTTP would trim them, and `acme ` would arrive as `acme`.
fn encode(value: &str) -> Cow<'_, str> {
    let encoded = Cow::from(utf8_percent_encode(value, ENCODED));
    if encoded.starts_with(' ') || encoded.ends_with(' ') {
        encoded.replace(' ', "%20").into()
    } else {
        encoded
    }
}
