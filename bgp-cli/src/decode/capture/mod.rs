//! Decoding packet captures: `file` cuts them into packets, `link` finds the TCP in each,
//! `tcp` puts the streams back together, and `payload` chooses the decoder for each.

mod file;
mod link;
mod payload;
mod tcp;

use std::collections::BTreeSet;

use anyhow::Result;

use self::file::Packets;
pub(super) use self::file::is_capture;
use self::link::Unwrapped;
use self::tcp::Connections;
use super::event::{Place, Printer};
use crate::mrt::{Input, Overrides, is_mrt};

/// What TCP carries in a packet whose link layer nothing names, if it is such a packet.
pub(super) fn tcp_payload(packet: &[u8]) -> Option<&[u8]> {
    // Ethernet, Linux cooked 1 and 2, and raw IP, which an MRT timestamp can pass for.
    let link_types = [1, 113, 276].into_iter().chain((!is_mrt(packet)).then_some(101));
    { link_types }.find_map(|link_type| match link::unwrap(link_type, packet) {
        Unwrapped::Tcp(segment) => Some(segment.payload),
        Unwrapped::Other | Unwrapped::UnknownLink => None,
    })
}

pub(super) fn read(
    input: &mut Input,
    overrides: Overrides,
    printer: &mut dyn Printer,
) -> Result<()> {
    let (mut packets, mut connections) = (Packets::default(), Connections::new(overrides));
    let mut unknown_links = BTreeSet::new();
    let mut place = Place { frame: Some(0), ..Place::default() };
    let mut decode_all = || {
        while let Some(block) = packets.next(input)? {
            if let Some(packet) = block {
                (place.frame, place.time) = (place.frame.map(|frame| frame + 1), packet.time);
                match link::unwrap(packet.link_type, packet.data) {
                    Unwrapped::Tcp(segment) => connections.push(&segment, &place, printer)?,
                    Unwrapped::UnknownLink if unknown_links.insert(packet.link_type) => {
                        let link_type = packet.link_type;
                        printer
                            .note(&format!("packets of link type {link_type} are not decoded"))?;
                    }
                    Unwrapped::UnknownLink | Unwrapped::Other => {}
                }
            }
            if !input.has(1) {
                printer.flush()?;
            }
        }
        Ok(())
    };
    let outcome = decode_all();
    if !connections.finish(&place, printer)? {
        printer.note(&format!("{} has no BGP message", input.name()))?;
    }
    outcome
}
