//! `bgp load`.

use std::io::Write;
use std::mem;
use std::net::IpAddr;
use std::path::PathBuf;

use anyhow::{Result, anyhow};
use bgp_rib::Routes;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use crate::control::{BATCH_BYTES, Client, Request, RouteBatch, Target, encoded_size};
use crate::exit::{conclude, note};
use crate::mrt::{self, Batch, PeerChoice};
use crate::output::{Format, Output};

/// A larger set of destinations is split, to keep each request small.
const MAX_GROUP: usize = 4096;

/// Announce the routes of an MRT table dump or update stream, with their attributes
#[derive(clap::Args)]
#[command(after_help = "Example:\n  bgp load rib.mrt.bz2 --peer 192.0.2.1 --next-hop self")]
pub(crate) struct Args {
    /// The file, plain or compressed with gzip or bzip2; - is standard input
    file: PathBuf,
    /// Take the routes of this peer of the file, by address or AS [default: the one with the most]
    #[arg(long)]
    peer: Option<PeerChoice>,
    /// Replace each route's next hop: self, or an address for the routes of its IP version
    #[arg(long, value_name = "ADDRESS", value_parser = parse_next_hop)]
    next_hop: Option<NextHopChoice>,
    /// Originate in this VRF
    #[arg(long, value_name = "NAME")]
    vrf: Option<String>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    target: Target,
}

/// `None` is ourselves.
#[derive(Clone, Copy)]
struct NextHopChoice(Option<IpAddr>);

struct Sender {
    client: Client,
    progress: ProgressBar,
    pending: Vec<Routes>,
    pending_bytes: usize,
    announced: u64,
    refused: u64,
    first_refusal: Option<String>,
}

impl Args {
    pub(crate) fn run(self) -> Result<()> {
        // Before the file is read, which can take a while.
        let client = self.target.connect()?;
        let loaded = mrt::load(&self.file, self.peer)?;
        loaded.notes.iter().for_each(note);

        let total = loaded.batches.iter().map(|batch| batch.nlri.len() as u64).sum();
        let mut sender = Sender::new(client, total)?;
        let groups = loaded.batches.iter().flat_map(|batch| self.groups(batch));
        let sent = groups
            .into_iter()
            .try_for_each(|routes| sender.push(routes))
            .and_then(|()| sender.flush());
        sender.progress.finish_and_clear();
        sent?;

        let Sender { announced, refused, first_refusal, .. } = sender;
        let mut out = Output::new();
        let written = if self.format.json {
            out.json(&json!({ "announced": announced, "refused": refused }))
        } else {
            writeln!(out, "announced {announced} route(s)")
        };
        let printed = written.and_then(|()| out.flush()).map_err(anyhow::Error::from);
        let work = match (
            loaded.cut_short,
            first_refusal.map(|why| format!("{refused} route(s) were refused; the first: {why}")),
        ) {
            (Some(error), refusal) => {
                refusal.iter().for_each(note);
                Err(error)
            }
            (None, Some(refusal)) => Err(anyhow!(refusal)),
            (None, None) => Ok(()),
        };
        conclude(work, printed)
    }

    fn groups(&self, batch: &Batch) -> impl Iterator<Item = Routes> {
        let fits =
            |address: &IpAddr| address.is_ipv6() == (batch.family.afi == bgp_wire::Afi::IPV6);
        let next_hop = match self.next_hop {
            Some(NextHopChoice(None)) => None,
            Some(NextHopChoice(Some(address))) if fits(&address) => Some(address.into()),
            _ => batch.next_hop,
        };
        batch.nlri.chunks(MAX_GROUP).map(move |nlri| {
            let mut routes = Routes::new(batch.family, nlri.iter().cloned());
            (routes.vrf, routes.next_hop) = (self.vrf.clone(), next_hop);
            routes.attributes = batch.attributes.clone();
            routes
        })
    }
}

impl Sender {
    fn new(client: Client, total: u64) -> Result<Self> {
        // It draws only on a terminal.
        let style = ProgressStyle::with_template("announcing {wide_bar} {human_pos}/{human_len}")?;
        let progress = ProgressBar::new(total).with_style(style);
        let (pending, first_refusal) = Default::default();
        Ok(Self {
            client,
            progress,
            pending,
            pending_bytes: 0,
            announced: 0,
            refused: 0,
            first_refusal,
        })
    }

    fn push(&mut self, routes: Routes) -> Result<()> {
        self.pending_bytes += encoded_size(&routes);
        self.pending.push(routes);
        if self.pending_bytes > BATCH_BYTES { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        let sizes: Vec<_> = self.pending.iter().map(|routes| routes.nlri.len() as u64).collect();
        let batch = RouteBatch { encoded: mem::take(&mut self.pending), ..RouteBatch::default() };
        let reply = self.client.ask(&Request::Announce(batch))?;
        self.pending_bytes = 0;
        self.announced += reply.count.unwrap_or_default();
        self.refused += reply.refused.iter().filter_map(|it| sizes.get(it.index)).sum::<u64>();
        self.first_refusal = self.first_refusal.take().or(reply.error);
        self.progress.inc(sizes.iter().sum());
        Ok(())
    }
}

fn parse_next_hop(text: &str) -> Result<NextHopChoice, &'static str> {
    if text.trim().eq_ignore_ascii_case("self") {
        return Ok(NextHopChoice(None));
    }
    text.trim()
        .parse()
        .map(|address| NextHopChoice(Some(address)))
        .map_err(|_| "write self or an address")
}
