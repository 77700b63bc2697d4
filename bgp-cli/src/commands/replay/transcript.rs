//! A replay in words: one line for each message, connection, command and event.

use std::collections::HashMap;
use std::fmt::Write as _;
use std::io::{self, Write};
use std::net::SocketAddr;

use bgp_fsm::Time;
use bgp_io_mio::trace::Step;
use bgp_rib::{Action, ConnId};
use bgp_wire::{
    Frame, MAX_EXTENDED_LEN, MessageType, Notification, Open, RouteRefresh, Update, rtr,
};
use serde::Serialize;

use super::{command, seconds};
use crate::mrt::{Overrides, Sessions};
use crate::output::{Format, Output, plain};

pub(super) struct Transcript {
    format: Format,
    links: HashMap<ConnId, Link>,
    /// The latest connection with each index. The one before it is forgotten, unless the replay
    /// has differed: the peer may then go on sending where the speaker has closed.
    latest: HashMap<usize, ConnId>,
    has_differed: bool,
    /// An end is a connection, and whether it is ours.
    sessions: Sessions<(ConnId, bool)>,
    lines: Vec<Line>,
}

struct Link {
    /// A cache that has a name has no address until it is connected.
    remote: Option<SocketAddr>,
    is_cache: bool,
    /// The start of a message whose end has not arrived; `None` after a broken header.
    partial: Option<Vec<u8>>,
}

#[derive(Serialize)]
struct Line {
    step: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    connection: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    remote: Option<SocketAddr>,
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    kind: Option<String>,
    message: String,
}

#[derive(Serialize)]
struct Timed {
    seconds: f64,
    #[serde(flatten)]
    line: Line,
}

impl Transcript {
    pub(super) fn new(format: Format) -> Self {
        let sessions = Sessions::new(Overrides::default());
        let (links, latest) = (HashMap::new(), HashMap::new());
        Self { format, links, latest, has_differed: false, sessions, lines: Vec::new() }
    }

    pub(super) fn write(&mut self, out: &mut Output, now: Time, step: &Step) -> io::Result<()> {
        self.take(step);
        for line in self.lines.drain(..) {
            if self.format.json {
                out.json(&Timed { seconds: now.as_micros() as f64 / 1e6, line })?;
            } else {
                let link = line.connection.zip(line.remote);
                let link =
                    link.map_or(String::new(), |(index, to)| format!("#{index} {} ", to.ip()));
                let text =
                    format!("{:>12} {link}{} {}", seconds(now), line.step, plain(&line.message));
                writeln!(out, "{}", text.trim_end())?;
            }
        }
        Ok(())
    }

    fn take(&mut self, step: &Step) {
        match step {
            Step::Accepted { conn, endpoints: ends, .. } => {
                self.begin(*conn, Some(ends.remote), false);
                self.say("accepted", Some(*conn), format!("on {}", ends.local));
            }
            Step::Action(Action::Connect { conn, remote, .. }) => {
                self.begin(*conn, Some(*remote), false);
                self.say("dialling", Some(*conn), format!("port {}", remote.port()));
            }
            Step::Action(Action::ConnectCache { conn, address, .. }) => {
                self.begin(*conn, address.socket_addr(), true);
                self.say("dialling", Some(*conn), format!("the cache {address}"));
            }
            Step::Connected { conn, endpoints: ends, .. } => {
                self.links
                    .entry(*conn)
                    .and_modify(|link| _ = link.remote.get_or_insert(ends.remote));
                self.say("connected", Some(*conn), format!("from {}", ends.local))
            }
            Step::Received { conn, bytes, .. } => self.receive(*conn, bytes),
            Step::Sent { conn, bytes, .. } => _ = self.messages(*conn, true, bytes),
            Step::Closed { conn, cause, .. } => self.say("lost", Some(*conn), format!("({cause})")),
            Step::Action(Action::Close { conn, farewell, .. }) => {
                self.messages(*conn, true, farewell);
                self.say("closed", Some(*conn), String::new());
            }
            Step::Action(Action::Listen { ports, .. }) => {
                self.say("listening", None, format!("also on ports {ports:?}"));
            }
            Step::Command { command, refusal, .. } => {
                let refusal =
                    refusal.as_ref().map_or(String::new(), |why| format!(", refused: {why}"));
                self.say("command", None, command::describe(command) + &refusal);
            }
            Step::Event(event) => self.say("event", None, event.to_string()),
            Step::Differs { offset, difference, .. } => {
                self.has_differed = true;
                self.say(
                    "differs",
                    None,
                    format!("in the record at offset {offset}: {difference}"),
                );
            }
            _ => {}
        }
    }

    fn begin(&mut self, conn: ConnId, remote: Option<SocketAddr>, is_cache: bool) {
        self.links.insert(conn, Link { remote, is_cache, partial: Some(Vec::new()) });
        if !self.has_differed
            && let Some(earlier) = self.latest.insert(conn.index(), conn)
        {
            self.links.remove(&earlier);
            self.sessions.forget((earlier, true), (earlier, false));
        }
    }

    fn receive(&mut self, conn: ConnId, bytes: &[u8]) {
        let Some(mut all) = self.links.get_mut(&conn).and_then(|it| it.partial.take()) else {
            return;
        };
        all.extend_from_slice(bytes);
        let rest = self.messages(conn, false, &all).map(<[u8]>::to_vec);
        self.links.entry(conn).and_modify(|link| link.partial = rest);
    }

    /// Describes each whole message and returns what follows them, unless that is no message.
    fn messages<'a>(
        &mut self,
        conn: ConnId,
        is_ours: bool,
        mut bytes: &'a [u8],
    ) -> Option<&'a [u8]> {
        let step = if is_ours { "sent" } else { "received" };
        if self.links.get(&conn).is_some_and(|link| link.is_cache) {
            return self.pdus(conn, step, bytes);
        }
        loop {
            let frame = match Frame::split(bytes, MAX_EXTENDED_LEN) {
                Ok(Some(frame)) => frame,
                Ok(None) => return Some(bytes),
                Err(error) => {
                    self.say(step, Some(conn), format!("a broken header: {error}"));
                    return None;
                }
            };
            bytes = &bytes[frame.bytes.len()..];
            let body = self.describe(conn, is_ours, frame);
            let body = body.unwrap_or_else(|error| format!("that is malformed: {error}"));
            self.say(step, Some(conn), format!("{} {body}", frame.kind).trim_end().to_owned());
            self.lines.last_mut()?.kind = Some(frame.kind.to_string().to_lowercase());
        }
    }

    /// [`messages`](Self::messages) for the connection to a cache.
    fn pdus<'a>(
        &mut self,
        conn: ConnId,
        step: &'static str,
        mut bytes: &'a [u8],
    ) -> Option<&'a [u8]> {
        loop {
            let frame = rtr::Frame::split(bytes)
                .map_err(|error| self.say(step, Some(conn), format!("a broken header: {error}")));
            let Some(frame) = frame.ok()? else { return Some(bytes) };
            bytes = &bytes[frame.bytes().len()..];
            let text = match rtr::Pdu::parse(frame) {
                Ok(pdu) => pdu.to_string(),
                Err(error) => format!("that is malformed: {error}"),
            };
            self.say(step, Some(conn), format!("RTR v{} {text}", frame.version()));
            self.lines.last_mut()?.kind = Some("rtr".to_owned());
        }
    }

    fn describe(
        &mut self,
        conn: ConnId,
        is_ours: bool,
        frame: Frame<'_>,
    ) -> anyhow::Result<String> {
        let (from, to) = ((conn, is_ours), (conn, !is_ours));
        Ok(match frame.kind {
            MessageType::Open => {
                let open = Open::parse(frame.body)?;
                self.sessions.note_open(from, to, &open);
                open.to_string()
            }
            MessageType::Update => {
                describe_update(&self.sessions.reading(from, to).parse(frame.body)?)
            }
            MessageType::Notification => Notification::parse(frame.body)?.to_string(),
            MessageType::RouteRefresh => RouteRefresh::parse(frame.body)?.to_string(),
            _ => String::new(),
        })
    }

    fn say(&mut self, step: &'static str, conn: Option<ConnId>, message: String) {
        let connection = conn.map(ConnId::index);
        let remote = conn.and_then(|conn| self.links.get(&conn)).and_then(|link| link.remote);
        self.lines.push(Line { step, connection, remote, kind: None, message });
    }
}

fn describe_update(update: &Update<'_>) -> String {
    if let Some(family) = update.end_of_rib() {
        return format!("End-of-RIB {family}");
    }
    let withdrawn = update.withdrawn().map(|section| ("withdraw", section));
    let mut parts = Vec::new();
    for (verb, section) in withdrawn.chain(update.announced().map(|section| ("announce", section)))
    {
        let mut part = format!("{verb} {}", section.family());
        for (path_id, nlri) in section.nlri() {
            let _ = if verb == "withdraw" {
                write!(part, " {nlri:#}")
            } else {
                write!(part, " {nlri}")
            };
            part.extend(section.has_path_ids().then(|| format!(" (path {path_id})")));
        }
        part.extend(section.next_hop().map(|next_hop| format!(" via {next_hop}")));
        parts.push(part);
    }
    parts.extend(Some(update.attributes().to_string()).filter(|text| !text.is_empty()));
    parts.extend(update.faults().iter().map(|fault| format!("fault: {fault}")));
    parts.join("; ")
}
