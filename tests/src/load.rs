//! Steady traffic in the background, with every answer counted.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::client::{Connection, Request};
use crate::wait::{eventually, ms};

const LONGEST_RUN: Duration = Duration::from_secs(300);
/// One request in this many opens a new connection, so that accepting is under load too.
const RECONNECT_EVERY: usize = 20;

/// How often each status came. Status 0 is a request that got no answer.
pub type Tally = BTreeMap<u16, usize>;

pub struct Load {
    clients: Vec<JoinHandle<Vec<u16>>>,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    is_stopped: AtomicBool,
    sent: AtomicUsize,
}

impl Load {
    /// `request` gets a running number, and keeps to one address.
    pub fn start(clients: usize, request: impl Fn(usize) -> Request + Send + Sync + 'static) -> Self {
        let shared = Arc::<Shared>::default();
        let request = Arc::new(request);
        let start = |_| {
            let shared = Arc::clone(&shared);
            let request = Arc::clone(&request);
            thread::spawn(move || drive(&shared, &*request))
        };
        let load = Self {
            clients: (0..clients).map(start).collect(),
            shared,
        };
        load.await_more(clients * 2);
        load
    }

    pub fn repeating(clients: usize, request: Request) -> Self {
        Self::start(clients, move |_| request.clone())
    }

    /// Gives up only if the traffic stops, since a busy machine may be slow to send them all.
    #[track_caller]
    pub fn await_more(&self, requests: usize) {
        let sent = || self.shared.sent.load(SeqCst);
        let goal = sent() + requests;
        loop {
            let before = sent();
            if before >= goal {
                return;
            }
            eventually("more traffic", || sent() > before);
        }
    }

    pub fn stop(mut self) -> Tally {
        self.shared.is_stopped.store(true, SeqCst);
        let mut tally = Tally::new();
        for status in self.clients.drain(..).flat_map(|client| client.join().unwrap()) {
            *tally.entry(status).or_default() += 1;
        }
        tally
    }

    /// Returns how many there were.
    #[track_caller]
    pub fn assert_all(self, status: u16) -> usize {
        let tally = self.stop();
        assert_eq!(tally.keys().collect::<Vec<_>>(), [&status], "{tally:?}");
        tally[&status]
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.shared.is_stopped.store(true, SeqCst);
    }
}

/// It never tries a request again, as a real client might.
fn drive(shared: &Shared, request: &dyn Fn(usize) -> Request) -> Vec<u16> {
    let started = Instant::now();
    let mut statuses = Vec::new();
    let mut kept = None::<Connection>;
    while !shared.is_stopped.load(SeqCst) && started.elapsed() < LONGEST_RUN {
        let request = request(shared.sent.fetch_add(1, SeqCst));
        let reused = kept.take().filter(|_| statuses.len() % RECONNECT_EVERY != 0);
        let answer = reused
            .map_or_else(|| request.connect(), Ok)
            .and_then(|mut connection| {
                let response = connection.exchange(&request)?;
                kept = (response.headers.get("connection") != Some("close")).then_some(connection);
                Ok(response.status)
            });
        statuses.push(answer.unwrap_or(0));
        thread::sleep(ms(1));
    }
    statuses
}
