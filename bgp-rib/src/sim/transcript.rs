//! The records of a run as lines that a person can read.

use alloc::borrow::ToOwned;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt::{self, Display, Formatter};

use bgp_wire::{
    AttributesBuf, DecodeContext, Frame, MAX_EXTENDED_LEN, MessageType, Notification, Open,
    RouteRefresh, Section, Update, rtr,
};

use super::{NodeId, Record, RecordKind, Sim};

/// The most destinations of one section, or octets of one broken message, that are shown.
const SHOWN: usize = 24;

/// What went over the wire, one line for each message. Print it with `Display`.
///
/// ```text
///    0.002 a > b  connect
///    0.005 a > b  UPDATE ipv4-unicast +203.0.113.0/24 via 192.0.2.1 [ORIGIN igp, AS_PATH 65000]
///    0.005 a > b  End-of-RIB ipv4-unicast
/// ```
#[derive(Clone, Debug)]
pub struct Transcript {
    records: Vec<Record>,
    names: Vec<String>,
    pair: Option<[NodeId; 2]>,
    keepalives: bool,
    events: bool,
    updates_only: bool,
    times: bool,
}

impl Sim {
    /// Takes the [`records`](Self::records), as a transcript without KEEPALIVEs and events.
    pub fn transcript(&mut self) -> Transcript {
        let records = self.take_records();
        self.transcript_of(records)
    }

    /// Like [`transcript`](Self::transcript), but leaves the records in place, and with them the
    /// [`events`](Self::events).
    pub fn peek_transcript(&self) -> Transcript {
        self.transcript_of(self.records().to_vec())
    }

    fn transcript_of(&self, records: Vec<Record>) -> Transcript {
        Transcript {
            records,
            names: self.nodes().map(|node| self.name(node).to_owned()).collect(),
            pair: None,
            keepalives: false,
            events: false,
            updates_only: false,
            times: true,
        }
    }
}

impl Transcript {
    /// Shows KEEPALIVEs too.
    #[must_use]
    pub fn with_keepalives(self) -> Self {
        Self { keepalives: true, ..self }
    }

    /// Shows what the speakers and routers log too.
    #[must_use]
    pub fn with_events(self) -> Self {
        Self { events: true, ..self }
    }

    /// Of messages and connections, shows only UPDATEs.
    #[must_use]
    pub fn updates_only(self) -> Self {
        Self { updates_only: true, ..self }
    }

    /// Shows only what passes between two hosts.
    #[must_use]
    pub fn between(self, a: NodeId, b: NodeId) -> Self {
        Self { pair: Some([a, b]), ..self }
    }

    /// Leaves out the times, which depend on jitter.
    #[must_use]
    pub fn without_times(self) -> Self {
        Self { times: false, ..self }
    }

    /// The other host and the text of a record's line, unless it is hidden.
    fn line(&self, record: &Record) -> Option<(Option<NodeId>, String)> {
        let all = !self.updates_only;
        Some(match &record.kind {
            RecordKind::Event(event) if self.events => (None, event.to_string()),
            RecordKind::Logged(line) if self.events => (None, line.clone()),
            RecordKind::Stopped if all => (None, "stops".to_owned()),
            RecordKind::Opened { socket, other } if all && socket.dialled() => {
                (Some(*other), "connect".to_owned())
            }
            RecordKind::Closed { other, .. } if all => (Some(*other), "close".to_owned()),
            RecordKind::Sent { other, message, context, .. } => {
                let frame = Frame::split(message, MAX_EXTENDED_LEN).ok().flatten();
                let shown = match frame.map(|frame| frame.kind) {
                    Some(MessageType::Update) => true,
                    Some(MessageType::Keepalive) => self.keepalives,
                    _ => all,
                };
                let other_bytes = || describe_rtr(message).unwrap_or_else(|| malformed(message));
                let text = || frame.and_then(|frame| describe(frame, context.as_deref()));
                (Some(*other), shown.then(|| text().unwrap_or_else(other_bytes))?)
            }
            _ => return None,
        })
    }
}

impl Display for Transcript {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let wanted = |node: NodeId| self.pair.is_none_or(|pair| pair.contains(&node));
        for record in self.records.iter().filter(|record| wanted(record.node)) {
            let Some((other, text)) = self.line(record) else { continue };
            if !other.is_none_or(wanted) {
                continue;
            }
            if self.times {
                let millis = record.time.as_micros() / 1000;
                write!(f, "{:4}.{:03} ", millis / 1000, millis % 1000)?;
            }
            let name = &self.names[record.node.index()];
            match other {
                Some(other) => writeln!(f, "{name} > {}  {text}", self.names[other.index()])?,
                None => writeln!(f, "{name}: {text}")?,
            }
        }
        Ok(())
    }
}

fn describe(frame: Frame<'_>, context: Option<&DecodeContext>) -> Option<String> {
    Some(match frame.kind {
        MessageType::Open => format!("OPEN {}", Open::parse(frame.body).ok()?),
        MessageType::Notification => {
            format!("NOTIFICATION {}", Notification::parse(frame.body).ok()?)
        }
        MessageType::Keepalive => "KEEPALIVE".to_owned(),
        MessageType::RouteRefresh => {
            format!("ROUTE-REFRESH {}", RouteRefresh::parse(frame.body).ok()?)
        }
        MessageType::Update => {
            let update = Update::parse(frame.body, context.unwrap_or(&DecodeContext::default()));
            fmt::from_fn(|f| match &update {
                Ok(update) => write_update(f, update),
                Err(error) => write!(f, "UPDATE (malformed: {error})"),
            })
            .to_string()
        }
        _ => return None,
    })
}

/// A cache and a router write whole PDUs, and an answer in one piece.
fn describe_rtr(mut bytes: &[u8]) -> Option<String> {
    let (version, mut pdus) = (*bytes.first()?, Vec::new());
    while !bytes.is_empty() {
        let frame = rtr::Frame::split(bytes).ok()??;
        pdus.push(rtr::Pdu::parse(frame).ok()?.to_string());
        bytes = &bytes[frame.bytes().len()..];
    }
    if pdus.len() > SHOWN {
        let hidden = SHOWN - 1..pdus.len() - 1;
        pdus.splice(hidden.clone(), [format!("{} more", hidden.len())]);
    }
    Some(format!("RTR v{version} {}", pdus.join("; ")))
}

fn write_update(f: &mut Formatter<'_>, update: &Update<'_>) -> fmt::Result {
    if let Some(family) = update.end_of_rib() {
        return write!(f, "End-of-RIB {family}");
    }
    f.write_str("UPDATE")?;
    for section in update.withdrawn() {
        write_section(f, &section, false)?;
    }
    for section in update.announced() {
        write_section(f, &section, true)?;
        if let Some(next_hop) = section.next_hop() {
            write!(f, " via {next_hop}")?;
        }
    }
    if update.announced().next().is_some() {
        let mut attributes = AttributesBuf::default();
        update.attributes_into(&mut attributes);
        write!(f, " [{attributes}]")?;
    }
    update.faults().iter().try_for_each(|fault| write!(f, " (malformed: {fault})"))
}

fn write_section(f: &mut Formatter<'_>, section: &Section<'_>, announced: bool) -> fmt::Result {
    write!(f, " {}", section.family())?;
    for (path_id, nlri) in section.nlri().take(SHOWN) {
        if announced { write!(f, " +{nlri}") } else { write!(f, " -{}", nlri.key_text()) }?;
        if path_id != 0 {
            write!(f, " #{path_id}")?;
        }
    }
    match section.nlri().skip(SHOWN).count() {
        0 => Ok(()),
        more => write!(f, " and {more} more"),
    }
}

fn malformed(bytes: &[u8]) -> String {
    let hex: String = bytes.iter().take(SHOWN).map(|byte| format!("{byte:02x}")).collect();
    format!("{} raw octets {hex}{}", bytes.len(), if bytes.len() > SHOWN { ".." } else { "" })
}
