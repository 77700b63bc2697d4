//! `bgp show`: a running speaker's peers, routes, next hops and kernel routes.

use std::io::{self, Write};

use anyhow::Result;
use bgp_rib::PeerAddress;
use serde_json::json;

use crate::control::{Query, Request, Target, parse};
use crate::exit::{WrongCall, note};
use crate::output::{Format, Output};
use crate::view::{
    KernelTable, LabelJson, NextHopJson, PeerJson, RouteJson, RouteTable, write_next_hops,
    write_path, write_peer, write_peers,
};

/// Show a running speaker's peers, routes, next hops, kernel routes or RPKI records
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  bgp show peers\n  bgp show routes 203.0.113.0/24")]
pub(crate) struct Args {
    #[command(subcommand)]
    what: What,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Subcommand)]
enum What {
    /// Show each session's state, uptime, families, counts and last error
    #[command(alias = "peer", alias = "neighbors")]
    #[command(after_help = "Examples:\n  bgp show peers\n  bgp show peers 127.0.0.2 --json")]
    Peers {
        /// Show everything about this peer, or list the peers from this range
        peer: Option<PeerAddress>,
        #[command(flatten)]
        format: Format,
    },
    /// List routes, or explain the paths to one prefix
    #[command(alias = "route")]
    #[command(after_help = "Examples:\n  bgp show routes --family ipv6-unicast --count\n  \
                            bgp show routes 203.0.113.0/24 --to 127.0.0.2")]
    Routes {
        #[command(flatten)]
        query: Query,
        #[command(flatten)]
        format: Format,
    },
    /// Show each label of ours, and what a data plane must do with it
    #[command(alias = "label", after_help = "Example:\n  bgp show labels --json")]
    Labels {
        #[command(flatten)]
        format: Format,
    },
    /// Show how each next hop resolves, its cost, and how many paths use it
    #[command(alias = "next-hop", alias = "nexthops", alias = "nexthop")]
    #[command(after_help = "Example:\n  bgp show next-hops --json")]
    NextHops {
        #[command(flatten)]
        format: Format,
    },
    /// Show the RPKI caches and files, or the verdict on a route and the records behind it
    #[command(after_help = "Examples:\n  bgp show rpki\n  bgp show rpki 203.0.113.0/24 64500")]
    Rpki(super::show_rpki::ShowRpki),
    /// List each route that is meant for the kernel: installed, or why not
    #[command(after_help = "Example:\n  bgp show kernel | grep -v installed")]
    Kernel {
        #[command(flatten)]
        format: Format,
    },
}

/// Prints routes as text: in full when one destination was asked for, else as a table.
pub(crate) struct RoutePrinter {
    table: Option<RouteTable>,
    is_first: bool,
}

impl Args {
    pub(crate) fn run(self) -> Result<()> {
        let mut out = Output::new();
        match self.what {
            What::Peers { peer, format } => peers(&self.target, peer, format, &mut out)?,
            What::Routes { query, format } => routes(&self.target, query, format, &mut out)?,
            What::Labels { format } => labels(&self.target, format, &mut out)?,
            What::NextHops { format } => next_hops(&self.target, format, &mut out)?,
            What::Rpki(args) => args.run(&self.target, &mut out)?,
            What::Kernel { format } => kernel(&self.target, format, &mut out)?,
        }
        Ok(out.flush()?)
    }
}

impl RoutePrinter {
    pub(crate) fn new(query: &Query) -> Self {
        Self { table: query.prefix.is_none().then(RouteTable::default), is_first: true }
    }

    pub(crate) fn print(&mut self, out: &mut Output, route: &RouteJson) -> io::Result<()> {
        if let Some(table) = &mut self.table {
            return table.row(out, route);
        }
        if !std::mem::take(&mut self.is_first) {
            writeln!(out)?;
        }
        write_path(out, route)
    }
}

fn peers(
    target: &Target,
    peer: Option<PeerAddress>,
    format: Format,
    out: &mut Output,
) -> Result<()> {
    let in_full = !matches!(peer, None | Some(PeerAddress::Range(_)));
    let mut peers = Vec::<PeerJson>::new();
    target.connect()?.list(&Request::Peers { peer }, |line, _| {
        if format.json {
            out.write_all(line)?
        } else {
            peers.push(parse(line)?)
        }
        Ok(())
    })?;
    match &peers[..] {
        _ if format.json => {}
        [peer] if in_full => write_peer(out, peer)?,
        peers => write_peers(out, peers)?,
    }
    Ok(())
}

fn routes(target: &Target, query: Query, format: Format, out: &mut Output) -> Result<()> {
    query.resolve().map_err(WrongCall)?;
    let (mut printer, only_count) = (RoutePrinter::new(&query), query.count);
    let reply = target.connect()?.list(&Request::Routes(query), |line, _| {
        Ok(if format.json { out.write_all(line) } else { printer.print(out, &parse(line)?) }?)
    })?;
    let count = reply.count.unwrap_or_default();
    if only_count {
        print_count(out, count, format)?;
    } else if count == 0 && !format.json {
        note("no routes");
    }
    Ok(())
}

fn labels(target: &Target, format: Format, out: &mut Output) -> Result<()> {
    let mut is_empty = true;
    target.connect()?.list(&Request::Labels {}, |line, _| {
        if format.json {
            return Ok(out.write_all(line)?);
        }
        if std::mem::take(&mut is_empty) {
            writeln!(out, "{}", LabelJson::HEADING)?;
        }
        Ok(writeln!(out, "{}", parse::<LabelJson>(line)?)?)
    })?;
    if is_empty && !format.json {
        note("no labels: there is no VRF, and no labeled route is sent with us as its next hop");
    }
    Ok(())
}

fn next_hops(target: &Target, format: Format, out: &mut Output) -> Result<()> {
    let mut next_hops = Vec::<NextHopJson>::new();
    target.connect()?.list(&Request::NextHops {}, |line, _| {
        if format.json {
            out.write_all(line)?
        } else {
            next_hops.push(parse(line)?)
        }
        Ok(())
    })?;
    match &next_hops[..] {
        _ if format.json => {}
        [] => note("no next hops: either no path has one, or [kernel] is not there to track them"),
        next_hops => write_next_hops(out, next_hops)?,
    }
    Ok(())
}

fn kernel(target: &Target, format: Format, out: &mut Output) -> Result<()> {
    let mut table = KernelTable::default();
    let reply = target.connect()?.list(&Request::Kernel {}, |line, _| {
        Ok(if format.json { out.write_all(line) } else { table.row(out, &parse(line)?) }?)
    })?;
    if reply.count == Some(0) && reply.warnings.is_empty() && !format.json {
        note("no routes");
    }
    Ok(())
}

pub(crate) fn print_count(out: &mut Output, count: u64, format: Format) -> io::Result<()> {
    if format.json { out.json(&json!({ "count": count })) } else { writeln!(out, "{count}") }
}
