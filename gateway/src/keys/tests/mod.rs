//! The resolver, the caches and the replica together, on paused time and a store in memory.

mod caches;
mod controls;
mod edits;
mod feed;
mod interleavings;
mod resolver;
mod rig;
