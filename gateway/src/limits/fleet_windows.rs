//! Sliding windows in Redis, which all nodes count in.

use std::time::Duration;

use super::window::{Room, Tally};
use crate::clock::millis;
use crate::policy::Rate;
use crate::redis::RedisClient;

/// A window's key in Redis, and the limit that it is held to.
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

async fn run(redis: &RedisClient, action: &str, windows: &[FleetWindow]) -> Option<Tally> {
    // EVAL and not EVALSHA: one round trip always, even right after a restart or a failover.
    let mut command = redis::cmd("EVAL");
    command.arg(include_str!("window.lua")).arg(windows.len());
    for window in windows {
        command.arg(&window.name);
    }
    command.arg(action);
    for window in windows {
        command.arg(window.rate.requests).arg(millis(window.rate.per));
    }
    let answer: Vec<u64> = redis.call(&command).await?;
    let (counted, numbers) = answer.split_first()?;
    let room = |[remaining, grows_in_ms]: &[u64; 2]| Room {
        remaining: u32::try_from(*remaining).unwrap_or(u32::MAX),
        grows_in: Duration::from_millis(*grows_in_ms),
        is_provisional: false,
    };
    Some(Tally {
        is_counted: *counted == 1,
        rooms: numbers.as_chunks().0.iter().map(room).collect(),
    })
}
