//! Putting TCP streams back in order, through retransmissions, reordering and lost packets.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap};
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use bgp_wire::HEADER_LEN;

use super::link::Segment;
use super::payload::Payload;
use crate::decode::event::{End, Place, Printer};
use crate::decode::message::Messages;
use crate::decode::stream::has_header;
use crate::mrt::Overrides;

/// Past either limit, the half of the flows that were idle longest is finished.
const MAX_FLOWS: usize = 20_000;
const MAX_HELD: usize = 64 << 20;
/// A hole with this much behind it is taken as lost.
const MAX_EARLY: usize = 8 << 20;
/// What one early segment costs besides its bytes.
const SEGMENT_OVERHEAD: usize = 128;
/// A segment this far back is no retransmission, but part of a connection whose start was missed.
const MAX_LATE: u32 = 16 << 20;

type Ends = (SocketAddr, SocketAddr);

pub(super) struct Connections {
    flows: HashMap<Ends, Flow>,
    messages: Messages,
    /// The bytes that all flows hold.
    held: usize,
    has_found_message: bool,
}

/// One direction of a connection.
struct Flow {
    stream: Payload,
    /// The sequence number of position 0, and the position of the next byte.
    origin: u32,
    next: u64,
    /// Segments behind a hole, by position.
    early: BTreeMap<u64, Early>,
    early_cost: usize,
    last_frame: Option<u64>,
}

struct Early {
    payload: Vec<u8>,
    frame: Option<u64>,
    time: Option<Duration>,
}

/// Where a flow's bytes go.
struct Outlet<'a> {
    place: Place<'a>,
    messages: &'a mut Messages,
    printer: &'a mut dyn Printer,
}

impl Connections {
    pub(super) fn new(overrides: Overrides) -> Self {
        let messages = Messages::new(overrides);
        Self { flows: HashMap::new(), messages, held: 0, has_found_message: false }
    }

    pub(super) fn push(
        &mut self,
        segment: &Segment<'_>,
        place: &Place<'_>,
        printer: &mut dyn Printer,
    ) -> io::Result<()> {
        let ends @ (from, to) = (segment.from, segment.to);
        if let Some(acknowledged) = segment.acknowledged {
            self.with_flow((to, from), place, printer, |flow, out| {
                flow.acknowledge(acknowledged, out)
            })?;
        }
        let sequence = segment.sequence.wrapping_add(segment.is_syn.into());
        let is_another = |flow: &Flow| match segment.is_syn {
            true => flow.origin != sequence,
            false => !segment.payload.is_empty() && flow.distance(sequence) < -i64::from(MAX_LATE),
        };
        if self.flows.get(&ends).is_some_and(is_another) {
            self.close(ends, place, printer)?;
            self.messages.forget(End::Socket(from), End::Socket(to));
        }
        if let Entry::Vacant(entry) = self.flows.entry(ends) {
            let Some(payload) = Payload::of(segment) else { return Ok(()) };
            entry.insert(Flow::new(sequence, payload));
        }
        self.with_flow(ends, place, printer, |flow, out| {
            flow.push(sequence, segment.payload, out)
        })?;
        if self.flows.len() > MAX_FLOWS || self.held > MAX_HELD {
            self.close_oldest(self.flows.len().div_ceil(2), place, printer)?;
        }
        Ok(())
    }

    /// Decodes what still waits behind holes. Says whether the capture had any message.
    pub(super) fn finish(
        mut self,
        place: &Place<'_>,
        printer: &mut dyn Printer,
    ) -> io::Result<bool> {
        self.close_oldest(self.flows.len(), place, printer)?;
        Ok(self.has_found_message)
    }

    fn close_oldest(
        &mut self,
        count: usize,
        place: &Place<'_>,
        printer: &mut dyn Printer,
    ) -> io::Result<()> {
        let mut by_age: Vec<_> =
            self.flows.iter().map(|(ends, flow)| (flow.last_frame, *ends)).collect();
        by_age.sort_unstable();
        by_age.into_iter().take(count).try_for_each(|(_, ends)| self.close(ends, place, printer))
    }

    fn close(
        &mut self,
        ends: Ends,
        place: &Place<'_>,
        printer: &mut dyn Printer,
    ) -> io::Result<()> {
        self.with_flow(ends, place, printer, |flow, out| {
            while !flow.early.is_empty() {
                flow.skip_hole(out)?;
            }
            flow.stream.abandon(0, &out.place, out.printer)
        })?;
        self.flows.remove(&ends);
        Ok(())
    }

    fn with_flow(
        &mut self,
        ends @ (from, to): Ends,
        place: &Place<'_>,
        printer: &mut dyn Printer,
        act: impl FnOnce(&mut Flow, &mut Outlet<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        let Some(flow) = self.flows.get_mut(&ends) else { return Ok(()) };
        let place = Place { from: Some(End::Socket(from)), to: Some(End::Socket(to)), ..*place };
        self.held -= flow.held();
        let outcome = act(flow, &mut Outlet { place, messages: &mut self.messages, printer });
        self.held += flow.held();
        self.has_found_message |= flow.stream.has_had_message();
        outcome
    }
}

impl Flow {
    fn new(origin: u32, stream: Payload) -> Self {
        Self { stream, origin, next: 0, early: BTreeMap::new(), early_cost: 0, last_frame: None }
    }

    fn held(&self) -> usize {
        self.early_cost + self.stream.buffered()
    }

    /// How far `sequence` is ahead of the next byte. Sequence numbers wrap.
    fn distance(&self, sequence: u32) -> i64 {
        sequence.wrapping_sub(self.origin).wrapping_sub(self.next as u32).cast_signed().into()
    }

    fn push(&mut self, sequence: u32, payload: &[u8], out: &mut Outlet<'_>) -> io::Result<()> {
        self.last_frame = out.place.frame;
        // Tools that forge captures forget that a SYN counts as a byte. The last byte of one
        // message cannot also be the first of the next, so this is no retransmission.
        let header = payload.get(..HEADER_LEN).unwrap_or_default();
        if self.distance(sequence) == -1 && self.stream.buffered() == 0 && has_header(header) {
            self.origin = self.origin.wrapping_sub(1);
        }
        let distance = self.distance(sequence);
        if distance <= 0 {
            self.deliver(payload, distance.unsigned_abs(), out)?;
            return self.deliver_early(out);
        }
        let position = self.next + distance.unsigned_abs();
        if payload.len() > self.early.get(&position).map_or(0, |early| early.payload.len()) {
            self.early_cost += payload.len() + SEGMENT_OVERHEAD;
            let Place { frame, time, .. } = out.place;
            let early = Early { payload: payload.to_vec(), frame, time };
            if let Some(shorter) = self.early.insert(position, early) {
                self.early_cost -= shorter.payload.len() + SEGMENT_OVERHEAD;
            }
        }
        while self.early_cost > MAX_EARLY {
            self.skip_hole(out)?;
        }
        Ok(())
    }

    /// What the receiver has acknowledged will not be sent again, so a hole in it is for good.
    fn acknowledge(&mut self, acknowledged: u32, out: &mut Outlet<'_>) -> io::Result<()> {
        let received = self.next.saturating_add_signed(self.distance(acknowledged));
        while self.early.first_key_value().is_some_and(|(&position, _)| position < received) {
            self.skip_hole(out)?;
        }
        Ok(())
    }

    fn skip_hole(&mut self, out: &mut Outlet<'_>) -> io::Result<()> {
        if let Some((&position, _)) = self.early.first_key_value() {
            self.stream.abandon(position - self.next, &out.place, out.printer)?;
            self.next = position;
        }
        self.deliver_early(out)
    }

    fn deliver_early(&mut self, out: &mut Outlet<'_>) -> io::Result<()> {
        while let Some(first) = self.early.first_entry().filter(|first| *first.key() <= self.next) {
            let (position, Early { payload, frame, time }) = first.remove_entry();
            (out.place.frame, out.place.time) = (frame, time);
            self.early_cost -= payload.len() + SEGMENT_OVERHEAD;
            self.deliver(&payload, self.next - position, out)?;
        }
        Ok(())
    }

    /// Passes on `payload`, whose first `seen` bytes were passed on before.
    fn deliver(&mut self, payload: &[u8], seen: u64, out: &mut Outlet<'_>) -> io::Result<()> {
        let Some(new @ [_, ..]) = payload.get(seen as usize..) else { return Ok(()) };
        self.next += new.len() as u64;
        self.stream.push(new, &out.place, out.messages, out.printer)
    }
}
