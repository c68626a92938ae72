//! What the access log shows of a change: its fields, `shadow_scopes`, `diff --log` and `review`.

mod fields;
mod shadow_scopes;
