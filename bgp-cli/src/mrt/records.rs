//! Cutting an input into MRT records.

use anyhow::{Result, bail};
use bgp_wire::mrt::Record;

use super::Input;

/// Real records stay below 100 KiB. A length beyond this means that the framing is lost.
const MAX_RECORD_LEN: u64 = 16 << 20;

/// Whether `start`, the beginning of an input, looks like a record of a type in RFC 6396.
/// The deprecated types below 11 do not count: Ethernet addresses begin so.
pub(crate) fn is_mrt(start: &[u8]) -> bool {
    matches!(start, [_, _, _, _, 0, 11..=13 | 16 | 17 | 32 | 33 | 48 | 49, 0, _, 0, ..])
}

/// The next record and its offset, or `None` at a clean end. After an error nothing can be read.
#[inline]
pub(crate) fn next_record(input: &mut Input) -> Result<Option<(u64, Record<'_>)>> {
    let offset = input.offset();
    let len = input.peek(Record::HEADER_LEN).first_chunk().map(Record::total_len);
    if let Some(len @ MAX_RECORD_LEN..) = len {
        let place = input.place();
        bail!("{place}: a record of {len} bytes is over the limit of 16 MiB; the file is damaged");
    }
    let len = len.map_or(Record::HEADER_LEN, |len| len as usize);
    if input.peek(len).len() < len {
        return input.end("record").map(|()| None);
    }
    Ok(input.take(len).and_then(Record::split).map(|(record, _)| (offset, record)))
}
