//! Reading a speaker's file again, and applying the difference or nothing.

use anyhow::Result;
use bgp_rib::Change;

use super::changes::Changes;
use super::metrics::Exporter;
use super::service::Service;
use super::settings::Settings;
use super::threads::lock;
use crate::config::{self, Addition, LoadError, LogLevel};

impl Service {
    pub(super) fn reload(&self, dry_run: bool) -> Result<Changes> {
        let result = self.try_reload(dry_run);
        if !dry_run {
            self.log_reload(&result);
        }
        result
    }

    fn try_reload(&self, dry_run: bool) -> Result<Changes> {
        let mut current = lock(&self.settings);
        let mut added = lock(&self.added);
        let mut file = config::load(&self.file)?;
        let Addition { peers, warnings, next } = added.reload(&file)?;
        file.warnings.extend(warnings);
        let mut new = Settings::new(&file);
        let mut warnings: Vec<_> = file.warnings.iter().map(ToString::to_string).collect();
        if new.control_socket != current.control_socket {
            warnings.push("control-socket changes only at the next start".to_owned());
            new.control_socket = current.control_socket.clone();
        }
        if new.state_file != current.state_file {
            warnings.push("state-file changes only at the next start".to_owned());
            new.state_file = current.state_file.clone();
        }
        if file.name != self.name {
            warnings.push("name changes only at the next start".to_owned());
        }
        let follower = self.file_follower.wait();
        let mut records = self.record_files.read_for_reload(&file.rpki_files)?;
        warnings.extend(records.take_warnings());
        let settings: Vec<_> = current.changed_keys(&new).map(Change::Setting).collect();
        let changes = if dry_run {
            file.config.peers.extend(peers);
            self.handle.inspect(move |speaker, _| speaker.plan_reload(&file.config))??
        } else {
            let changes = self.with_exporter(&current, &new, || {
                self.names.changing(&self.handle, || {
                    Ok(self.handle.reload_with_peers(file.config, peers, new.options())?.changes)
                })
            })?;
            self.log.configure(new.log);
            (*current, *added) = (new, next);
            records.apply(&self.handle, &self.log)?;
            follower.unpark();
            changes
        };
        Ok(Changes { changes: changes.into_iter().chain(settings).collect(), warnings })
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
            *exporter = settings
                .metrics
                .map(|at| Exporter::start(at, self.handle.clone(), self.record_files.clone()))
                .transpose()?;
            anyhow::Ok(())
        };
        listen(new).and_then(|()| apply()).inspect_err(|_| {
            if let Err(error) = listen(old) {
                self.log.say(LogLevel::Error, "notice", error);
            }
        })
    }

    fn log_reload(&self, result: &Result<Changes>) {
        let say = |level, text: &str| self.log.say(level, "reload", format_args!("reload: {text}"));
        match result {
            Ok(done) => {
                done.log(&self.log, "reload", "reload");
                say(LogLevel::Info, &format!("done, with {} change(s)", done.changes.len()));
            }
            Err(error) => {
                let causes = match error.downcast_ref::<LoadError>() {
                    Some(error) => error.each().map(one_line).collect(),
                    None => vec![format!("{error:#}")],
                };
                for cause in causes {
                    say(LogLevel::Error, &format!("refused, and nothing has changed: {cause}"));
                }
            }
        }
    }
}

fn one_line(error: &LoadError) -> String {
    let line = error.line().map_or(String::new(), |line| format!(":{line}"));
    format!("{}{line}: {}", error.path().display(), error.message())
}
