//! Putting messages together from bytes that arrive in any pieces.

use alloc::vec::Vec;

use bgp_wire::{Frame, HEADER_LEN, HeaderError};

/// The start of a message whose end has not arrived. It never holds more than one message.
#[derive(Debug, Default)]
pub(crate) struct Reader {
    partial: Vec<u8>,
}

impl Reader {
    /// Takes at most one message from `input`. A whole one is borrowed from there; one that came
    /// in pieces is moved to `assembled`, so that the result does not borrow the link.
    #[inline]
    pub(crate) fn next<'a, 'b: 'a>(
        &mut self,
        input: &mut &'b [u8],
        max_len: usize,
        assembled: &'a mut Vec<u8>,
    ) -> Result<Option<Frame<'a>>, HeaderError> {
        if self.partial.is_empty()
            && let Some(frame) = Frame::split(input, max_len)?
        {
            *input = &input[frame.bytes.len()..];
            return Ok(Some(frame));
        }
        if !self.assemble(input, max_len)? {
            return Ok(None);
        }
        core::mem::swap(&mut self.partial, assembled);
        self.partial.clear();
        Frame::split(assembled, max_len)
    }

    /// Moves bytes from `input` until the message is whole, and says whether it is.
    fn assemble(&mut self, input: &mut &[u8], max_len: usize) -> Result<bool, HeaderError> {
        self.fill(input, HEADER_LEN);
        let Some(header) = self.partial.first_chunk() else { return Ok(false) };
        let (_, len) = Frame::check_header(header, max_len)?;
        self.fill(input, len);
        Ok(self.partial.len() == len)
    }

    fn fill(&mut self, input: &mut &[u8], len: usize) {
        let (taken, rest) = input.split_at(len.saturating_sub(self.partial.len()).min(input.len()));
        self.partial.extend_from_slice(taken);
        *input = rest;
    }
}
