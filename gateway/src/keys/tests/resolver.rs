//! When a request reaches the store, and what it is told when the store fails it.

use tokio::time::sleep;

use super::rig::*;
use crate::keys::resolver::ResolverSettings;
use crate::policy::Reason;

#[tokio::test(start_paused = true)]
async fn requests_for_one_key_share_a_lookup_that_outlives_the_first_of_them() {
    let store = MemoryStore::with_key();
    let node = Node::on(&store).await;
    store.state().lookup_delay = ms(100);
    let [first, others @ ..] = [(); 5].map(|()| node.ask_in_background(KEY));
    sleep(ms(50)).await;
    first.abort();
    for other in others {
        assert_eq!(other.await.unwrap(), ADMITTED);
    }
    assert_eq!(store.state().lookups, 1);
}

#[tokio::test(start_paused = true)]
async fn a_reading_that_a_revocation_overtakes_is_made_again() {
    let store = MemoryStore::with_key();
    let node = Node::on(&store).await;
    store.state().lookup_delay = ms(600);
    let slow = node.ask_in_background(KEY);
    sleep(ms(10)).await;
    store.revoke(KEY);
    assert_eq!(slow.await.unwrap(), REVOKED);
    assert_eq!(store.state().lookups, 2);
}

#[tokio::test(start_paused = true)]
async fn a_corrupt_row_fails_its_own_key_and_is_no_outage() {
    let store = MemoryStore::with_key();
    store.state().tables.keys.insert(OTHER_KEY, Row::Corrupt);
    let node = Node::on(&store).await;
    assert_eq!(node.ask(OTHER_KEY).await, UNAVAILABLE);
    assert_eq!(store.state().lookups, 1);
    assert!(node.0.is_store_up());
    assert_eq!(node.ask(KEY).await, ADMITTED);
}

#[tokio::test(start_paused = true)]
async fn a_failed_lookup_counts_the_store_as_down_until_one_succeeds() {
    let store = MemoryStore::with_key();
    let node = Node::on(&store).await;
    store.state().refuses_lookups = true;
    assert_eq!(node.ask(KEY).await, UNAVAILABLE);
    assert!(!node.0.is_store_up());
    store.state().refuses_lookups = false;
    assert_eq!(node.ask(KEY).await, ADMITTED);
    assert!(node.0.is_store_up());
}

#[tokio::test(start_paused = true)]
async fn a_client_past_its_failed_lookups_still_gets_a_key_that_is_known_to_exist() {
    let store = MemoryStore::with_key();
    let node = Node::on(&store).await;
    assert_eq!(node.ask_within(digest(10), 1).await, UNKNOWN);
    assert_eq!(
        node.ask_within(digest(11), 1).await,
        Err(Reason::LookupsThrottled)
    );
    assert_eq!(node.ask_within(KEY, 1).await, ADMITTED);
    assert_eq!(store.state().lookups, 2);
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_unseen_keys_leaves_a_known_key_its_permit() {
    let store = MemoryStore::with_key();
    let node = Node::on(&store).await;
    store.state().lookup_delay = ms(1000);
    let mut flood: Vec<_> = (10..50)
        .map(|number| node.ask_in_background(digest(number)))
        .collect();
    sleep(ms(10)).await;
    assert_eq!(node.ask(KEY).await, ADMITTED);
    assert_eq!(flood.pop().unwrap().await.unwrap(), Err(Reason::StoreBusy));
}

#[tokio::test(start_paused = true)]
async fn an_external_key_outlives_its_ttl_only_in_an_outage_that_a_poll_confirms() {
    let ttl = ms(1000);
    let store = MemoryStore::with_key();
    let settings = ResolverSettings {
        ttl: Some(ttl),
        ..SETTINGS
    };
    let node = Node::start(&store, None, settings).await;
    assert_eq!(node.ask(KEY).await, ADMITTED);
    sleep(ttl).await;
    store.state().refuses_lookups = true;
    assert_eq!(node.ask(KEY).await, UNAVAILABLE);
    store.state().health = Health::Refusing;
    assert_eq!(node.ask(KEY).await, ADMITTED);
    sleep(MAX_STALE - ttl).await;
    assert_eq!(node.ask(KEY).await, UNAVAILABLE);
}
