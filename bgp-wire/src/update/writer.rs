//! Filling one UPDATE with routes, straight into the caller's buffer.

use bytes::BytesMut;

use crate::attribute::table::{EXTENDED_LENGTH, OPTIONAL};
use crate::nlri::codec::Mode;
use crate::{EncodeContext, Family, HEADER_LEN, MAX_EXTENDED_LEN, NlriType, attr_code};

/// One UPDATE that is being filled with routes. It never grows past the session's limit.
///
/// Get one from [`Announcement::begin`](crate::Announcement::begin) or
/// [`UpdateWriter::withdrawal`]. The message is completed when the writer is finished or dropped.
#[derive(Debug)]
pub struct UpdateWriter<'a> {
    out: &'a mut BytesMut,
    plan: Plan,
    /// Positions in `out`: of the message, of its first NLRI, and beyond which no NLRI may go.
    start: usize,
    first_nlri: usize,
    limit: usize,
    /// What follows the NLRI.
    tail: &'a [u8],
}

/// The kind of message to write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Plan {
    mode: Mode,
    is_classic: bool,
    pub(super) max_len: usize,
}

const LENGTH_AT: usize = 16;
const WITHDRAWN_LENGTH_AT: usize = HEADER_LEN;
/// The next three hold while there are no classic withdrawn routes.
const ATTRIBUTES_LENGTH_AT: usize = HEADER_LEN + 2;
const ATTRIBUTES_AT: usize = HEADER_LEN + 4;
/// With a length field of two octets.
const MP_VALUE_AT: usize = ATTRIBUTES_AT + 4;

/// An UPDATE with nothing in it.
const EMPTY: [u8; ATTRIBUTES_AT] = {
    let mut message = [0xff; ATTRIBUTES_AT];
    let (_marker, rest) = message.split_at_mut(LENGTH_AT);
    rest.copy_from_slice(&[0, ATTRIBUTES_AT as u8, 2, 0, 0, 0, 0]);
    message
};

impl Plan {
    #[inline]
    pub(super) fn new(
        family: Family,
        withdrawn: bool,
        is_classic: bool,
        context: &EncodeContext,
    ) -> Self {
        let mode = Mode { withdrawn, add_path: context.add_path, ..Mode::new(family) };
        Self { mode, is_classic, max_len: context.max_len.min(MAX_EXTENDED_LEN) }
    }

    pub(super) fn without_room() -> Self {
        Self { mode: Mode::new(Family::IPV4_UNICAST), is_classic: true, max_len: 0 }
    }

    /// The length of a message with these many prepared octets and the shortest of NLRI.
    #[inline]
    pub(super) fn shortest_len(&self, prepared: usize) -> usize {
        let attribute_and_family = if self.is_classic { 0 } else { 6 };
        let path_id = if self.mode.add_path { 4 } else { 0 };
        ATTRIBUTES_AT + attribute_and_family + prepared + path_id + 1
    }
}

impl<'a> UpdateWriter<'a> {
    /// Starts a message that withdraws routes of `family`, at the end of `out`.
    pub fn withdrawal(out: &'a mut BytesMut, family: Family, context: &EncodeContext) -> Self {
        Self::begin(out, Plan::new(family, true, family == Family::IPV4_UNICAST, context), &[], &[])
    }

    /// Adds a route. `path_id` is ignored without add-path, and a withdrawal ignores labels.
    ///
    /// Returns false, having written nothing, if the route does not fit: finish this message and
    /// begin another. One that is refused by an [empty](Self::is_empty) message cannot be sent at
    /// all, because the attributes are too long or it does not [fit](crate::Nlri::fits) the
    /// family.
    #[inline]
    #[must_use = "a route that does not fit is not written"]
    pub fn push<N: NlriType>(&mut self, path_id: u32, nlri: &N) -> bool {
        let mode = self.plan.mode;
        let fits = N::is_carried_by(mode.layout)
            && nlri.wire_len(mode).is_some_and(|len| self.make_room(path_id, len));
        if fits {
            nlri.write(mode, self.out);
        }
        fits
    }

    /// [`push`](Self::push) for one NLRI that is already encoded, with its length field.
    #[must_use = "a route that does not fit is not written"]
    pub fn push_raw(&mut self, path_id: u32, nlri: &[u8]) -> bool {
        let fits = self.make_room(path_id, nlri.len());
        if fits {
            self.out.extend_from_slice(nlri);
        }
        fits
    }

    /// Whether no route has been added.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.out.len() == self.first_nlri
    }

    /// Completes the message. One without routes leaves the buffer as it was.
    #[inline]
    pub fn finish(self) {}

    #[inline]
    pub(super) fn begin(
        out: &'a mut BytesMut,
        plan: Plan,
        next_hop: &[u8],
        attributes: &'a [u8],
    ) -> Self {
        let start = out.len();
        out.extend_from_slice(&EMPTY);
        let tail = match (plan.is_classic, plan.mode.withdrawn) {
            (true, true) => {
                out.truncate(start + ATTRIBUTES_LENGTH_AT);
                &EMPTY[ATTRIBUTES_LENGTH_AT..]
            }
            (true, false) => {
                out.extend_from_slice(attributes);
                &[]
            }
            (false, withdrawn) => {
                let code =
                    if withdrawn { attr_code::MP_UNREACH_NLRI } else { attr_code::MP_REACH_NLRI };
                let [high, low, safi] = family_octets(plan.mode.family);
                out.extend_from_slice(&[OPTIONAL | EXTENDED_LENGTH, code, 0, 0, high, low, safi]);
                out.extend_from_slice(next_hop);
                attributes
            }
        };
        let limit = start + plan.max_len.saturating_sub(tail.len());
        Self { first_nlri: out.len(), out, plan, start, limit, tail }
    }

    /// Writes the path identifier, if it and `len` more octets fit.
    #[inline]
    fn make_room(&mut self, path_id: u32, len: usize) -> bool {
        let add_path = self.plan.mode.add_path;
        let end = self.out.len() + len + if add_path { 4 } else { 0 };
        if end > self.limit && !self.fits_with_short_length(end) {
            return false;
        }
        if add_path {
            self.out.extend_from_slice(&path_id.to_be_bytes());
        }
        true
    }

    /// A multiprotocol attribute of up to 255 octets can give up one octet of its length field.
    /// Without that, a route that came in a full message could not be passed on.
    #[cold]
    fn fits_with_short_length(&self, end: usize) -> bool {
        !self.plan.is_classic && end == self.limit + 1 && end <= self.start + MP_VALUE_AT + 255
    }

    #[inline]
    fn set_length(&mut self, at: usize, len: usize) {
        self.out[self.start + at..][..2].copy_from_slice(&(len as u16).to_be_bytes());
    }
}

impl Drop for UpdateWriter<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.is_empty() {
            return self.out.truncate(self.start);
        }
        let nlri_end = self.out.len() - self.start;
        if !self.plan.is_classic {
            self.set_length(MP_VALUE_AT - 2, nlri_end - MP_VALUE_AT);
            if self.out.len() > self.limit {
                let attribute = &mut self.out[self.start + ATTRIBUTES_AT..];
                attribute[0] = OPTIONAL;
                attribute.copy_within(3.., 2);
                self.out.truncate(self.limit);
            }
        }
        self.out.extend_from_slice(self.tail);
        let len = self.out.len() - self.start;
        self.set_length(LENGTH_AT, len);
        match (self.plan.is_classic, self.plan.mode.withdrawn) {
            (true, true) => self.set_length(WITHDRAWN_LENGTH_AT, nlri_end - ATTRIBUTES_LENGTH_AT),
            (true, false) => {
                self.set_length(ATTRIBUTES_LENGTH_AT, self.first_nlri - self.start - ATTRIBUTES_AT);
            }
            (false, _) => self.set_length(ATTRIBUTES_LENGTH_AT, len - ATTRIBUTES_AT),
        }
    }
}

/// Appends the End-of-RIB marker of `family` (RFC 4724 §2).
pub fn encode_end_of_rib(family: Family, out: &mut BytesMut) {
    let start = out.len();
    out.extend_from_slice(&EMPTY);
    if family != Family::IPV4_UNICAST {
        let [high, low, safi] = family_octets(family);
        let attribute = [OPTIONAL, attr_code::MP_UNREACH_NLRI, 3, high, low, safi];
        out.extend_from_slice(&attribute);
        out[start + LENGTH_AT + 1] += attribute.len() as u8;
        out[start + ATTRIBUTES_LENGTH_AT + 1] = attribute.len() as u8;
    }
}

#[inline]
fn family_octets(family: Family) -> [u8; 3] {
    let [high, low] = family.afi.0.to_be_bytes();
    [high, low, family.safi.0]
}
