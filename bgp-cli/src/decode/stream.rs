//! Finding messages in a stream of bytes that may begin anywhere and may have holes.

use std::io;

use anyhow::{Result, bail};
use bgp_wire::{Frame, HEADER_LEN, MARKER, MAX_EXTENDED_LEN};

use super::event::{Event, Place, Printer};
use super::message::Messages;
use crate::mrt::{Input, Overrides};

/// One direction of a session. It holds at most one unfinished message.
#[derive(Default)]
pub(super) struct Stream {
    unread: Vec<u8>,
    /// The offset of `unread`.
    offset: u64,
    /// A message ended where `unread` begins, so the next must begin there.
    is_in_step: bool,
    /// The bytes passed over in search of a header, and not yet reported.
    skipped: u64,
    has_had_header: bool,
}

/// Decodes an input of nothing but messages.
pub(super) fn read(
    input: &mut Input,
    overrides: Overrides,
    printer: &mut dyn Printer,
) -> Result<()> {
    let (mut stream, mut messages) = (Stream::default(), Messages::new(overrides));
    let place = Place::default();
    if input.peek(MARKER.len()).starts_with(&MARKER) {
        stream.is_in_step = true;
    } else if lacks_only_marker(input.peek(MAX_EXTENDED_LEN)) {
        stream.unread.extend(MARKER);
    }
    while let len @ 1.. = input.peek(1).len() {
        stream.push(input.take(len).unwrap_or_default(), &place, &mut messages, printer)?;
        printer.flush()?;
    }
    input.end("message")?;
    // What is left of a malformed header begins with ff too, and is no new message.
    let is_searching = stream.has_had_header && !stream.is_in_step;
    if !is_searching && stream.unread.first() == Some(&0xff) {
        let (name, offset, len) = (input.name(), stream.offset, stream.unread.len());
        let field = stream.unread.get(MARKER.len()..).and_then(<[u8]>::first_chunk);
        let of = field.map_or(String::new(), |&field| format!(" of {}", u16::from_be_bytes(field)));
        bail!("{name}, offset {offset}: the input is cut short, {len} bytes into a message{of}");
    }
    stream.abandon(0, &place, printer)?;
    if !stream.has_had_header {
        bail!("{} has no BGP message; each begins with 16 octets of ff", input.name());
    }
    Ok(())
}

/// Whether a message seems to begin somewhere in `bytes`.
pub(super) fn has_header(bytes: &[u8]) -> bool {
    find_header(bytes).is_some()
}

/// Whether `bytes` is one message from its length field on, as some logs print them.
pub(super) fn lacks_only_marker(bytes: &[u8]) -> bool {
    let len = bytes.first_chunk().map(|&len| usize::from(u16::from_be_bytes(len)));
    len == Some(MARKER.len() + bytes.len()) && matches!(bytes.get(2), Some(1..=5))
}

fn find_header(bytes: &[u8]) -> Option<usize> {
    // A length that begins with ff is more likely the end of a marker that another ff preceded.
    bytes.array_windows::<HEADER_LEN>().position(|header| {
        header[MARKER.len()] != 0xff && Frame::check_header(header, MAX_EXTENDED_LEN).is_ok()
    })
}

impl Stream {
    /// A stream that is seen from its first byte.
    pub(super) fn from_start() -> Self {
        Self { is_in_step: true, ..Self::default() }
    }

    pub(super) fn has_had_header(&self) -> bool {
        self.has_had_header
    }

    pub(super) fn buffered(&self) -> usize {
        self.unread.len()
    }

    /// Decodes the messages that `bytes` completes.
    pub(super) fn push(
        &mut self,
        bytes: &[u8],
        place: &Place<'_>,
        messages: &mut Messages,
        printer: &mut dyn Printer,
    ) -> io::Result<()> {
        let mut unread = std::mem::take(&mut self.unread);
        unread.extend_from_slice(bytes);
        let mut rest = &unread[..];
        loop {
            if !self.is_in_step {
                let found = find_header(rest);
                let len = found.unwrap_or(rest.len().saturating_sub(HEADER_LEN - 1));
                self.skipped += len as u64;
                self.advance(&mut rest, len);
                if found.is_none() {
                    break;
                }
                self.report_skipped(place, printer)?;
                self.is_in_step = true;
            }
            let place = Place { offset: self.offset, ..*place };
            let len = match Frame::split(rest, MAX_EXTENDED_LEN) {
                Ok(None) => break,
                Ok(Some(frame)) => {
                    messages.decode(&place, frame, printer)?;
                    frame.bytes.len()
                }
                Err(error) => {
                    let (answer, bytes) = (Some(error.notification()), &rest[..HEADER_LEN]);
                    let event = Event::Malformed { kind: None, cause: &error, answer, bytes };
                    printer.print(&place, &event)?;
                    (self.is_in_step, self.skipped) = (false, 1);
                    1
                }
            };
            self.has_had_header = true;
            self.advance(&mut rest, len);
        }
        // An unfinished message that only grew is not copied again.
        self.unread = if rest.len() == unread.len() { unread } else { rest.to_vec() };
        Ok(())
    }

    /// Gives up the unfinished message, because `missing` bytes follow it or the stream ends.
    pub(super) fn abandon(
        &mut self,
        missing: u64,
        place: &Place<'_>,
        printer: &mut dyn Printer,
    ) -> io::Result<()> {
        let len = std::mem::take(&mut self.unread).len() as u64;
        if std::mem::take(&mut self.is_in_step) && len > 0 {
            let place = Place { offset: self.offset, ..*place };
            printer.note(&format!("{place}: a message is cut short after {len} bytes"))?;
        } else {
            self.skipped += len;
        }
        self.offset += len;
        self.report_skipped(place, printer)?;
        if missing > 0 {
            let place = Place { offset: self.offset, ..*place };
            printer.note(&format!("{place}: {missing} bytes are missing from the capture"))?;
        }
        self.offset += missing;
        Ok(())
    }

    fn advance(&mut self, rest: &mut &[u8], len: usize) {
        *rest = &rest[len..];
        self.offset += len as u64;
    }

    fn report_skipped(&mut self, place: &Place<'_>, printer: &mut dyn Printer) -> io::Result<()> {
        match std::mem::take(&mut self.skipped) {
            0 => Ok(()),
            len => {
                let place = Place { offset: self.offset - len, ..*place };
                printer.note(&format!("{place}: skipped {len} bytes that are no whole message"))
            }
        }
    }
}
