//! Putting PDUs together from bytes that arrive in any pieces.

use alloc::borrow::Cow;
use alloc::vec::Vec;

use bgp_wire::rtr::{Frame, HEADER_LEN};

/// The start of a PDU whose end has not arrived.
#[derive(Debug, Default)]
pub(super) struct Reader {
    partial: Vec<u8>,
}

impl Reader {
    /// Takes the next PDU from `input`, or just its header if that has an impossible length.
    pub(super) fn next<'a>(&mut self, input: &mut &'a [u8]) -> Option<Cow<'a, [u8]>> {
        if self.partial.is_empty()
            && let Ok(Some(frame)) = Frame::split(input)
        {
            return input.split_off(..frame.bytes().len()).map(Cow::Borrowed);
        }
        self.fill(input, HEADER_LEN);
        let len = Frame::check_header(self.partial.first_chunk()?).unwrap_or(HEADER_LEN);
        self.fill(input, len);
        (self.partial.len() == len).then(|| Cow::Owned(core::mem::take(&mut self.partial)))
    }

    fn fill(&mut self, input: &mut &[u8], len: usize) {
        let (taken, rest) = input.split_at(len.saturating_sub(self.partial.len()).min(input.len()));
        self.partial.extend_from_slice(taken);
        *input = rest;
    }
}
