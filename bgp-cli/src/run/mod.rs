//! `bgp run`: speakers in the foreground.
//!
//! Each speaker's loop has one thread, and does all the work of BGP. Whatever can block lives on
//! others and reaches the loop through its handle: signals, the log, and each client of the
//! control socket or the metrics.

mod announce;
mod clients;
mod holds;
mod instance;
mod learned;
mod log;
mod metrics;
mod reload;
mod report;
mod serve;
mod settings;
mod stream;

use std::path::PathBuf;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use bgp_io_mio::{Signal, Signals};
use bgp_rib::Command;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use sd_notify::NotifyState;

use self::instance::{Instance, Service};
use self::log::Sink;
use crate::config;
use crate::control::Target;

/// Run speakers in the foreground, one for each file
///
/// SIGTERM and SIGINT send Cease and exit. SIGHUP reloads. SIGUSR2 exits without Cease, for a
/// graceful restart.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  bgp run bgp.toml\n  bgp run examples/quickstart/*.toml")]
pub(crate) struct Args {
    /// Configuration files
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    target: Target,
    /// Record everything for `bgp replay`; further speakers record into TRACE.2, TRACE.3...
    #[arg(long, value_name = "TRACE")]
    record: Option<PathBuf>,
    /// End the recording at this size, such as 500M or 2G
    #[arg(long, value_name = "SIZE", default_value = "1G", value_parser = settings::parse_size)]
    record_limit: u64,
    /// Start as the restarting speaker of graceful restart [default: when the last run crashed or
    /// stopped for a restart]
    #[arg(long, conflicts_with = "cold")]
    restarted: bool,
    /// Start afresh, however the last run ended
    #[arg(long)]
    cold: bool,
    /// Log as text or as JSON, whatever the files say
    #[arg(long, value_name = "FORMAT", ignore_case = true)]
    log_format: Option<config::LogFormat>,
    /// Log events of this level and graver ones, whatever the files say
    #[arg(long, value_name = "LEVEL", ignore_case = true)]
    log_level: Option<config::LogLevel>,
    /// While the table is small, log up to COUNT of the routes that new sessions bring
    #[arg(long, value_name = "COUNT", default_value_t = 50)]
    log_routes: usize,
}

impl Args {
    pub(crate) fn run(self) -> Result<()> {
        let files = self.files.iter().map(config::load);
        let files = files.collect::<Result<Vec<_>, _>>()?;
        let signals = Signals::new()?;
        // Each peer takes a descriptor, and the usual soft limit is only 1,024.
        if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
            let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
        }
        let sink = Sink::start()?;
        let result = self.run_speakers(files, signals, &sink);
        sink.finish();
        result
    }

    /// Opens every speaker before any runs, so that they find each other at the first dial.
    fn run_speakers(
        &self,
        files: Vec<config::Loaded>,
        signals: Signals,
        sink: &Sink,
    ) -> Result<()> {
        let places = settings::places(self, &files)?;
        let instances = files.into_iter().zip(places).map(|(file, place)| {
            let context = (self.files.len() > 1).then(|| file.path.display().to_string());
            let opened = Instance::open(self, file, place, sink);
            if let Some(context) = context { opened.context(context) } else { opened }
        });
        let instances = instances.collect::<Result<Vec<_>>>()?;
        let services: Arc<[_]> = instances.iter().map(Instance::service).collect();
        spawn("signals", {
            let services = services.clone();
            move || obey(signals, &services)
        })?;
        if let Some(interval) = sd_notify::watchdog_enabled() {
            let services = services.clone();
            spawn("watchdog", move || vouch(&services, interval / 2))?;
        }
        // It fails only if there is no service manager to tell.
        let _ = sd_notify::notify(&[NotifyState::Ready]);

        let run = |instance: Instance| instance.run().inspect_err(|_| stop(&services, false));
        thread::scope(|scope| {
            let mut instances = instances.into_iter();
            let first = instances.next();
            let others: Vec<_> =
                instances.map(|instance| scope.spawn(move || run(instance))).collect();
            let first = first.map_or(Ok(()), run);
            let joined =
                others.into_iter().map(|thread| thread.join().expect("a speaker panicked"));
            joined.fold(first, Result::and)
        })
    }
}

fn obey(signals: Signals, services: &[Arc<Service>]) {
    for signal in signals {
        match signal {
            // A reload logs its own failure.
            Signal::Reload => services.iter().for_each(|service| _ = service.reload(false)),
            _ => {
                let _ = sd_notify::notify(&[NotifyState::Stopping]);
                stop(services, signal == Signal::StopForRestart);
            }
        }
    }
}

fn stop(services: &[Arc<Service>], for_restart: bool) {
    let command = if for_restart { Command::StopForRestart } else { Command::shutdown(None) };
    // It fails only for a speaker that has stopped already.
    services.iter().for_each(|service| _ = service.handle.command(command.clone()));
}

/// Feeds the service manager's watchdog for as long as every loop answers.
fn vouch(services: &[Arc<Service>], interval: Duration) {
    loop {
        services.iter().for_each(|service| _ = service.handle.inspect(|_, _| ()));
        let _ = sd_notify::notify(&[NotifyState::Watchdog]);
        thread::sleep(interval);
    }
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<thread::JoinHandle<()>> {
    thread::Builder::new().name(name.to_owned()).spawn(work).context("cannot start a thread")
}

/// Locks a mutex whose data stays sound even if a holder panicked.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
