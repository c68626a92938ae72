//! Sliding windows in Redis, which all nodes count in.

use std::slice;
use std::sync::LazyLock;
use std::time::Duration;

use redis::ToRedisArgs;

use super::share::{Grant, Order, lifetime};
use super::window::{Room, Tally};
use crate::clock::millis;
use crate::policy::Rate;
use crate::redis::{RedisClient, Script};

static SCRIPT: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("window.lua")));

/// A window's key in Redis, and the limit that it is held to.
#[derive(Clone)]
pub(super) struct FleetWindow {
    pub name: String,
    pub rate: Rate,
}

/// Counts a request in all of `windows` or in none. `None` when Redis gave no usable answer.
///
/// A script can touch only one slot of a cluster. There the first `apart` windows, which lie in another slot than
/// the rest, are counted first, and uncounted if the rest refuse.
pub(super) async fn take(redis: &RedisClient, windows: &[FleetWindow], apart: usize) -> Option<Tally> {
    let (first, rest) = windows.split_at_checked(apart)?;
    if first.is_empty() || rest.is_empty() {
        return run(redis, "take", windows).await;
    }
    if !redis.has_slots() {
        let tally = run(redis, "take", windows).await;
        // This very call may have shown that the server has slots.
        if tally.is_some() || !redis.has_slots() {
            return tally;
        }
    }
    let mut of_first = run(redis, "take", first).await?;
    let action = if of_first.is_counted { "take" } else { "look" };
    let of_rest = run(redis, action, rest).await?;
    if of_first.is_counted && !of_rest.is_counted {
        of_first = run(redis, "give_back", first).await.unwrap_or(of_first);
    }
    for room in &mut of_first.rooms {
        room.is_provisional = true;
    }
    Some(Tally {
        is_counted: of_rest.is_counted,
        rooms: [of_first.rooms, of_rest.rooms].concat(),
    })
}

/// Settles what has been used of `holder`'s share of a window, and renews the share or gives it back.
pub(super) async fn exchange(
    redis: &RedisClient,
    window: &FleetWindow,
    holder: u64,
    order: Order,
) -> Option<Grant> {
    let values = (holder, order.used, order.wanted, millis(lifetime(window.rate)));
    let (size, rooms) = run_script(redis, "share", slice::from_ref(window), values).await?;
    Some(Grant {
        size,
        room: *rooms.first()?,
    })
}

async fn run(redis: &RedisClient, action: &str, windows: &[FleetWindow]) -> Option<Tally> {
    let (counted, rooms) = run_script(redis, action, windows, None::<u64>).await?;
    Some(Tally {
        is_counted: counted == 1,
        rooms,
    })
}

/// `window.lua` describes the arguments and the answer.
async fn run_script(
    redis: &RedisClient,
    action: &str,
    windows: &[FleetWindow],
    values: impl ToRedisArgs + Sync,
) -> Option<(u64, Vec<Room>)> {
    let keys: Vec<&str> = windows.iter().map(|window| window.name.as_str()).collect();
    let rate = |window: &FleetWindow| (window.rate.requests, millis(window.rate.per));
    let rates: Vec<_> = windows.iter().map(rate).collect();
    let answer: Vec<u64> = redis.run(&SCRIPT, &keys, &(action, rates, values)).await?;
    let (requests, numbers) = answer.split_first()?;
    let room = |[remaining, grows_in_ms, is_provisional]: &[u64; 3]| Room {
        remaining: u32::try_from(*remaining).unwrap_or(u32::MAX),
        grows_in: Duration::from_millis(*grows_in_ms),
        is_provisional: *is_provisional == 1,
    };
    Some((*requests, numbers.as_chunks().0.iter().map(room).collect()))
}
