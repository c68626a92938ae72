//! Finding a request's key: the resolver and its caches.

pub(crate) mod cache;
mod loader;
mod resolver;
mod single_flight;
#[cfg(test)]
mod tests;

pub use cache::CachedKey;
pub use resolver::KeyResolver;
