//! The sessions as a Mermaid flowchart.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};

use bgp_fsm::State;

use super::network::Network;
use crate::output::plain;

/// Draws a line for each established session, and a dotted one to each peer that has none.
pub(super) fn write(out: &mut impl Write, network: &Network) -> io::Result<()> {
    // Peers that no file stands for are numbered after the speakers.
    let mut strangers = BTreeMap::new();
    // Both ends report each session, and the set keeps one.
    let mut edges = BTreeSet::new();
    writeln!(out, "graph LR")?;
    for (speaker, file) in network.files.iter().enumerate() {
        let stopped = if network.is_running(speaker) { "" } else { "<br>stopped" };
        writeln!(
            out,
            "  n{speaker}[\"{}<br>AS {}{stopped}\"]",
            label(&file.name),
            file.config.asn
        )?;
        for peer in network.peers(speaker) {
            let next = network.files.len() + strangers.len();
            let other = network.far_end(speaker, &peer.address);
            let other =
                other.unwrap_or_else(|| *strangers.entry(peer.address.clone()).or_insert(next));
            let ends = (speaker.min(other), speaker.max(other));
            let established =
                peer.sessions.iter().filter(|session| session.state == State::Established);
            let lines: Vec<_> = established
                .map(|session| {
                    let families: Vec<_> =
                        session.families.iter().map(|family| family.to_string()).collect();
                    format!("---|\"{}\"|", families.join("<br>"))
                })
                .collect();
            let down = lines.is_empty().then(|| "-.-|\"down\"|".to_owned());
            edges.extend(lines.into_iter().chain(down).map(|line| (ends, line)));
        }
    }
    for (address, node) in strangers {
        writeln!(out, "  n{node}([\"{}\"])", label(&address.to_string()))?;
    }
    edges.into_iter().try_for_each(|((a, b), line)| writeln!(out, "  n{a} {line} n{b}"))
}

/// Text that Mermaid, its Markdown and the HTML that it makes all leave alone.
fn label(text: &str) -> String {
    let escape = |c: char| match c {
        _ if c.is_alphanumeric() || matches!(c, ' ' | '-' | '.') => c.to_string(),
        _ => format!("#{};", u32::from(c)),
    };
    plain(text).chars().map(escape).collect()
}
