//! The parsers that only the fuzz targets need from outside the crate.

pub use crate::config::check::stores::postgres_url::PostgresUrl;
pub use crate::config::pem::blocks as pem_blocks;
pub use crate::proxy::downstream::frames::{Frames as Http2Frames, Stage as Http2Stage};
pub use crate::proxy::downstream::proxy_protocol::{v1_source, v2_source};
pub use crate::proxy::forward::frames::FrameTracker as WebSocketFrames;
pub use crate::proxy::headers::redirects::Redirects;
pub use crate::proxy::public_url::PublicUrl;
pub use crate::public_keys::KeySet;
pub use crate::services::key_api::query::Query;
pub use crate::store::external_expiry::read as external_expiry;
pub use crate::text::may_hold_credential;
pub use crate::tokens::parts::Parts as TokenParts;
