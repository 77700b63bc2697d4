//! Which protocol a TCP flow carries, and the decoder for it.

use std::io;

use super::link::Segment;
use crate::decode::event::{Place, Printer};
use crate::decode::message::Messages;
use crate::decode::rtr::{RtrStream, is_rtr};
use crate::decode::stream::{Stream, has_header};

const BGP_PORT: u16 = 179;

pub(super) enum Payload {
    Bgp(Stream),
    Rtr(RtrStream),
}

impl Payload {
    /// The decoder for a flow that begins with this segment. Port 179 is followed from the start,
    /// and any other port from its first BGP header or RTR PDU.
    pub(super) fn of(segment: &Segment<'_>) -> Option<Self> {
        let is_bgp_port = segment.from.port() == BGP_PORT || segment.to.port() == BGP_PORT;
        let has_content = segment.is_syn || !segment.payload.is_empty();
        if is_bgp_port && has_content || has_header(segment.payload) {
            Some(Self::Bgp(if segment.is_syn { Stream::from_start() } else { Stream::default() }))
        } else {
            is_rtr(segment.payload).then(|| Self::Rtr(RtrStream::default()))
        }
    }

    pub(super) fn has_had_message(&self) -> bool {
        match self {
            Self::Bgp(stream) => stream.has_had_header(),
            Self::Rtr(_) => true,
        }
    }

    pub(super) fn buffered(&self) -> usize {
        match self {
            Self::Bgp(stream) => stream.buffered(),
            Self::Rtr(stream) => stream.buffered(),
        }
    }

    pub(super) fn push(
        &mut self,
        bytes: &[u8],
        place: &Place<'_>,
        messages: &mut Messages,
        printer: &mut dyn Printer,
    ) -> io::Result<()> {
        match self {
            Self::Bgp(stream) => stream.push(bytes, place, messages, printer),
            Self::Rtr(stream) => stream.push(bytes, place, printer),
        }
    }

    pub(super) fn abandon(
        &mut self,
        missing: u64,
        place: &Place<'_>,
        printer: &mut dyn Printer,
    ) -> io::Result<()> {
        match self {
            Self::Bgp(stream) => stream.abandon(missing, place, printer),
            Self::Rtr(stream) => stream.abandon(missing, place, printer),
        }
    }
}
