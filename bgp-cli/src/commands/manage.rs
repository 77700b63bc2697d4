//! The commands that give a running speaker one order.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use bgp_rib::PeerAddress;
use serde_json::Value;

use crate::config::PeerFile;
use crate::control::{PeerOrder, Request, Target, parse};
use crate::exit::note;
use crate::output::{Format, Output, plain};

#[derive(clap::Subcommand)]
pub(crate) enum Order {
    /// Read the configuration file again and apply the difference
    #[command(after_help = "Example:\n  bgp reload --dry-run")]
    Reload {
        /// Print what would change, and change nothing
        #[arg(long)]
        dry_run: bool,
        /// A note for the log
        #[arg(long, value_name = "TEXT")]
        message: Option<String>,
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        target: Target,
    },
    /// Add peers to the running speaker, all of them or none
    ///
    /// The peers may name the groups, policies and VRFs of the running configuration. They survive
    /// a reload, but not a restart. Adding a peer again replaces its settings.
    #[command(after_help = "Example:\n  bgp add-peer customer.toml")]
    AddPeer {
        #[arg(help = "A file of [[peer]] tables; - is standard input")]
        file: PathBuf,
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        target: Target,
    },
    /// End a peer's sessions and forget it
    ///
    /// A peer of the configuration file comes back at the next reload.
    #[command(after_help = "Example:\n  bgp remove-peer 127.0.0.2")]
    RemovePeer {
        /// The peer, as `bgp show peers` names it, or a range
        peer: PeerAddress,
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        target: Target,
    },
    /// End a peer's sessions and let them come back
    #[command(
        after_help = "Example:\n  bgp reset 127.0.0.2 --family ipv6-unicast --message 'new filters'"
    )]
    Reset(ToPeer),
    /// Ask a peer to send its routes again
    #[command(after_help = "Example:\n  bgp refresh 127.0.0.2 --family ipv4-unicast")]
    Refresh {
        #[command(flatten)]
        to: ToPeer,
        /// Send it our routes again instead
        #[arg(long)]
        out: bool,
    },
    /// End a peer's sessions and keep them down
    #[command(after_help = "Example:\n  bgp disable 127.0.0.2 --message 'maintenance until 04:00'")]
    Disable(ToPeer),
    /// Undo `disable` and `drain`
    #[command(after_help = "Example:\n  bgp enable 127.0.0.2")]
    Enable(ToPeer),
    /// Move traffic off sessions before maintenance (graceful shutdown, RFC 8326)
    #[command(after_help = "Example:\n  bgp drain 127.0.0.2 && sleep 60 && bgp disable 127.0.0.2")]
    Drain {
        /// The peer [default: every peer]
        peer: Option<PeerAddress>,
        /// Stop draining
        #[arg(long)]
        undo: bool,
        #[command(flatten)]
        target: Target,
    },
    /// Stop the speaker, and wait until it has gone
    #[command(after_help = "Example:\n  bgp stop --restart && bgp run bgp.toml")]
    Stop {
        /// Send no Cease, so that peers with graceful restart keep our routes
        #[arg(long)]
        restart: bool,
        /// Text for the peers' operators (at most 255 bytes)
        #[arg(long, value_name = "TEXT", conflicts_with = "restart")]
        message: Option<String>,
        #[command(flatten)]
        target: Target,
    },
}

#[derive(clap::Args)]
pub(crate) struct ToPeer {
    #[command(flatten)]
    order: PeerOrder,
    #[command(flatten)]
    target: Target,
}

impl Order {
    pub(crate) fn run(self) -> Result<()> {
        let (target, request) = match self {
            Self::Reload { dry_run, message, format, target } => {
                return print_changes(&target, &Request::Reload { dry_run, message }, format);
            }
            Self::AddPeer { file, format, target } => {
                return print_changes(&target, &Request::AddPeer(PeerFile::open(&file)?), format);
            }
            Self::RemovePeer { peer, format, target } => {
                return print_changes(&target, &Request::RemovePeer { peer }, format);
            }
            Self::Reset(to) => (to.target, Request::Reset(to.order)),
            Self::Refresh { to, out: false } => (to.target, Request::Refresh(to.order)),
            Self::Refresh { to, out: true } => (to.target, Request::Resend(to.order)),
            Self::Disable(to) => (to.target, Request::Disable(to.order)),
            Self::Enable(to) => (to.target, Request::Enable(to.order)),
            Self::Drain { peer, undo, target } => (target, Request::Drain { peer, undo }),
            Self::Stop { restart, message, target } => (target, Request::Stop { restart, message }),
        };
        let mut client = target.connect()?;
        client.ask(&request)?;
        if let Request::Stop { .. } = request {
            client.wait_for_end();
        }
        Ok(())
    }
}

/// Makes a request that is answered with changes to the configuration, and prints them.
fn print_changes(target: &Target, request: &Request, format: Format) -> Result<()> {
    let dry_run = matches!(request, Request::Reload { dry_run: true, .. });
    let (mut out, mut changed) = (Output::new(), false);
    target.connect()?.list(request, |line, _| {
        changed = true;
        if format.json {
            return Ok(out.write_all(line)?);
        }
        let change: Value = parse(line)?;
        let mood = if dry_run { "would " } else { "" };
        Ok(writeln!(out, "{mood}{}", plain(change["message"].as_str().unwrap_or_default()))?)
    })?;
    if !changed {
        note("no changes");
    }
    Ok(out.flush()?)
}
