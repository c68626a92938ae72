//! The life of a serving process: start, reload, hand over, drain.

mod admin;
mod descriptors;
mod handover;
mod listeners;
mod memory;
mod reload;
mod systemd;
mod workers;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{sleep, timeout};

use self::descriptors::Descriptors;
use self::handover::Predecessor;
use self::listeners::Listeners;
use self::reload::Reloader;
use self::workers::Workers;
use crate::config::Config;
use crate::proxy::downstream::DownstreamServer;
use crate::proxy::{Gateway, Room};
use crate::tasks::Tasks;
use crate::telemetry::logs;

const LAST_WRITE_TIMEOUT: Duration = Duration::from_secs(2);

struct Signals {
    terminate: Signal,
    interrupt: Signal,
    upgrade: Signal,
}

/// Serves until told to stop. An error is a failure to start.
pub fn run(path: &Path) -> Result<(), String> {
    let (reloader, config) = Reloader::first_load(path)?;
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let threads = config.server.threads.unwrap_or(cores);
    let cannot_start = |error| format!("cannot start threads: {error}");
    let runtime = workers::new_runtime().map_err(cannot_start)?;
    let (workers, worker_threads) = workers::start(threads, runtime.handle()).map_err(cannot_start)?;
    logs::start(config.log_level);
    // As a task, so that a panic in it still lets the logs be flushed.
    let outcome = runtime.block_on(runtime.spawn(serve(reloader, config, workers)));
    drop(worker_threads);
    runtime.shutdown_timeout(workers::SHUTDOWN_TIMEOUT);
    logs::flush();
    outcome.unwrap_or_else(|error| Err(error.to_string()))
}

async fn serve(reloader: Reloader, config: Arc<Config>, workers: Workers) -> Result<(), String> {
    let threads = workers.count();
    let listen_for = |kind| signal(kind).map_err(|error| format!("cannot handle signals: {error}"));
    let hangup = listen_for(SignalKind::hangup())?;
    let mut signals = Signals {
        terminate: listen_for(SignalKind::terminate())?,
        interrupt: listen_for(SignalKind::interrupt())?,
        upgrade: listen_for(SignalKind::user_defined2())?,
    };
    let predecessor = Predecessor::find()?;
    if predecessor.is_none() {
        Listeners::ensure_free(&config.server)?;
    }
    let descriptors = Descriptors::claim(&config, threads);
    let room = Room::new(descriptors.clients, descriptors.upstreams);
    let inherited = predecessor.as_ref().map(Predecessor::sockets).transpose()?;
    let gateway = tokio::select! {
        started = Gateway::start(Arc::clone(&config), threads, room) => started?,
        () = signals.stop() => return Ok(()),
    };
    let downstream = DownstreamServer::new(&gateway, descriptors.clients)?;
    // Last, so that an open port means a gateway that answers.
    let listeners = Listeners::open(&config.server, inherited.unwrap_or_default())?;
    let (public, admin) = listeners.accept(&gateway, &downstream, workers, descriptors)?;
    let chores = Tasks::default();
    chores.spawn(memory::release_periodically());
    let reloading = Tasks::default();
    reloading.spawn(reloader.run(Arc::clone(&gateway), hangup));
    let scheme = if config.certificates.is_some() {
        "https"
    } else {
        "http"
    };
    log::info!(
        "aaf-gateway {} (process {}) is listening on {scheme}://{}, with admin on http://{}, {threads} threads and room for {} connections from clients and {} to upstreams",
        env!("CARGO_PKG_VERSION"),
        std::process::id(),
        listeners.public_address,
        listeners.admin_address,
        descriptors.clients,
        descriptors.upstreams,
    );
    if let Some(predecessor) = predecessor {
        predecessor.signal_ready();
    }
    systemd::notify("READY=1");

    let end = signals.await_end(&listeners).await;
    reloading.cancel();
    let delay = match end {
        End::Replaced => {
            admin.cancel();
            Duration::ZERO
        }
        End::Stopped => {
            gateway.announce_stop();
            gateway.config().server.shutdown_delay
        }
    };
    let wind_down = async {
        if !delay.is_zero() {
            log::info!(delay_ms = delay.as_millis(); "readiness fails, and the port serves on for shutdown_delay");
            sleep(delay).await;
        }
        public.cancel();
        drop(listeners);
        gateway.drain();
        public.ended().await;
        timeout(
            gateway.config().server.drain_timeout,
            downstream.connections.emptied(),
        )
        .await
    };
    tokio::select! {
        drained = wind_down => if drained.is_err() {
            log::warn!(connections = downstream.connections.in_use(); "drain_timeout has passed; closing what is open");
        },
        () = signals.stop() => {
            log::warn!(connections = downstream.connections.in_use(); "told again to stop; closing what is open");
        }
    }
    let _ = timeout(LAST_WRITE_TIMEOUT, gateway.flush()).await;
    log::info!("stopped");
    Ok(())
}

/// Why a process stops serving.
enum End {
    Stopped,
    /// A new process has the sockets.
    Replaced,
}

impl Signals {
    async fn stop(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }

    async fn await_end(&mut self, listeners: &Listeners) -> End {
        let upgrade = async {
            while self.upgrade.recv().await.is_some() {
                match handover::start_successor(listeners).await {
                    Ok(successor) => return successor,
                    Err(cause) => {
                        log::error!(cause:% = cause; "the upgrade failed, and this process serves on")
                    }
                }
            }
            std::future::pending().await
        };
        tokio::select! {
            successor = upgrade => {
                log::info!(successor; "process {successor} has taken over; draining");
                systemd::notify(&format!("MAINPID={successor}"));
                return End::Replaced;
            }
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
        log::info!("told to stop; draining");
        systemd::notify("STOPPING=1");
        End::Stopped
    }
}
