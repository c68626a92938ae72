//! A key's scopes, under late messages and lost history. These nodes write nothing back.

use std::net::Ipv4Addr;

use tokio::time::sleep;

use super::rig::*;
use crate::clock::Now;
use crate::policy::Rate;

const NARROW: &str = "actions:read";
const WIDE: &str = "actions:read actions:write";

async fn may_write(node: &Node) -> bool {
    let allowance = Rate {
        requests: 1,
        per: PROMISE,
    };
    let found = node
        .0
        .find_by_digest(KEY, Ipv4Addr::LOCALHOST.into(), allowance, Now::read());
    found.await.unwrap().identity.scopes().contains("actions:write")
}

#[tokio::test(start_paused = true)]
async fn a_lost_edit_holds_before_and_after_a_poll_has_found_the_loss() {
    let store = MemoryStore::with_key();
    let node = Node::on(&store).await;
    let backup = store.backup();
    store.edit(KEY, NARROW);
    sleep(PROMISE).await;
    store.restore(backup);
    store.create(OTHER_KEY);
    assert!(!may_write(&node).await);
    sleep(PROMISE).await;
    assert!(!may_write(&node).await);
}

#[tokio::test(start_paused = true)]
async fn an_edit_that_only_a_message_told_of_outlasts_a_change_that_the_log_has() {
    let store = MemoryStore::with_key();
    let node = Node::on(&store).await;
    let backup = store.backup();
    node.0.apply(&[store.edit(KEY, NARROW)]);
    store.restore(backup);
    store.edit(KEY, WIDE);
    sleep(PROMISE).await;
    assert!(!may_write(&node).await);
}

#[tokio::test(start_paused = true)]
async fn with_no_loss_a_wider_edit_stands_however_the_node_hears_of_it() {
    for is_announced in [false, true] {
        let store = MemoryStore::with_key();
        let redis = MemoryRedis::default();
        let node = Node::with_redis(&store, &redis).await;
        let narrowing = store.edit(KEY, NARROW);
        sleep(PROMISE).await;
        let widening = store.edit(KEY, WIDE);
        if is_announced {
            node.0.apply(&[widening]);
        }
        assert_eq!(may_write(&node).await, is_announced);
        sleep(PROMISE).await;
        node.0.apply(&[narrowing]);
        assert!(may_write(&node).await);
    }
}
