//! Parsing one framed message in the context of its session.

use std::fmt::Display;
use std::io;

use bgp_wire::{Frame, MessageType, Notification, Open, RouteRefresh};

use super::event::{End, Event, Place, Printer};
use crate::mrt::{Overrides, Sessions};

/// What is known of every session in the input.
pub(super) struct Messages {
    sessions: Sessions<Option<End>>,
}

impl Messages {
    pub(super) fn new(overrides: Overrides) -> Self {
        Self { sessions: Sessions::new(overrides) }
    }

    /// Forgets a session, because a new connection has its addresses.
    pub(super) fn forget(&mut self, one: End, other: End) {
        self.sessions.forget(Some(one), Some(other));
    }

    pub(super) fn decode(
        &mut self,
        place: &Place<'_>,
        frame: Frame<'_>,
        printer: &mut dyn Printer,
    ) -> io::Result<()> {
        let (from, to) = (place.from.map(session_end), place.to.map(session_end));
        let mut print = |event: Event<'_>| printer.print(place, &event);
        match frame.kind {
            MessageType::Update => {
                let reading = self.sessions.reading(from, to);
                if let Some(logged) = place.logged {
                    reading.declare(logged);
                }
                match reading.parse(frame.body) {
                    Ok(update) => {
                        let inferred: Vec<_> = reading.inferences(&update).collect();
                        print(Event::Update { update: &update, inferred: &inferred })
                    }
                    Err(error) => print(malformed(frame, error.fault(), error.notification())),
                }
            }
            MessageType::Open => match Open::parse(frame.body) {
                Ok(open) => {
                    self.sessions.note_open(from, to, &open);
                    print(Event::Open(&open))
                }
                Err(error) => print(malformed(frame, &error, error.notification())),
            },
            MessageType::Notification => match Notification::parse(frame.body) {
                Ok(notification) => print(Event::Notification(&notification)),
                Err(error) => print(malformed(frame, &error, error.notification())),
            },
            MessageType::Keepalive => print(Event::Keepalive),
            MessageType::RouteRefresh => match RouteRefresh::parse(frame.body) {
                Ok(refresh) => print(Event::Refresh(refresh)),
                Err(error) => print(malformed(frame, &error, error.notification())),
            },
            other => printer.note(&format!("{place}: a {other} message is not decoded")),
        }
    }
}

fn malformed<'a>(frame: Frame<'a>, cause: &'a dyn Display, answer: Notification) -> Event<'a> {
    Event::Malformed { kind: Some(frame.kind), cause, answer: Some(answer), bytes: frame.bytes }
}

/// An archive logs a peer's OPEN before it knows its four-octet AS, so the address alone counts.
fn session_end(end: End) -> End {
    match end {
        End::Peer(peer) => End::Socket((peer.address, 0).into()),
        End::Socket(_) => end,
    }
}
