//! The parsers of single values, as operators, admins and other programs write them.

use aaf_gateway::config::mask_url;
use aaf_gateway::parsers::{
    KeySet, PostgresUrl, Query, TokenParts, external_expiry, may_hold_credential, pem_blocks,
};
use aaf_gateway::policy::{Pattern, Segment, host_pattern};
use aaf_gateway::records::{AllowList, Expiry, parse_rate, rate_text};

/// Each says whether its parser took the text.
pub const VALUES: [fn(&str) -> bool; 12] = [
    rate,
    period,
    date,
    networks,
    host,
    pattern,
    escapes,
    pem,
    postgres_url,
    query,
    token,
    key_set,
];

/// Gives the input to each of [`VALUES`].
pub fn values(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    for property in VALUES {
        property(&text);
    }
}

/// The store keeps a rate as text, which must read back as the same.
fn rate(text: &str) -> bool {
    let Ok(rate) = parse_rate(text) else { return false };
    assert!(rate.requests > 0 && !rate.per.is_zero());
    assert_eq!(parse_rate(&rate_text(rate)), Ok(rate));
    true
}

fn period(text: &str) -> bool {
    let Ok(period) = Expiry::period(text) else {
        return false;
    };
    assert_eq!(Expiry::period(&format!("{}ms", period.as_millis())), Ok(period));
    true
}

/// A date that the gateway prints can be given back to it, on the command line or in an external table.
fn date(text: &str) -> bool {
    const YEARS_1970_TO_9998: std::ops::Range<i64> = 0..253_370_764_800;
    let _ = external_expiry(text);
    let Ok(Expiry::At(time)) = text.parse() else {
        return false;
    };
    if YEARS_1970_TO_9998.contains(&time.seconds()) {
        assert_eq!(time.to_string().parse(), Ok(Expiry::At(time)));
        assert_eq!(external_expiry(&time.to_string()), Ok(Some(time)));
    }
    true
}

fn networks(text: &str) -> bool {
    let Ok(list) = text.parse::<AllowList>() else {
        return false;
    };
    assert!(!list.networks().is_empty());
    assert_eq!(list.to_string().parse(), Ok(list));
    true
}

/// A host has one spelling.
fn host(text: &str) -> bool {
    let Some(host) = host_pattern(text) else {
        return false;
    };
    assert_eq!(host_pattern(&host), Some(host.clone()));
    assert_eq!(host_pattern(&text.to_ascii_uppercase()), Some(host));
    true
}

fn pattern(text: &str) -> bool {
    let Ok(pattern) = Pattern::parse(text) else {
        return false;
    };
    assert!(!pattern.segments.iter().rev().skip(1).any(Segment::is_tail));
    for segment in &pattern.segments {
        if let Segment::Literal(literal) = segment {
            assert!(!literal.contains(['%', ';', '\\', '{', '*']) && !matches!(&**literal, "" | "." | ".."));
        }
    }
    true
}

/// Nothing that stands around a key hides it, whether or not the key is escaped.
fn escapes(text: &str) -> bool {
    for prefix in ["aaf_", "aaf%5F", "%2561af\\u005f"] {
        assert!(may_hold_credential(&format!(
            "{text} {prefix}Zx7Cv1Bn5Rt3Wy6Kq2Lm8Hj4Gd9Sp0Tu {text}"
        )));
    }
    may_hold_credential(text)
}

/// No file that is accepted hides a block that is added to it.
fn pem(text: &str) -> bool {
    const BLOCK: &str = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n";
    let Ok(blocks) = pem_blocks(text.as_bytes()) else {
        return false;
    };
    // A file with no block may be a DER certificate, which is refused beside a block.
    let Ok(joined) = pem_blocks(format!("{text}\n{BLOCK}").as_bytes()) else {
        assert!(blocks.is_empty());
        return false;
    };
    assert_eq!(joined.len(), blocks.len() + 1);
    assert_eq!(joined[blocks.len()].text(), BLOCK);
    !blocks.is_empty()
}

/// The text is what follows the login. The driver always gets one of two TLS modes, and no message has the password.
fn postgres_url(text: &str) -> bool {
    const PASSWORD: &str = "hidden";
    if text.contains(PASSWORD) {
        return false;
    }
    let url = format!("postgres://user:{PASSWORD}@{text}");
    assert!(!mask_url(&url).contains(PASSWORD));
    let outcomes = [
        PostgresUrl::parse(&url, None),
        PostgresUrl::parse(&format!("postgres://{text}"), Some(PASSWORD)),
    ];
    for outcome in &outcomes {
        match outcome {
            Ok(url) => {
                let (_, mode) = url.for_driver.expose().rsplit_once("sslmode=").unwrap();
                assert!(matches!(mode, "require" | "disable"));
            }
            Err(message) => assert!(!message.contains(PASSWORD), "{message}"),
        }
    }
    outcomes[0].is_ok()
}

/// A query of the key API is understood or gets 400.
fn query(text: &str) -> bool {
    const KNOWN: &[&str] = &[
        "cursor",
        "expiring",
        "hours",
        "life_over",
        "limit",
        "overdue",
        "scope",
        "search",
        "sort",
        "status",
        "type",
    ];
    let mut is_understood = false;
    for query in [Query::parse, Query::of_reading, Query::of_change].map(|read| read(text, KNOWN)) {
        let refusals = match query {
            Ok(query) => vec![
                query.hours().err(),
                query.key_filter().err(),
                query.audit_filter().err(),
                query.agent_filter().err(),
            ],
            Err(refusal) => vec![Some(refusal)],
        };
        assert!(refusals.iter().flatten().all(|refusal| refusal.status() == 400));
        is_understood |= refusals.iter().all(Option::is_none);
    }
    is_understood
}

/// The signature is checked against all the rest of a token.
fn token(text: &str) -> bool {
    let Ok(parts) = TokenParts::split(text.as_bytes()) else {
        return false;
    };
    assert_eq!(
        [parts.message, parts.signature.as_bytes()].join(&b'.'),
        text.as_bytes()
    );
    parts.claims().is_ok()
}

/// Fetching the same JWKS again ends no token.
fn key_set(text: &str) -> bool {
    let Ok(first) = KeySet::default().succeed(text) else {
        return false;
    };
    assert_eq!(first.succeed(text).unwrap().usable.len(), first.usable.len());
    assert!(!first.usable.iter().any(|key| key.is_retired()));
    !first.usable.is_empty()
}
