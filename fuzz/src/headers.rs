//! The parsers of a request's head and of the headers in it.

use std::net::IpAddr;

use aaf_gateway::policy::{ClientAddress, Credential, Presented, TrustedProxies};
use aaf_gateway::proxy::downstream::head::is_complete;
use http::{HeaderMap, HeaderValue};

use crate::CONFIG;

/// Each line is a header: `k` first makes it a key, and anything else an `Authorization`.
pub fn credentials(bytes: &[u8]) {
    let mut headers = HeaderMap::new();
    for (kind, value) in bytes
        .split(|byte| *byte == b'\n')
        .take(8)
        .filter_map(<[u8]>::split_first)
    {
        let name = if *kind == b'k' {
            "x-agent-key"
        } else {
            "authorization"
        };
        if let Ok(value) = HeaderValue::from_bytes(value) {
            headers.append(name, value);
        }
    }
    let presented = Presented::read(&headers);
    assert_eq!(
        presented.is_err(),
        headers.len() > headers.keys_len(),
        "a repeated header is refused"
    );
    let Ok(presented) = presented else { return };
    for rule in CONFIG.policy.routes.all().iter().filter_map(|route| route.rule()) {
        match presented.choose(rule) {
            Ok(Credential::Key(key)) => {
                assert!(rule.takes_keys);
                match headers.get("x-agent-key") {
                    Some(sent) => assert_eq!(key, sent.as_bytes()),
                    None => assert!(
                        rule.bearer_keys && headers["authorization"].as_bytes().trim_ascii().ends_with(key)
                    ),
                }
                assert!(
                    key.starts_with(b"aaf_") && key.len() <= 256 && key.is_ascii() && !key.contains(&b'\t')
                );
            }
            Ok(Credential::Token(token)) => {
                assert!(!token.starts_with(b"aaf_"));
                assert!(rule.takes_tokens() && !(rule.takes_keys && headers.contains_key("x-agent-key")));
                assert!(
                    headers["authorization"]
                        .as_bytes()
                        .to_ascii_lowercase()
                        .starts_with(b"bearer")
                );
            }
            Err(denial) if denial.status() == 400 => assert!(rule.bearer_keys && headers.len() == 2),
            Err(denial) => assert_eq!(denial.status(), 401),
        }
    }
}

/// The input is what a client wrote in `X-Forwarded-For`. None of it may change who the client is.
pub fn forwarded(bytes: &[u8]) {
    let trusted = TrustedProxies(vec!["10.0.0.0/8".parse().unwrap()]);
    let proxy = IpAddr::from([10, 0, 0, 1]);
    let client = IpAddr::from([203, 0, 113, 9]);
    let headers = |bytes: &[u8]| {
        let values = bytes
            .split(|byte| *byte == b'\n')
            .take(64)
            .filter_map(|line| HeaderValue::from_bytes(line).ok());
        values
            .map(|value| (http::HeaderName::from_static("x-forwarded-for"), value))
            .collect::<HeaderMap>()
    };
    let direct = trusted.client(client, &headers(bytes));
    assert_eq!(
        (direct.address, direct.chain),
        (ClientAddress::Known(client), None)
    );
    let chain = trusted
        .client(proxy, &headers(bytes))
        .chain
        .unwrap_or_else(|| proxy.to_string());
    assert!(
        chain
            .strip_prefix("unknown, ")
            .unwrap_or(&chain)
            .split(", ")
            .all(|hop| hop.parse::<IpAddr>().is_ok()),
        "{chain}"
    );

    let one_line: Vec<u8> = bytes
        .iter()
        .copied()
        .filter(|byte| !byte.is_ascii_control())
        .collect();
    for joint in [&b", "[..], b"\n"] {
        let appended = [&one_line, joint, b"203.0.113.9"].concat();
        assert_eq!(
            trusted.client(proxy, &headers(&appended)).address,
            ClientAddress::Known(client)
        );
    }
}

/// A head that is accepted has one framing, and is accepted in whatever pieces it arrives.
pub fn head(bytes: &[u8]) {
    if is_complete(bytes, &CONFIG.limits) != Ok(true) {
        return;
    }
    let end = (0..=bytes.len())
        .find(|length| is_complete(&bytes[..*length], &CONFIG.limits).expect("a sound start"));
    let head = String::from_utf8_lossy(&bytes[..end.expect("the whole is complete")]).to_ascii_lowercase();
    let is_framing = |line: &&str| {
        let name = line.split_once(':').unwrap_or_default().0.trim();
        name == "content-length" || name == "transfer-encoding"
    };
    assert!(
        head.split(['\r', '\n']).filter(is_framing).count() <= 1,
        "{head:?}"
    );
}
