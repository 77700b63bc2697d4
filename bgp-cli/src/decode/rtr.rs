//! Finding RTR PDUs in a stream of bytes. RTR has no marker, so after a hole or a broken header the
//! next PDU is the first thing that reads as one.

use std::io;

use anyhow::{Result, bail};
use bgp_wire::rtr::{Frame, HEADER_LEN, Pdu, Version};

use super::event::{Event, Place, Printer};
use crate::mrt::Input;

/// One direction of a session. It holds at most one unfinished PDU.
#[derive(Default)]
pub(super) struct RtrStream {
    unread: Vec<u8>,
    /// The offset of `unread`.
    offset: u64,
    /// The bytes passed over in search of a PDU, while we search.
    skipped: Option<u64>,
}

/// The longest PDU of a fixed length.
const IPV6_PREFIX_LEN: usize = 32;

/// Whether `start` begins with a PDU of a known version, and goes on as PDUs do. Every MRT record
/// since 1971 begins with a higher octet.
pub(super) fn is_rtr(start: &[u8]) -> bool {
    let Ok(Some(frame)) = Frame::split(start) else { return false };
    let rest = &start[frame.bytes().len()..];
    Version::new(frame.version()).is_some()
        && matches!(frame.kind(), 0..=4 | 6..=11)
        // The zeros of other formats would pass for a malformed Serial Notify.
        && (Pdu::parse(frame).is_ok() || !frame.is_serial_notify() && rest.is_empty())
        && Frame::split(rest).is_ok()
}

/// Decodes an input of nothing but PDUs.
pub(super) fn read(input: &mut Input, printer: &mut dyn Printer) -> Result<()> {
    let (mut stream, place) = (RtrStream::default(), Place::default());
    while let len @ 1.. = input.peek(1).len() {
        stream.push(input.take(len).unwrap_or_default(), &place, printer)?;
        printer.flush()?;
    }
    input.end("PDU")?;
    if stream.skipped.is_none() && !stream.unread.is_empty() {
        let (name, offset, len) = (input.name(), stream.offset, stream.unread.len());
        bail!("{name}, offset {offset}: the input is cut short, {len} bytes into a PDU");
    }
    Ok(stream.abandon(0, &place, printer)?)
}

impl RtrStream {
    pub(super) fn buffered(&self) -> usize {
        self.unread.len()
    }

    /// Decodes the PDUs that `bytes` completes.
    pub(super) fn push(
        &mut self,
        bytes: &[u8],
        place: &Place<'_>,
        printer: &mut dyn Printer,
    ) -> io::Result<()> {
        let mut unread = std::mem::take(&mut self.unread);
        unread.extend_from_slice(bytes);
        let mut used = 0;
        while let Some(len) = self.step(&unread[used..], place, printer)? {
            used += len;
            self.offset += len as u64;
        }
        unread.drain(..used);
        self.unread = unread;
        Ok(())
    }

    /// Gives up the unfinished PDU, because `missing` bytes follow it or the stream ends.
    pub(super) fn abandon(
        &mut self,
        missing: u64,
        place: &Place<'_>,
        printer: &mut dyn Printer,
    ) -> io::Result<()> {
        let len = std::mem::take(&mut self.unread).len() as u64;
        self.offset += len;
        *self.skipped.get_or_insert(0) += len;
        self.end_search(place, printer)?;
        if missing > 0 {
            let place = Place { offset: self.offset, ..*place };
            printer.note(&format!("{place}: {missing} bytes are missing from the capture"))?;
        }
        (self.offset, self.skipped) = (self.offset + missing, Some(0));
        Ok(())
    }

    /// Deals with the start of `rest`, and says how many bytes that was. `None` waits for more.
    fn step(
        &mut self,
        rest: &[u8],
        place: &Place<'_>,
        printer: &mut dyn Printer,
    ) -> io::Result<Option<usize>> {
        let Some(header) = rest.first_chunk() else { return Ok(None) };
        if let Some(skipped) = &mut self.skipped {
            // Only short PDUs are waited for, or a chance header could hide 64 KiB of others.
            let is_short = Frame::check_header(header).is_ok_and(|len| len <= IPV6_PREFIX_LEN);
            match Frame::split(rest) {
                Ok(None) if is_short => return Ok(None),
                Ok(Some(frame)) if Pdu::parse(frame).is_ok() => self.end_search(place, printer)?,
                _ => {
                    *skipped += 1;
                    return Ok(Some(1));
                }
            }
        }
        let (bytes, pdu) = match Frame::split(rest) {
            Ok(None) => return Ok(None),
            Ok(Some(frame)) => (frame.bytes(), Pdu::parse(frame)),
            Err(error) => {
                self.skipped = Some(0);
                (&rest[..HEADER_LEN], Err(error))
            }
        };
        let event = Event::Rtr { bytes, pdu: pdu.as_ref() };
        printer.print(&Place { offset: self.offset, ..*place }, &event)?;
        Ok(Some(bytes.len()))
    }

    fn end_search(&mut self, place: &Place<'_>, printer: &mut dyn Printer) -> io::Result<()> {
        let Some(len @ 1..) = self.skipped.take() else { return Ok(()) };
        let place = Place { offset: self.offset - len, ..*place };
        printer.note(&format!("{place}: skipped {len} bytes that are no whole PDU"))
    }
}
