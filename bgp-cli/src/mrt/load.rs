//! The file side of `bgp load`: applies an MRT file in order, and gives one peer's routes.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use anyhow::{Result, bail};
use bgp_wire::mrt::{Content, LoggedMessage, Peer, PeerIndex, Record, Rib};
use bgp_wire::{
    Asn, AttributesBuf, Family, Fault, Frame, MAX_EXTENDED_LEN, MessageType, NextHop, Nlri, Open,
    ParseError, Section, Update, Verdict,
};

use super::repair::{is_zero_in_path, leave_confederation, repair, spoils_routes};
use super::view::{Path, Table, Tally, Target};
use super::{Input, Overrides, Sessions, is_mrt, next_record};

/// Routes that differ in their NLRI alone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Batch {
    pub(crate) family: Family,
    /// `None` where the file has no usable one, as for the dumping router's own routes.
    pub(crate) next_hop: Option<NextHop>,
    /// Always with ORIGIN and AS_PATH.
    pub(crate) attributes: AttributesBuf,
    pub(crate) nlri: Vec<Nlri>,
}

/// One peer's routes at the end of a file. There is at least one.
#[derive(Debug)]
pub(crate) struct Loaded {
    pub(crate) batches: Vec<Batch>,
    /// Lines for standard error: which peer was taken, and what was skipped.
    pub(crate) notes: Vec<String>,
    /// Why the file could not be read to its end. The routes before that point are all here.
    pub(crate) cut_short: Option<anyhow::Error>,
}

/// The value of `--peer`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PeerChoice {
    Address(IpAddr),
    Asn(Asn),
}

type PeerKey = (IpAddr, Asn);

/// Which peers' routes a pass keeps. The others are counted.
#[derive(Clone, Copy)]
enum Keep {
    All,
    First,
    Only(PeerKey),
}

enum View {
    Kept(Table),
    Counted(Tally),
    /// `--peer` rules it out.
    Ignored,
}

/// One reading of the file.
struct Pass {
    choice: Option<PeerChoice>,
    keep: Keep,
    views: BTreeMap<PeerKey, View>,
    index: PeerIndex,
    sessions: Sessions<IpAddr>,
    /// The path at hand, kept for its memory.
    path: Path,
    /// The number of malformed records, and what was wrong with the first.
    malformed: Option<(usize, String)>,
    paths_with_zero: usize,
    cut_short: Option<anyhow::Error>,
}

/// Reads `path` (`-` for standard input) and takes the largest view that `choice` allows.
///
/// A file is read a second time if that is not its first peer's. From a pipe, the views of all
/// peers that `choice` allows are held in memory instead.
pub(crate) fn load(path: &std::path::Path, choice: Option<PeerChoice>) -> Result<Loaded> {
    let can_reread = path != "-" && path.is_file();
    let mut pass = Pass::run(path, choice, if can_reread { Keep::First } else { Keep::All })?;
    let peer @ (address, asn) = pass.largest(path)?;
    let mut notes = Vec::new();
    if pass.views.len() > 1 {
        let reason =
            if choice.is_none() { ", the largest; choose another with --peer" } else { "" };
        let count = pass.views.len();
        notes.push(format!("the file has {count} peers; taking {address} AS{asn}{reason}"));
    }
    if !matches!(pass.views.get(&peer), Some(View::Kept(_))) {
        drop(pass);
        pass = Pass::run(path, choice, Keep::Only(peer))?;
    }
    let Some(View::Kept(table)) = pass.views.remove(&peer) else {
        bail!("{} changed while it was being read", path.display());
    };
    if let Some((count, first)) = pass.malformed {
        notes.push(format!(
            "malformed records: {count}, which `bgp decode` shows; the first {first}"
        ));
    }
    if let count @ 1.. = pass.paths_with_zero {
        notes.push(format!(
            "AS 0 must not be sent (RFC 7607), and was taken out of {count} path(s)"
        ));
    }
    let mut batches = table.into_batches();
    let left = batches
        .iter_mut()
        .map(|batch| if leave_confederation(&mut batch.attributes) { batch.nlri.len() } else { 0 });
    if let count @ 1.. = left.sum::<usize>() {
        notes.push(format!(
            "a confederation's segments must not be sent (RFC 5065), and were taken out of {count} path(s)"
        ));
    }
    Ok(Loaded { batches, notes, cut_short: pass.cut_short })
}

impl Pass {
    fn run(path: &std::path::Path, choice: Option<PeerChoice>, keep: Keep) -> Result<Self> {
        let mut input = Input::open_with_progress(path)?;
        let start = input.peek(Record::HEADER_LEN);
        if start.len() >= Record::HEADER_LEN && !is_mrt(start) {
            bail!("{} is not an MRT file; give a table dump or an update archive", input.name());
        }
        let mut pass = Self {
            choice,
            keep,
            views: BTreeMap::new(),
            index: PeerIndex::default(),
            sessions: Sessions::new(Overrides::default()),
            path: (Family::IPV4_UNICAST, None, AttributesBuf::default()),
            malformed: None,
            paths_with_zero: 0,
            cut_short: None,
        };
        let mut apply_all = || {
            while let Some((offset, record)) = next_record(&mut input)? {
                if let Err(cause) = pass.apply(&record) {
                    let first = || (0, format!("is at offset {offset}: {cause}"));
                    pass.malformed.get_or_insert_with(first).0 += 1;
                }
            }
            Ok(())
        };
        pass.cut_short = apply_all().err();
        Ok(pass)
    }

    /// The peer with the most routes, or why there is none.
    fn largest(&mut self, path: &std::path::Path) -> Result<PeerKey> {
        const MAX_LISTED: usize = 20;
        let sizes = self.views.iter().rev().map(|(peer, view)| (*peer, view.len()));
        if let Some((peer, 1..)) = sizes.max_by_key(|(_, len)| *len) {
            return Ok(peer);
        }
        if let Some(error) = self.cut_short.take() {
            return Err(error);
        }
        let name = path.display();
        match (self.choice, &self.malformed) {
            (Some(choice), _) if !self.views.keys().any(|&peer| choice.allows(peer)) => {
                let peers = self.views.keys().map(|(address, asn)| format!("{address} AS{asn}"));
                let mut peers: Vec<_> = peers.take(MAX_LISTED).collect();
                peers.extend((self.views.len() > MAX_LISTED).then(|| "...".to_owned()));
                bail!("{name} has no routes from {choice}; its peers: {}", peers.join(", "))
            }
            (_, Some((_, first))) => {
                bail!("{name} has no usable routes; a malformed record {first}")
            }
            _ => bail!("{name} ends with no routes: it has none, or all were withdrawn"),
        }
    }

    /// Applies what is sound in `record`. An error says what was not.
    fn apply(&mut self, record: &Record<'_>) -> Result<()> {
        match record.content()? {
            Content::PeerIndex(index) => self.index = index,
            Content::Rib(rib) => self.apply_rib(&rib, record.kind == Record::TABLE_DUMP_V2)?,
            Content::Message(message) => self.apply_message(&message)?,
            Content::StateChange(change) if change.is_down() => {
                match self.views.get_mut(&(change.peer.address, change.peer.asn)) {
                    Some(View::Kept(table)) => *table = Table::default(),
                    Some(View::Counted(tally)) => *tally = Tally::default(),
                    Some(View::Ignored) | None => {}
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn apply_rib(&mut self, rib: &Rib<'_>, four_octet_as: bool) -> Result<()> {
        let mut outcome = Ok(());
        for entry in rib.entries() {
            let Some(peer) = entry.peer(&self.index) else {
                outcome = Err(anyhow::anyhow!("an entry's peer is not in the index"));
                continue;
            };
            match self.view(peer) {
                (View::Kept(table), path) => {
                    let (next_hop, faults) = entry.decode(&mut path.2);
                    repair(&mut path.2, &faults, four_octet_as);
                    let number = (!faults.iter().any(spoils_routes))
                        .then(|| table.intern(locate(path, rib.family, next_hop)));
                    let path_id = entry.path_id.unwrap_or(0);
                    table.set(
                        Target { family: rib.family, nlri: rib.nlri.clone(), path_id },
                        number,
                    );
                    outcome = outcome.and(self.note(&faults));
                }
                (View::Counted(tally), _) => tally.dumped += 1,
                (View::Ignored, _) => {}
            }
        }
        outcome
    }

    fn apply_message(&mut self, message: &LoggedMessage<'_>) -> Result<()> {
        let Some(frame) = Frame::split(message.bytes, MAX_EXTENDED_LEN)? else {
            bail!("the message is longer than its record");
        };
        let (peer, local) = (message.peer.address, message.local.address);
        match (frame.kind, message.is_sent) {
            (MessageType::Open, false) => {
                self.sessions.note_open(peer, local, &Open::parse(frame.body)?)
            }
            (MessageType::Open, true) => {
                self.sessions.note_open(local, peer, &Open::parse(frame.body)?)
            }
            (MessageType::Update, false) => {
                let reading = self.sessions.reading(peer, local);
                reading.declare(message);
                let update = reading.parse(frame.body)?;
                self.apply_update(message, &update);
                self.note(update.faults())?;
            }
            _ => {}
        }
        Ok(())
    }

    fn apply_update(&mut self, message: &LoggedMessage<'_>, update: &Update<'_>) {
        let is_usable = !update
            .faults()
            .iter()
            .any(|fault| fault.verdict() == Verdict::TreatAsWithdraw && spoils_routes(fault));
        let (view, path) = self.view(message.peer);
        let withdrawn = update.withdrawn().map(|section| (section, false));
        for (section, is_announced) in
            withdrawn.chain(update.announced().map(|one| (one, is_usable)))
        {
            match view {
                View::Kept(table) => {
                    let number = is_announced.then(|| {
                        update.attributes_into(&mut path.2);
                        repair(&mut path.2, update.faults(), message.four_octet_as);
                        table.intern(locate(path, section.family(), section.next_hop()))
                    });
                    targets(section).for_each(|target| table.set(target, number));
                }
                View::Counted(tally) => {
                    targets(section).for_each(|one| tally.set(one, is_announced))
                }
                View::Ignored => {}
            }
        }
    }

    /// Counts what is repaired, and gives the first fault that costs routes.
    fn note(&mut self, faults: &[Fault]) -> Result<()> {
        self.paths_with_zero += usize::from(faults.iter().any(is_zero_in_path));
        let serious = faults.iter().find(|fault| spoils_routes(fault));
        serious.map_or(Ok(()), |fault| Err(fault.clone().into()))
    }

    fn view(&mut self, peer: Peer) -> (&mut View, &mut Path) {
        let key = (peer.address, peer.asn);
        let view = self.views.entry(key).or_insert_with(|| match self.keep {
            _ if self.choice.is_some_and(|choice| !choice.allows(key)) => View::Ignored,
            Keep::Only(kept) if kept != key => View::Counted(Tally::default()),
            Keep::All => View::Kept(Table::default()),
            Keep::First | Keep::Only(_) => {
                self.keep = Keep::Only(key);
                View::Kept(Table::default())
            }
        });
        (view, &mut self.path)
    }
}

impl View {
    fn len(&self) -> usize {
        match self {
            Self::Kept(table) => table.len(),
            Self::Counted(tally) => tally.len(),
            Self::Ignored => 0,
        }
    }
}

fn targets(section: Section<'_>) -> impl Iterator<Item = Target> {
    section.nlri().map(move |(path_id, nlri)| Target { family: section.family(), nlri, path_id })
}

/// Gives the attributes in `path` their family and their next hop, if that is usable.
fn locate(path: &mut Path, family: Family, next_hop: Option<NextHop>) -> &Path {
    (path.0, path.1) = (family, next_hop.filter(NextHop::is_valid));
    path
}

impl PeerChoice {
    fn allows(self, (address, asn): PeerKey) -> bool {
        self == Self::Address(address) || self == Self::Asn(asn)
    }
}

impl fmt::Display for PeerChoice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address) => address.fmt(f),
            Self::Asn(asn) => write!(f, "AS{asn}"),
        }
    }
}

impl FromStr for PeerChoice {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let parsed =
            text.trim().parse().map(Self::Address).or_else(|_| text.parse().map(Self::Asn));
        parsed.map_err(|_| ParseError::new(text, "a peer", "give its address or its AS number"))
    }
}
