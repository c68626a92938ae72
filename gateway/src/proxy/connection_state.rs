//! What a connection and the request on it know of each other. pingora's hooks have no way to reach the
//! connection, so this travels in a task-local.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use http::HeaderValue;
use parking_lot::Mutex;

use super::Gateway;
use crate::auth::Caller;
use crate::clock::{self, Instant, Now, millis};
use crate::config::Limits;
use crate::policy::{Denial, Reason};

tokio::task_local! {
    pub(super) static CONNECTION: Arc<ConnectionState>;
}

/// One for each HTTP/1 connection, and one for each HTTP/2 stream.
pub(super) struct ConnectionState {
    pub peer: IpAddr,
    pub peer_text: HeaderValue,
    pub is_tls: bool,
    /// An answer with no length is under way, which an HTTP/1.0 client takes as whole when the connection closes.
    pub close_ends_answer: AtomicBool,
    /// Only its own task takes the lock.
    pub progress: Mutex<Progress>,
}

/// How the current request stands.
#[derive(Default)]
pub(super) struct Progress {
    /// When its header was in.
    pub arrived: Option<Instant>,
    pub admitted: Option<(Caller, Now)>,
    /// While a body is being forwarded.
    pub upload: Option<Upload>,
    /// Whatever the client sends from here on belongs to its next request.
    pub has_whole_request: bool,
    pub is_responding: bool,
    /// Why the request must end.
    pub refusal: Option<Denial>,
}

/// Times are on the monotonic clock.
#[derive(Clone, Copy)]
pub(super) struct Upload {
    pub started_ms: i64,
    pub last_ms: i64,
    pub bytes: u64,
    /// How long the upstream may take nothing and say nothing.
    pub upstream_timeout_ms: i64,
}

/// Lets the request's own hooks answer a stalled upload, where they can, before it is cut.
const GRACE: Duration = Duration::from_millis(400);

const MAY_FILL_BUFFERS: u64 = 32 << 10;

impl ConnectionState {
    pub fn new(peer: IpAddr, is_tls: bool) -> Arc<Self> {
        let peer_text =
            HeaderValue::try_from(peer.to_string()).unwrap_or(HeaderValue::from_static("unknown"));
        Arc::new(Self {
            peer,
            peer_text,
            is_tls,
            close_ends_answer: false.into(),
            progress: Mutex::default(),
        })
    }

    pub fn current() -> Arc<Self> {
        CONNECTION
            .try_with(Arc::clone)
            .unwrap_or_else(|_| Self::new(Ipv4Addr::UNSPECIFIED.into(), false))
    }

    /// For another stream of the same connection.
    pub fn sibling(&self) -> Arc<Self> {
        Arc::new(Self {
            peer_text: self.peer_text.clone(),
            close_ends_answer: false.into(),
            progress: Mutex::default(),
            ..*self
        })
    }

    /// Looks at a request that is taking long, and says whether to cut it off now.
    ///
    /// A request that only waits for its answer is left alone, since the upstream may have acted on it.
    /// Its verdict stops any more of its body, and ends a response that goes on to stream.
    pub async fn must_be_cut(&self, gateway: &Gateway) -> bool {
        let snapshot = gateway.snapshot.load_full();
        let admitted = self.progress.lock().admitted.clone();
        let recheck = match admitted {
            Some((caller, at)) => {
                gateway
                    .authenticator(&snapshot)
                    .recheck(&caller, self.peer, at.unix())
                    .await
            }
            None => Ok(()),
        };
        let mut progress = self.progress.lock();
        let fault = recheck.err().filter(|denial| denial.reason.ends_streams());
        let pace = progress
            .upload
            .map(|upload| upload.check_pace(&snapshot.config.limits, clock::tick_ms() - millis(GRACE)));
        let stall = pace.and_then(Result::err);
        let must_cut = stall.is_some() || (fault.is_some() && progress.is_responding);
        progress.refusal = fault.or(stall);
        must_cut
    }
}

impl Upload {
    pub fn check_pace(&self, limits: &Limits, now_ms: i64) -> Result<(), Denial> {
        let timeout_ms = millis(limits.body_timeout);
        let due = (now_ms - self.started_ms - timeout_ms)
            .max(0)
            .unsigned_abs()
            .saturating_mul(limits.min_body_rate)
            / 1000;
        // Once the buffers may be full, a pause may be the upstream's, which has a deadline of its own.
        let pause_ms = timeout_ms
            + if self.bytes < MAY_FILL_BUFFERS {
                0
            } else {
                self.upstream_timeout_ms
            };
        if now_ms - self.last_ms > pause_ms || self.bytes < due {
            Err(Denial::from(Reason::BodyTimeout))
        } else {
            Ok(())
        }
    }
}
