//! Suspending, limiting and restricting agents and organizations.
