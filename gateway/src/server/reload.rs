//! Loads the config again on SIGHUP, and when it or a file that it names has changed.
//!
//! Files are polled through their names. That sees an editor's rename and a Kubernetes symlink swap as
//! well as a plain write, on any file system.

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::signal::unix::Signal;

use crate::auth;
use crate::backoff::Backoff;
use crate::config::{Config, Loaded, Problem, Purpose, Report, Source};
use crate::proxy::Gateway;
use crate::telemetry::metrics::{METRICS, count_result};

/// A change is loaded once two polls in a row have seen it, so that a writer has had time to finish.
const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// A refused config may only be waiting for a file that it names.
const RETRY_BACKOFF: Backoff = Backoff::constant(Duration::from_secs(5));
const CUT_SHORT: &str = "the last table is one in use with its end missing, as a write that stopped halfway leaves it; \
                         if that is meant, end the file with a comment or send SIGHUP";

/// For each file: device, inode, size and the time of its last change. `None` if it is not there.
type Stamps = BTreeMap<PathBuf, Option<(u64, u64, u64, i64, i64)>>;

/// Watches the config and the files that it names, and applies their changes.
pub(super) struct Reloader {
    /// What the process started with, and so what the settings that need a restart still are.
    first: Arc<Config>,
    in_use: Source,
    warnings: Vec<Problem>,
    tried: Stamps,
    seen: Stamps,
    /// When to load the file on disk again, if it was refused.
    retry_at: Option<Instant>,
    backoff: Backoff,
}

impl Reloader {
    pub fn first_load(path: &Path) -> Result<(Self, Arc<Config>), String> {
        let mut tried = stamps([path.to_owned()]);
        let in_use = Source::read(path).map_err(|report| report.to_string())?;
        let Loaded {
            config,
            report,
            named_files,
            ..
        } = in_use
            .load(Purpose::Serve, auth::simulate)
            .map_err(|report| report.to_string())?;
        tried.extend(stamps(named_files));
        let first = Arc::new(config);
        let warnings = report.warnings().cloned().collect();
        METRICS.reload_ok.set(1);
        Ok((
            Self {
                first: Arc::clone(&first),
                in_use,
                warnings,
                seen: tried.clone(),
                tried,
                retry_at: None,
                backoff: RETRY_BACKOFF,
            },
            first,
        ))
    }

    pub async fn run(mut self, gateway: Arc<Gateway>, mut hangup: Signal) {
        self.warnings.iter().for_each(log_warning);
        loop {
            let is_forced = tokio::time::timeout(POLL_INTERVAL, hangup.recv()).await.is_ok();
            let files: Vec<PathBuf> = self.tried.keys().cloned().collect();
            let Ok(now) = tokio::task::spawn_blocking(move || stamps(files)).await else {
                continue;
            };
            let is_settled = std::mem::replace(&mut self.seen, now.clone()) == now;
            let is_news = is_forced || (is_settled && now != self.tried);
            if is_news || (is_settled && self.retry_at.is_some_and(|at| at <= Instant::now())) {
                self.tried = now;
                self.reload(&gateway, is_forced, is_news).await;
            }
        }
    }

    async fn reload(&mut self, gateway: &Gateway, is_forced: bool, is_news: bool) {
        let in_use = self.in_use.clone();
        let read = move || match Source::read(in_use.path()).map_err(|report| summary(&report))? {
            source if !is_forced && source.is_cut_short_from(&in_use) => Err(CUT_SHORT.into()),
            source => Ok(source),
        };
        let Err(cause) = self.apply(gateway, read).await else {
            self.retry_at = None;
            METRICS.reload_ok.set(1);
            count_result(&METRICS.reloads, true);
            return log::info!(file:% = self.in_use.path().display(); "reloaded the config");
        };
        if is_news {
            METRICS.reload_ok.set(0);
            count_result(&METRICS.reloads, false);
            log::error!(cause:% = cause; "the reload was refused, and the old config keeps serving");
            // A broken edit must not hold up a renewed certificate or secret.
            let in_use = self.in_use.clone();
            if self.tried.len() > 1 {
                let _ = self.apply(gateway, move || Ok(in_use)).await;
            }
        }
        self.retry_at = Some(Instant::now() + self.backoff.next_delay());
    }

    async fn apply(
        &mut self,
        gateway: &Gateway,
        read: impl FnOnce() -> Result<Source, String> + Send + 'static,
    ) -> Result<(), String> {
        let load = move || {
            read().and_then(|source| {
                Ok((
                    source
                        .load(Purpose::Serve, auth::simulate)
                        .map_err(|report| summary(&report))?,
                    source,
                ))
            })
        };
        let (
            Loaded {
                config,
                report,
                named_files,
                ..
            },
            source,
        ) = tokio::task::spawn_blocking(load)
            .await
            .map_err(|error| error.to_string())??;
        let waiting = self.first.restart_needed_for(&config);
        let log_level = config.log_level;
        gateway.reconfigure(Arc::new(config)).await?;
        log::set_max_level(log_level);

        METRICS.restart_needed.set(waiting.len() as i64);
        if !waiting.is_empty() {
            log::warn!(settings:% = waiting.join("; "); "some changes need a restart, or SIGUSR2, to take effect");
        }
        report.warnings().for_each(log_warning);
        // A stamp from before the load is kept, so that a change during the load is seen next.
        let mut watched = stamps(named_files.into_iter().chain([source.path().to_owned()]));
        watched
            .iter_mut()
            .for_each(|(file, stamp)| *stamp = self.tried.get(file).copied().unwrap_or(*stamp));
        (self.in_use, self.tried) = (source, watched);
        Ok(())
    }
}

fn stamps(files: impl IntoIterator<Item = PathBuf>) -> Stamps {
    let stamp = |file: &Path| {
        file.metadata().ok().map(|meta| {
            (
                meta.dev(),
                meta.ino(),
                meta.len(),
                meta.ctime(),
                meta.ctime_nsec(),
            )
        })
    };
    files
        .into_iter()
        .map(|file| (file.clone(), stamp(&file)))
        .collect()
}

fn log_warning(warning: &Problem) {
    let line = warning.line.unwrap_or_default();
    let help = warning.help.as_deref().unwrap_or_default();
    log::warn!(file:% = warning.file, line = line, cause:% = warning.message, help = help; "the config has a risky setting");
}

fn summary(report: &Report) -> String {
    report
        .errors()
        .take(10)
        .map(ToString::to_string)
        .collect::<Vec<_>>()
        .join("; ")
}
