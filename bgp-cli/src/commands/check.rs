//! `bgp check`: reads configuration files as `bgp run` would, and starts nothing.

use std::io::Write;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::config::{self, LoadError, Loaded, RecordFile};
use crate::exit::{self, Reported};
use crate::output::{Format, Output, plain};

/// Check configuration files
///
/// Exits 0 if every file is valid, with or without warnings, and 1 if any is not.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  bgp check bgp.toml")]
pub(crate) struct Check {
    /// The configuration files
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    format: Format,
}

/// What a configuration's `[rpki]` comes to.
#[derive(Default)]
struct Records {
    caches: usize,
    /// The entries of its files, with any duplicates.
    vrps: usize,
    aspas: usize,
    doubts: Vec<(PathBuf, String)>,
}

impl Records {
    fn read(loaded: &Loaded) -> Result<Self, LoadError> {
        let caches = loaded.config.rpki.as_ref().map_or(0, |rpki| rpki.caches.len());
        let mut all = Self { caches, ..Self::default() };
        for path in &loaded.rpki_files {
            let file = RecordFile::read(path)?;
            all.vrps += file.content.records.vrps.len();
            all.aspas += file.content.records.aspas.len();
            all.doubts.extend(file.doubts().into_iter().map(|doubt| (path.clone(), doubt)));
        }
        Ok(all)
    }
}

impl Check {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        let mut out = Output::new();
        let (mut all_valid, mut printed) = (true, Ok(()));
        for path in &self.files {
            let result = config::load(path)
                .and_then(|mut file| file.control_socket_fault.take().map_or(Ok(file), Err))
                .and_then(|file| Ok((Records::read(&file)?, file)));
            all_valid &= result.is_ok();
            // The exit status covers every file, also when nobody reads on.
            printed = printed.and(self.print(&mut out, path, &result));
        }
        exit::conclude(if all_valid { Ok(()) } else { Err(Reported.into()) }, printed)
    }

    fn print(
        &self,
        out: &mut Output,
        path: &Path,
        result: &Result<(Records, Loaded), LoadError>,
    ) -> anyhow::Result<()> {
        match result {
            _ if self.format.json => out.json(&report(path, result))?,
            Ok((records, loaded)) => {
                note_warnings(loaded);
                for (path, doubt) in &records.doubts {
                    exit::note(format!(
                        "warning: {}",
                        plain(&format!("{}: {doubt}", path.display()))
                    ));
                }
                writeln!(out, "{}: {}", plain(&path.to_string_lossy()), summary(loaded, records))?;
            }
            Err(error) => exit::note(error.to_string()),
        }
        Ok(out.flush()?)
    }
}

/// Prints a file's warnings on standard error.
pub(crate) fn note_warnings(loaded: &Loaded) {
    for warning in &loaded.warnings {
        exit::note(format!("warning: {}", plain(&warning.to_string())));
    }
}

/// How many peers, routes and VRFs there are.
fn counts(loaded: &Loaded) -> [usize; 3] {
    let config = &loaded.config;
    let routes = config.routes.iter().map(|routes| routes.nlri.len()).sum();
    [config.peers.len(), routes, config.vrfs.len()]
}

fn summary(loaded: &Loaded, records: &Records) -> String {
    let mut text = format!("valid: AS {}", loaded.config.asn);
    let all = counts(loaded).into_iter().chain([records.caches, records.vrps, records.aspas]);
    for (count, noun) in all.zip(["peer", "route", "VRF", "RPKI cache", "VRP", "ASPA record"]) {
        if count > 0 {
            text += &format!(", {count} {noun}{}", if count == 1 { "" } else { "s" });
        }
    }
    if loaded.config.needs_mpls() {
        text += "; needs an MPLS data plane";
    }
    text
}

fn report(path: &Path, result: &Result<(Records, Loaded), LoadError>) -> Value {
    let file = path.to_string_lossy();
    match result {
        Ok((records, loaded)) => {
            let [peers, routes, vrfs] = counts(loaded);
            let warnings =
                loaded.warnings.iter().map(|it| remark(&it.path, Some(it.line), &it.message));
            let warnings =
                warnings.chain(records.doubts.iter().map(|it| remark(&it.0, None, &it.1)));
            let mut report = json!({
                "file": file, "valid": true, "name": loaded.name, "asn": loaded.config.asn,
                "peers": peers, "routes": routes, "vrfs": vrfs,
                "needs_mpls": loaded.config.needs_mpls(), "warnings": Vec::from_iter(warnings),
            });
            if loaded.config.rpki.is_some() {
                let Records { caches, vrps, aspas, .. } = records;
                report["rpki"] = json!({ "caches": caches, "vrps": vrps, "aspas": aspas });
            }
            report
        }
        Err(error) => {
            let all =
                Vec::from_iter(error.each().map(|it| remark(it.path(), it.line(), &it.message())));
            json!({"file": file, "valid": false, "error": all[0], "errors": all})
        }
    }
}

fn remark(path: &Path, line: Option<usize>, message: &str) -> Value {
    let mut remark = json!({"file": path.to_string_lossy(), "message": message});
    if let Some(line) = line {
        remark["line"] = line.into();
    }
    remark
}
