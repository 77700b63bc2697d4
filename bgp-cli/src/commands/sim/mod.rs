//! `bgp sim`: runs configuration files in virtual time, with no sockets, and shows the outcome.

mod addresses;
mod changes;
mod diagnosis;
mod graph;
mod hosts;
mod network;
mod rpki;
mod tables;
mod unnumbered;

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};

use super::check::note_warnings;
use crate::config::{self, Loaded, parse_duration};
use crate::exit::{WrongCall, conclude};
use crate::output::{Format, Output};
use network::Network;

/// Run configuration files in virtual time and print the converged tables
///
/// Each file is one speaker. They find each other by their addresses, and no socket is opened.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  bgp sim examples/quickstart/*.toml\n  \
                        bgp sim examples/quickstart/*.toml --fail client-a,reflector")]
pub(crate) struct Simulate {
    /// The configuration files
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Then stop a speaker, or cut the link between two, and print what changed
    #[arg(long, value_name = "SPEAKER[,SPEAKER]")]
    fail: Vec<String>,
    /// Draw the sessions and their families as a Mermaid graph
    #[arg(long, conflicts_with_all = ["json", "all", "speaker"])]
    graph: bool,
    /// Print only this speaker
    #[arg(long, value_name = "NAME")]
    speaker: Vec<String>,
    /// Print every path, and why it lost, not only the best
    #[arg(long, conflicts_with = "fail")]
    all: bool,
    /// Join two interfaces of unnumbered peers
    #[arg(long, value_name = "SPEAKER:INTERFACE,SPEAKER:INTERFACE")]
    link: Vec<String>,
    /// Give up if routes still change after this much virtual time
    #[arg(long, value_name = "TIME", default_value = "10m", value_parser = parse_duration)]
    limit: Duration,
    #[command(flatten)]
    format: Format,
}

impl Simulate {
    pub(crate) fn run(self) -> Result<()> {
        let files = load_all(&self.files)?;
        let shown = match &self.speaker[..] {
            [] => (0..files.len()).collect(),
            names => names.iter().map(|name| find(&files, name)).collect::<Result<Vec<_>>>()?,
        };
        let failures: Vec<_> =
            self.fail.iter().map(|text| failure(&files, text)).collect::<Result<_>>()?;
        let links: Vec<_> =
            self.link.iter().map(|text| link(&files, text)).collect::<Result<_>>()?;
        let mut joined = BTreeSet::new();
        if let Some((speaker, name)) = links.iter().flatten().find(|&port| !joined.insert(port)) {
            let speaker = &files[*speaker].name;
            bail!(WrongCall(format!("--link joins {speaker}:{name} twice; keep one")));
        }

        let mut network = Network::new(files, &links)?;
        let mut converged = network.converge(self.limit);
        let mut before = None;
        if !failures.is_empty() {
            before = Some(changes::Snapshot::take(&network, &shown)?);
            network.fail(&failures)?;
            converged &= network.converge(self.limit);
        }

        let mut out = Output::new();
        let printed = match before {
            _ if self.graph => graph::write(&mut out, &network).map_err(Into::into),
            Some(before) => before.write_changes(&mut out, &network, self.format),
            None => tables::write(&mut out, &network, &shown, self.all, self.format),
        };
        let printed = printed.and_then(|()| Ok(out.flush()?));
        let unrest = || {
            anyhow!(
                "the network did not converge: routes or sessions still changed after {:?} of \
                 virtual time, and the output shows one moment; look for a session that flaps or \
                 policies that oscillate, or raise --limit",
                self.limit
            )
        };
        conclude(converged.then_some(()).ok_or_else(unrest), printed)
    }
}

/// Files with one name, such as `a/bgp.toml` and `b/bgp.toml`, are named by their paths.
fn load_all(paths: &[PathBuf]) -> Result<Vec<Loaded>> {
    let mut files = paths.iter().map(config::load).collect::<Result<Vec<_>, _>>()?;
    let mut uses = BTreeMap::<_, Vec<usize>>::new();
    for (index, file) in files.iter().enumerate() {
        note_warnings(file);
        let namesakes = uses.entry(file.name.to_lowercase()).or_default();
        if namesakes.iter().any(|&other| files[other].path == file.path) {
            bail!(WrongCall(format!("{} is given twice", file.path.display())));
        }
        namesakes.push(index);
    }
    for index in uses.into_values().filter(|namesakes| namesakes.len() > 1).flatten() {
        files[index].name = files[index].path.display().to_string();
    }
    Ok(files)
}

/// A speaker by its name or its file.
fn find(files: &[Loaded], name: &str) -> Result<usize> {
    const MOST_LISTED: usize = 20;
    let name = name.trim();
    let exact = files.iter().position(|file| file.name == name || file.path.as_os_str() == name);
    exact.or_else(|| files.iter().position(|file| file.name.eq_ignore_ascii_case(name))).ok_or_else(
        || {
            let names: Vec<_> =
                files.iter().take(MOST_LISTED).map(|file| file.name.as_str()).collect();
            let more = if files.len() > MOST_LISTED { ", …" } else { "" };
            WrongCall(format!(
                "there is no speaker {name:?}; use one of {}{more}",
                names.join(", ")
            ))
            .into()
        },
    )
}

fn failure(files: &[Loaded], text: &str) -> Result<network::Failure> {
    match (find(files, text), text.split_once(',')) {
        (Err(_), Some((a, b))) => Ok(network::Failure::Link(find(files, a)?, find(files, b)?)),
        (speaker, _) => speaker.map(network::Failure::Speaker),
    }
}

fn link(files: &[Loaded], text: &str) -> Result<[unnumbered::Port; 2]> {
    let refuse = || WrongCall(format!("{text:?} is not a link; write it as leaf:eth0,spine:eth3"));
    let port = |text: &str| -> Result<_> {
        let (name, interface) = text.trim().rsplit_once(':').ok_or_else(refuse)?;
        let speaker = find(files, name)?;
        if !files[speaker]
            .config
            .peers
            .iter()
            .any(|peer| peer.address.interface() == Some(interface))
        {
            bail!(WrongCall(format!("{name} has no peer on an interface {interface:?}")));
        }
        Ok((speaker, interface.to_owned()))
    };
    let (a, b) = text.split_once(',').ok_or_else(refuse)?;
    Ok([port(a)?, port(b)?])
}
