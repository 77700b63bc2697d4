//! Text for people: a heading for each message, and its parts indented below.

use std::fmt::Display;
use std::io::{self, Write};

use bgp_wire::{Attributes, AttributesBuf, Fault, Open, Section, Update, Verdict};

use crate::decode::event::{Event, Place, Printer, Route, remedy, state_name};
use crate::output::{Output, Tone, hex, plain};

pub(in crate::decode) struct Text {
    out: Output,
    attributes: AttributesBuf,
}

impl Text {
    pub(in crate::decode) fn new(out: Output) -> Self {
        Self { out, attributes: AttributesBuf::default() }
    }

    fn heading(&mut self, title: &str, place: &Place<'_>) -> io::Result<()> {
        let title = self.out.paint(Tone::Heading, title);
        match place.timestamp() {
            Some(time) => writeln!(self.out, "{title} {time} {place}"),
            None => writeln!(self.out, "{title} {place}"),
        }
    }

    /// A line that may quote the peer.
    fn quote(&mut self, line: impl Display) -> io::Result<()> {
        writeln!(self.out, "  {}", plain(&line.to_string()))
    }

    fn open(&mut self, open: &Open) -> io::Result<()> {
        let Open { hold_time, router_id, .. } = open;
        writeln!(self.out, "  AS {}, router id {router_id}, hold time {hold_time} s", open.asn())?;
        open.capabilities.iter().try_for_each(|one| self.quote(format_args!("capability {one}")))
    }

    fn update(&mut self, update: &Update<'_>, inferred: &[&str]) -> io::Result<()> {
        if !inferred.is_empty() {
            writeln!(self.out, "  inferred from the bytes: {}", inferred.join(", "))?;
        }
        if let Some(family) = update.end_of_rib() {
            writeln!(self.out, "  End-of-RIB {family}")?;
        }
        update.withdrawn().try_for_each(|section| self.section("withdraw", &section))?;
        update.announced().try_for_each(|section| self.section("announce", &section))?;
        update.attributes_into(&mut self.attributes);
        attributes(&mut self.out, self.attributes.view())?;
        self.faults(update.faults())
    }

    fn section(&mut self, verb: &str, section: &Section<'_>) -> io::Result<()> {
        let (family, raw_next_hop) = (section.family(), section.raw_next_hop());
        write!(self.out, "  {verb} {family}")?;
        match section.next_hop() {
            Some(next_hop) => writeln!(self.out, " via {next_hop}")?,
            None if raw_next_hop.is_empty() => writeln!(self.out)?,
            None => writeln!(self.out, " via 0x{}", hex(raw_next_hop))?,
        }
        for (path_id, nlri) in section.nlri() {
            match verb {
                "withdraw" => write!(self.out, "    {nlri:#}")?,
                _ => write!(self.out, "    {nlri}")?,
            }
            if section.has_path_ids() {
                write!(self.out, " path-id {path_id}")?;
            }
            self.out.write_all(b"\n")?;
        }
        section.unread().try_for_each(|nlri| writeln!(self.out, "    0x{}", hex(nlri)))
    }

    fn route(&mut self, route: &Route<'_>) -> io::Result<()> {
        write!(self.out, "  {} {}", route.rib.family, route.rib.nlri)?;
        if let Some(path_id) = route.entry.path_id {
            write!(self.out, " path-id {path_id}")?;
        }
        match route.next_hop {
            Some(next_hop) => writeln!(self.out, " via {next_hop}")?,
            None => writeln!(self.out)?,
        }
        attributes(&mut self.out, route.attributes)?;
        self.faults(route.faults)
    }

    fn faults(&mut self, faults: &[Fault]) -> io::Result<()> {
        faults.iter().try_for_each(|fault| {
            self.malformed(fault)?;
            writeln!(self.out, "  {} ({})", remedy(fault.verdict()), fault.verdict())
        })
    }

    fn malformed(&mut self, cause: &dyn Display) -> io::Result<()> {
        let label = self.out.paint(Tone::Bad, "malformed:");
        writeln!(self.out, "  {label} {}", plain(&cause.to_string()))
    }
}

fn attributes(out: &mut Output, attributes: Attributes<'_>) -> io::Result<()> {
    attributes.iter().try_for_each(|attribute| writeln!(out, "  {attribute}"))
}

impl Printer for Text {
    fn print(&mut self, place: &Place<'_>, event: &Event<'_>) -> io::Result<()> {
        match event {
            Event::Open(open) => self.heading("OPEN", place).and_then(|()| self.open(open)),
            Event::Update { update, inferred } => {
                self.heading("UPDATE", place)?;
                self.update(update, inferred)
            }
            Event::Notification(notification) => {
                self.heading("NOTIFICATION", place)?;
                self.quote(notification)
            }
            Event::Keepalive => self.heading("KEEPALIVE", place),
            Event::Refresh(refresh) => {
                self.heading("ROUTE-REFRESH", place)?;
                self.quote(refresh)
            }
            Event::Malformed { kind, cause, answer, bytes } => {
                self.heading(&kind.map_or("MALFORMED".to_owned(), |kind| kind.to_string()), place)?;
                self.malformed(cause)?;
                if let Some(answer) = answer {
                    self.quote(format_args!("{} with {answer}", remedy(Verdict::Reset)))?;
                }
                if bytes.is_empty() { Ok(()) } else { writeln!(self.out, "  bytes {}", hex(bytes)) }
            }
            Event::State { old, new } => {
                self.heading("STATE", place)?;
                writeln!(self.out, "  {} to {}", state_name(*old), state_name(*new))
            }
            Event::Rtr { bytes, pdu } => {
                self.heading("RTR", place)?;
                super::rtr::lines(bytes, *pdu).into_iter().try_for_each(|line| self.quote(line))
            }
            Event::Route(route) => self.heading("ROUTE", place).and_then(|()| self.route(route)),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
