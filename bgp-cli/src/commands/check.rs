//! `bgp check`: reads configuration files as `bgp run` would, and starts nothing.

use std::io::Write;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::config::{self, LoadError, Loaded};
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

impl Check {
    pub(crate) fn run(self) -> anyhow::Result<()> {
        let mut out = Output::new();
        let (mut all_valid, mut printed) = (true, Ok(()));
        for path in &self.files {
            let result = config::load(path)
                .and_then(|mut file| file.control_socket_fault.take().map_or(Ok(file), Err));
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
        result: &Result<Loaded, LoadError>,
    ) -> anyhow::Result<()> {
        match result {
            _ if self.format.json => out.json(&report(path, result))?,
            Ok(loaded) => {
                note_warnings(loaded);
                writeln!(out, "{}: {}", plain(&path.to_string_lossy()), summary(loaded))?;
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

fn summary(loaded: &Loaded) -> String {
    let mut text = format!("valid: AS {}", loaded.config.asn);
    for (count, noun) in counts(loaded).into_iter().zip(["peer", "route", "VRF"]) {
        if count > 0 {
            text += &format!(", {count} {noun}{}", if count == 1 { "" } else { "s" });
        }
    }
    if loaded.config.needs_mpls() {
        text += "; needs an MPLS data plane";
    }
    text
}

fn report(path: &Path, result: &Result<Loaded, LoadError>) -> Value {
    let file = path.to_string_lossy();
    match result {
        Ok(loaded) => {
            let [peers, routes, vrfs] = counts(loaded);
            let warnings =
                loaded.warnings.iter().map(|it| remark(&it.path, Some(it.line), &it.message));
            json!({
                "file": file, "valid": true, "name": loaded.name, "asn": loaded.config.asn,
                "peers": peers, "routes": routes, "vrfs": vrfs,
                "needs_mpls": loaded.config.needs_mpls(), "warnings": Vec::from_iter(warnings),
            })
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
