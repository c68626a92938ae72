//! What a running node writes to the store by itself.

use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::App;
use crate::admin::{Issued, KeyAdmin, NewKey};
use crate::clock::Now;
use crate::config::{StoreLocation, StoreSettings};
use crate::keys::CachedKey;
use crate::policy::{KeyType, KnownScopes, Rate};
use crate::records::{Actor, Expiry, Owner};

const MINUTE: Duration = Duration::from_secs(60);

async fn create_key(admin: &KeyAdmin) -> Issued {
    let known_scopes = KnownScopes {
        all: KeyType::Agent.default_scopes(),
        ..KnownScopes::default()
    };
    let operator = Actor::Operator {
        login: "operator".into(),
        known_scopes: &known_scopes,
        roster: &Default::default(),
    };
    let request = NewKey {
        org: "acme".into(),
        name: "bot".into(),
        key_type: KeyType::Agent,
        scopes: None,
        expiry: Expiry::default(),
    };
    admin.create(&operator, request).await.unwrap()
}

async fn start_with_key(folder: &Path) -> (App, Issued, Arc<CachedKey>) {
    let settings = StoreSettings {
        location: StoreLocation::Sqlite(folder.join("keys.db")),
        external: None,
        max_stale: MINUTE,
        cache_size: 100,
        max_lookups: 4,
    };
    let app = App::start(&settings, None).await.unwrap();
    let issued = create_key(&app.keys).await;
    let allowance = Rate {
        requests: 1,
        per: MINUTE,
    };
    let secret = issued.key.expose().as_bytes();
    let key = app
        .resolver
        .find(secret, Ipv4Addr::LOCALHOST.into(), allowance, Now::read())
        .await
        .unwrap();
    (app, issued, key)
}

#[tokio::test]
async fn usage_and_last_use_reach_the_store_with_no_flush() {
    let folder = tempfile::tempdir().unwrap();
    let (app, issued, key) = start_with_key(folder.path()).await;
    let store = &app.keys.store;
    let now = Now::read();

    // A count is written a minute after its first request, so these requests are dated back.
    let earlier = Now {
        since_epoch: now.since_epoch - MINUTE,
        instant: now.instant - MINUTE,
    };
    let usage = app.usage.as_ref().unwrap();
    usage.record_use(&key, earlier);
    for is_allowed in [true, true, false] {
        usage.count_request(&key.identity, is_allowed, earlier);
    }

    let agent = Owner {
        org: "acme".into(),
        agent: Some("bot".into()),
    };
    let written = async {
        loop {
            let hours = store.usage(&agent, None, now.unix()).await.unwrap();
            let record = store.key(&issued.view.id).await.unwrap().unwrap();
            if let (Some(hour), Some(last_use)) = (hours.first(), record.last_used_at) {
                return (hour.allowed, hour.refused, last_use);
            }
            sleep(Duration::from_millis(50)).await;
        }
    };
    let written = timeout(Duration::from_secs(20), written)
        .await
        .expect("the node writes both by itself");
    assert_eq!(written, (2, 1, earlier.unix()));
}

#[tokio::test]
async fn a_count_that_is_written_hours_late_joins_its_organizations_total() {
    let folder = tempfile::tempdir().unwrap();
    let (app, _, key) = start_with_key(folder.path()).await;
    let now = Now::read();
    let yesterday = Now {
        since_epoch: now.since_epoch - Duration::from_hours(24),
        instant: now.instant - MINUTE,
    };
    let org = Owner {
        org: "acme".into(),
        agent: None,
    };
    let store = &app.keys.store;
    for requests in [1, 2] {
        app.usage
            .as_ref()
            .unwrap()
            .count_request(&key.identity, true, yesterday);
        let summed = async {
            loop {
                let hours = store.usage(&org, None, now.unix()).await.unwrap();
                let has_total = store.hours_without_totals(now.unix()).await.unwrap().is_empty();
                if has_total && hours.first().is_some_and(|hour| hour.allowed == requests) {
                    return;
                }
                sleep(Duration::from_millis(50)).await;
            }
        };
        timeout(Duration::from_secs(20), summed)
            .await
            .expect("the total has every request");
    }
}
