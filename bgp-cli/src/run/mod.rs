//! `bgp run`: speakers in the foreground.
//!
//! Each speaker's loop has one thread, and does all the work of BGP. Whatever can block lives on
//! others and reaches the loop through its handle: signals, the log, and each client of the
//! control socket or the metrics.
//!
//! The folder reads from the top down, and no file imports one from a row above its own:
//!
//! | Files | Job |
//! |---|---|
//! | this one, `instance` | start and stop the process, and each speaker in it |
//! | `serve`, `report` | answer the control socket, and log the speaker's events |
//! | `announce`, `peers`, `reload`, `rpki`, `stream`, `learned` | carry out one kind of work each |
//! | `service`, `changes` | hold what the threads of one speaker share; describe what a command changed |
//! | `holds`, `log`, `metrics`, `names`, `record_files`, `settings` | are the parts of that shared state |
//! | `args`, `clients`, `threads` | know nothing of a running speaker |

mod announce;
mod args;
mod changes;
mod clients;
mod holds;
mod instance;
mod learned;
mod log;
mod metrics;
mod names;
mod peers;
mod record_files;
mod reload;
mod report;
mod rpki;
mod serve;
mod service;
mod settings;
mod stream;
mod threads;

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use bgp_io_mio::{Signal, Signals};
use bgp_rib::Command;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use sd_notify::NotifyState;

pub(crate) use self::args::Args;
use self::instance::Instance;
use self::log::Sink;
use self::service::Service;
use self::threads::spawn;
use crate::config;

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
            move || handle_signals(signals, &services)
        })?;
        if let Some(interval) = sd_notify::watchdog_enabled() {
            let services = services.clone();
            spawn("watchdog", move || feed_watchdog(&services, interval / 2))?;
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

/// Turns each signal into a reload or a stop of every speaker.
fn handle_signals(signals: Signals, services: &[Arc<Service>]) {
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
fn feed_watchdog(services: &[Arc<Service>], interval: Duration) {
    loop {
        services.iter().for_each(|service| _ = service.handle.inspect(|_, _| ()));
        let _ = sd_notify::notify(&[NotifyState::Watchdog]);
        thread::sleep(interval);
    }
}
