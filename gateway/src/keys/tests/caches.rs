//! What each cache may keep, and for how long.

use std::sync::Arc;

use tokio::time::sleep;

use super::rig::*;
use crate::clock::{Instant, Now};
use crate::keys::cache::{Caches, LocalCache, SharedEntry};
use crate::keys::resolver::{REREAD_AFTER, UNKNOWN_LIFETIME};
use crate::records::change::Changed;
use crate::replica::{KeySource, Replica};
use crate::tasks::Tasks;

#[tokio::test(start_paused = true)]
async fn a_row_read_before_a_revocation_cannot_be_cached_after_it() {
    let store = MemoryStore::with_key();
    let cache = Arc::new(LocalCache::new(100));
    let caches = Caches {
        local: Arc::clone(&cache),
        shared: None,
    };
    let tasks = Tasks::default();
    let replica = Replica::start(&store, Box::new(caches), MAX_STALE, &tasks)
        .await
        .unwrap();
    let mut old_row = store.read_key(&KEY).await.unwrap();
    let revision = old_row.revision;
    let mut put = || {
        replica.accept_reading(KEY, &mut old_row, |grant| {
            cache.put(KEY, grant, revision, Instant::now())
        })
    };
    assert!(put().is_ok());

    replica.apply_committed(&[store.commit(Changed::Key(KEY))]);
    assert!(cache.get(&KEY).is_none());
    assert!(put().is_err());
    assert!(cache.get(&KEY).is_none());
}

#[tokio::test(start_paused = true)]
async fn an_unknown_key_is_remembered_for_its_lifetime_or_until_an_import() {
    let store = MemoryStore::default();
    let node = Node::on(&store).await;
    for _ in 0..3 {
        assert_eq!(node.ask(KEY).await, UNKNOWN);
    }
    assert_eq!(store.state().lookups, 1);
    sleep(UNKNOWN_LIFETIME).await;
    assert_eq!(node.ask(KEY).await, UNKNOWN);
    assert_eq!(store.state().lookups, 2);
    store.import(KEY);
    sleep(PROMISE).await;
    assert_eq!(node.ask(KEY).await, ADMITTED);
}

#[tokio::test(start_paused = true)]
async fn an_old_entry_is_read_again_once_behind_the_requests_that_use_it() {
    let store = MemoryStore::with_key();
    let node = Node::on(&store).await;
    assert_eq!(node.ask(KEY).await, ADMITTED);
    store.state().tables.keys.insert(KEY, Row::Revoked);
    sleep(REREAD_AFTER).await;
    for _ in 0..3 {
        assert_eq!(node.ask(KEY).await, ADMITTED);
    }
    sleep(ms(10)).await;
    assert_eq!(node.ask(KEY).await, REVOKED);
    assert_eq!(store.state().lookups, 2);
}

#[tokio::test(start_paused = true)]
async fn redis_saves_a_second_node_the_lookup_until_the_key_changes_or_is_lost() {
    let store = MemoryStore::with_key();
    let redis = MemoryRedis::default();
    let backup = store.backup();
    store.import(OTHER_KEY);
    for _ in 0..2 {
        let node = Node::with_redis(&store, &redis).await;
        assert_eq!(node.ask(KEY).await, ADMITTED);
        assert_eq!(node.ask(OTHER_KEY).await, ADMITTED);
    }
    assert_eq!(store.state().lookups, 2);
    store.restore(backup);
    store.revoke(KEY);
    let node = Node::with_redis(&store, &redis).await;
    assert_eq!(node.ask(KEY).await, REVOKED);
    assert_eq!(node.ask(OTHER_KEY).await, UNKNOWN);
}

#[tokio::test(start_paused = true)]
async fn an_entry_in_redis_that_is_too_old_or_from_the_future_is_not_used() {
    let now = Now::read();
    for since_epoch in [now.since_epoch - REREAD_AFTER, now.since_epoch + REREAD_AFTER] {
        let store = MemoryStore::default();
        let revision = store.create(OTHER_KEY).revision;
        let redis = MemoryRedis::default();
        let entry = SharedEntry::new(grant(false), revision, Now { since_epoch, ..now });
        redis.0.lock().insert(KEY, entry);
        let node = Node::with_redis(&store, &redis).await;
        assert_eq!(node.ask(KEY).await, UNKNOWN);
    }
}
