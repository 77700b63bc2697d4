//! Reading a speaker's file again, and applying the difference or nothing.

use anyhow::Result;
use bgp_rib::Change;
use serde_json::{Value, json};

use super::metrics::Exporter;
use super::service::Service;
use super::settings::Settings;
use super::threads::lock;
use crate::config::{self, LoadError, LogLevel};

/// What a reload did, or would do.
pub(super) struct Reloaded {
    /// Each has the keys `change` and `message`.
    pub(super) changes: Vec<Value>,
    pub(super) warnings: Vec<String>,
}

impl Service {
    pub(super) fn reload(&self, dry_run: bool) -> Result<Reloaded> {
        let result = self.try_reload(dry_run);
        if !dry_run {
            self.log_reload(&result);
        }
        result
    }

    fn try_reload(&self, dry_run: bool) -> Result<Reloaded> {
        let mut current = lock(&self.settings);
        let file = config::load(&self.file)?;
        let mut new = Settings::new(&file);
        let mut warnings: Vec<_> = file.warnings.iter().map(ToString::to_string).collect();
        if new.control_socket != current.control_socket {
            warnings.push("control-socket changes only at the next start".to_owned());
            new.control_socket = current.control_socket.clone();
        }
        if file.name != self.name {
            warnings.push("name changes only at the next start".to_owned());
        }
        let settings: Vec<_> = current.changed_keys(&new).map(Change::Setting).collect();
        let changes = if dry_run {
            self.handle.inspect(move |speaker, _| speaker.plan_reload(&file.config))??
        } else {
            let changes = self.with_exporter(&current, &new, || {
                Ok(self.handle.reload(file.config, new.options())?.changes)
            })?;
            self.log.configure(new.log);
            *current = new;
            changes
        };
        Ok(Reloaded { changes: changes.iter().chain(&settings).map(describe).collect(), warnings })
    }

    /// Moves the metrics for `apply`, and back if it fails. The old listener closes first, since
    /// the new address may overlap it.
    fn with_exporter<T>(
        &self,
        old: &Settings,
        new: &Settings,
        apply: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        if old.metrics == new.metrics {
            return apply();
        }
        let listen = |settings: &Settings| {
            let mut exporter = lock(&self.exporter);
            *exporter = None;
            *exporter =
                settings.metrics.map(|at| Exporter::start(at, self.handle.clone())).transpose()?;
            anyhow::Ok(())
        };
        listen(new).and_then(|()| apply()).inspect_err(|_| {
            if let Err(error) = listen(old) {
                self.log.say(LogLevel::Error, "notice", error);
            }
        })
    }

    fn log_reload(&self, result: &Result<Reloaded>) {
        let say = |level, text: &str| self.log.say(level, "reload", format_args!("reload: {text}"));
        match result {
            Ok(Reloaded { changes, warnings }) => {
                warnings.iter().for_each(|warning| say(LogLevel::Warn, warning));
                let messages = changes.iter().filter_map(|change| change["message"].as_str());
                messages.for_each(|message| say(LogLevel::Info, message));
                say(LogLevel::Info, &format!("done, with {} change(s)", changes.len()));
            }
            Err(error) => {
                let cause = error.downcast_ref().map_or_else(|| format!("{error:#}"), one_line);
                say(LogLevel::Error, &format!("refused, and nothing has changed: {cause}"));
            }
        }
    }
}

fn one_line(error: &LoadError) -> String {
    let line = error.line().map_or(String::new(), |line| format!(":{line}"));
    format!("{}{line}: {}", error.path().display(), error.message())
}

fn describe(change: &Change) -> Value {
    let mut described = match change {
        Change::PeerAdded(peer) => json!({ "change": "peer-added", "peer": peer }),
        Change::PeerRemoved(peer) => json!({ "change": "peer-removed", "peer": peer }),
        Change::PeerChanged(peer) => json!({ "change": "peer-changed", "peer": peer }),
        Change::PeerReset(peer, families) => {
            let families: Vec<_> = families.iter().collect();
            json!({ "change": "peer-reset", "peer": peer, "families": families })
        }
        Change::RoutesAnnounced(count) => json!({ "change": "routes-announced", "count": count }),
        Change::RoutesWithdrawn(count) => json!({ "change": "routes-withdrawn", "count": count }),
        Change::VrfAdded(name) => json!({ "change": "vrf-added", "vrf": name }),
        Change::VrfRemoved(name) => json!({ "change": "vrf-removed", "vrf": name }),
        Change::VrfChanged(name) => json!({ "change": "vrf-changed", "vrf": name }),
        Change::Setting(key) => json!({ "change": "setting", "key": key }),
        _ => json!({ "change": "other" }),
    };
    described["message"] = change.to_string().into();
    described
}
