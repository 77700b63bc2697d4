//! Decoding MRT.

use std::io;
use std::time::Duration;

use anyhow::Result;
use bgp_wire::mrt::{Content, LoggedMessage, PeerIndex, Record, Rib};
use bgp_wire::{AttributesBuf, Frame, MAX_EXTENDED_LEN};

use super::event::{End, Event, Place, Printer, Route};
use super::message::Messages;
use crate::mrt::{Input, Overrides, next_record};

struct Archive {
    messages: Messages,
    index: PeerIndex,
    attributes: AttributesBuf,
    /// The number of records that are not read, and a description of the first.
    unread: Option<(u64, String)>,
}

pub(super) fn read(
    input: &mut Input,
    overrides: Overrides,
    printer: &mut dyn Printer,
) -> Result<()> {
    let mut archive = Archive {
        messages: Messages::new(overrides),
        index: PeerIndex::default(),
        attributes: AttributesBuf::default(),
        unread: None,
    };
    let mut decode_all = || {
        while let Some((offset, record)) = next_record(input)? {
            archive.decode(offset, &record, printer)?;
            if !input.has(1) {
                printer.flush()?;
            }
        }
        Ok(())
    };
    let outcome = decode_all();
    if let Some((count, first)) = archive.unread {
        printer
            .note(&format!("records of a type or family that is not decoded: {count}; {first}"))?;
    }
    outcome
}

impl Archive {
    fn decode(
        &mut self,
        offset: u64,
        record: &Record<'_>,
        printer: &mut dyn Printer,
    ) -> io::Result<()> {
        let fraction = Duration::from_micros(record.microseconds.unwrap_or(0).into());
        let time = Some(Duration::from_secs(record.timestamp.into()) + fraction);
        let place = Place { offset, time, record: Some(record), ..Place::default() };
        match record.content() {
            Ok(Content::Message(logged)) => self.decode_message(&place, &logged, printer),
            Ok(Content::Rib(rib)) => self.decode_rib(&place, &rib, printer),
            Ok(Content::StateChange(change)) => {
                let (from, to) = (Some(End::Peer(change.peer)), Some(End::Peer(change.local)));
                let event = Event::State { old: change.old, new: change.new };
                printer.print(&Place { from, to, ..place }, &event)
            }
            Ok(Content::PeerIndex(index)) => {
                self.index = index;
                Ok(())
            }
            Ok(_) => {
                let Record { kind, subtype, .. } = record;
                let first = || format!("the first is {kind}/{subtype} at offset {offset}");
                self.unread.get_or_insert_with(|| (0, first())).0 += 1;
                Ok(())
            }
            Err(error) => printer.print(&place, &unreadable(&error, record.body)),
        }
    }

    fn decode_message(
        &mut self,
        place: &Place<'_>,
        logged: &LoggedMessage<'_>,
        printer: &mut dyn Printer,
    ) -> io::Result<()> {
        let (peer, local) = (Some(End::Peer(logged.peer)), Some(End::Peer(logged.local)));
        let (from, to) = if logged.is_sent { (local, peer) } else { (peer, local) };
        let (place, bytes) = (Place { from, to, logged: Some(logged), ..*place }, logged.bytes);
        match Frame::split(bytes, MAX_EXTENDED_LEN) {
            Ok(Some(frame)) => self.messages.decode(&place, frame, printer),
            Ok(None) => {
                printer.print(&place, &unreadable(&"the record ends in its message", bytes))
            }
            Err(error) => {
                let answer = Some(error.notification());
                printer
                    .print(&place, &Event::Malformed { kind: None, cause: &error, answer, bytes })
            }
        }
    }

    fn decode_rib(
        &mut self,
        place: &Place<'_>,
        rib: &Rib<'_>,
        printer: &mut dyn Printer,
    ) -> io::Result<()> {
        for entry in rib.entries() {
            let Some(peer) = entry.peer(&self.index) else {
                printer.print(place, &unreadable(&"an entry's peer is not in the index", &[]))?;
                continue;
            };
            let (next_hop, faults) = entry.decode(&mut self.attributes);
            let attributes = self.attributes.view();
            let route = Route { rib, entry: &entry, next_hop, attributes, faults: &faults };
            printer
                .print(&Place { from: Some(End::Peer(peer)), ..*place }, &Event::Route(route))?;
        }
        Ok(())
    }
}

fn unreadable<'a>(cause: &'a dyn std::fmt::Display, bytes: &'a [u8]) -> Event<'a> {
    Event::Malformed { kind: None, cause, answer: None, bytes }
}
