//! One dump with offsets and perhaps a column of text: `xxd`, `hexdump`, `od`, `tcpdump -X`,
//! Wireshark.

use std::collections::VecDeque;

use super::digits;
use crate::decode::capture::tcp_payload;

/// The most that a `*` may stand for.
const MAX_REPEATED: u64 = 1 << 20;
/// A longer dump is no packet, and is passed on as it comes.
const MAX_PACKET_LEN: usize = 128 * 1024;

/// The first offset of `od` and of plain `hexdump`. The second shows the radix.
const OD_START: &str = "0000000";

pub(super) struct Dump {
    /// What is held back until it is known whether this is a packet.
    held: Vec<u8>,
    is_long: bool,
    last: Row,
    /// That of the offsets. Those of `od` are octal or decimal.
    radix: u32,
    /// A `*` follows the last row.
    pub(super) is_repeating: bool,
}

pub(super) struct Row {
    offset: String,
    is_indented: bool,
    /// None on the closing line, which gives the length.
    octets: Vec<u8>,
}

impl Row {
    /// `None` if `text`, which follows the offset, is no hex.
    pub(super) fn parse(offset: &str, text: &str, is_indented: bool) -> Option<Self> {
        // Plain `hexdump` and `od` have offsets of seven digits, little-endian words and no text.
        let is_od = offset.len() == OD_START.len();
        let (mut octets, mut rest) = (Vec::new(), text.trim_start());
        let word_len = |text: &str| text.find(char::is_whitespace).unwrap_or(text.len());
        let group_len = word_len(rest);
        loop {
            let (group, after) = rest.split_at(word_len(rest));
            let digits = digits(group).filter(|digits| (2..=group_len).contains(&digits.len()));
            let Some(digits) = digits else { break };
            let group = digits.as_chunks().0.iter().map(|[high, low]| high << 4 | low);
            if is_od {
                octets.extend(group.rev())
            } else {
                octets.extend(group)
            }
            rest = after.trim_start();
            // A wider gap ends the hex, but for the one that splits a row of octets in half.
            let is_middle = group_len == 2 && octets.len() == 8;
            if !is_od && after.len() - rest.len() > 1 + usize::from(is_middle) {
                break;
            }
        }
        (text.is_empty() || !octets.is_empty()).then(|| Self {
            offset: offset.to_owned(),
            is_indented,
            octets,
        })
    }
}

impl Dump {
    pub(super) fn new(first: Row) -> Self {
        let held = first.octets.clone();
        Self { held, is_long: false, last: first, radix: 16, is_repeating: false }
    }

    /// A row whose offset does not rise begins another dump. So does the other direction of a
    /// stream, which Wireshark indents and counts apart.
    pub(super) fn goes_on_with(&self, row: &Row) -> bool {
        self.step(row, 16).is_some_and(|step| step > 0)
            && (row.is_indented == self.last.is_indented || self.radix_for(row).is_some())
    }

    pub(super) fn push(&mut self, row: Row, out: &mut VecDeque<u8>) -> Result<(), String> {
        let last_len = self.last.octets.len() as u64;
        if std::mem::take(&mut self.is_repeating) {
            let len = self.step(&row, self.radix).unwrap_or(0).saturating_sub(last_len);
            if len > MAX_REPEATED {
                return Err("a `*` stands for over 1 MiB; make the dump with -v".to_owned());
            }
            self.held.extend(self.last.octets.iter().cycle().take(len as usize));
        } else if row.octets.is_empty() {
            // A dump in words pads the last one.
            if self.step(&row, self.radix).map(|step| step + 1) == Some(last_len) {
                self.held.pop();
            }
        } else {
            self.radix = self.radix_for(&row).ok_or(
                "the offset does not follow from the row before; a row is missing or mistyped",
            )?;
        }
        self.is_long |= self.held.len() > MAX_PACKET_LEN;
        if self.is_long {
            out.extend(self.held.drain(..));
        }
        self.held.extend(&row.octets);
        self.last = row;
        Ok(())
    }

    /// Of a packet, only what TCP carries is given.
    pub(super) fn finish(self, out: &mut VecDeque<u8>) {
        out.extend(tcp_payload(&self.held).filter(|_| !self.is_long).unwrap_or(&self.held));
    }

    /// The radix in which `row` comes right after the last one.
    fn radix_for(&self, row: &Row) -> Option<u32> {
        let fits = |&radix: &u32| self.step(row, radix) == Some(self.last.octets.len() as u64);
        let is_open = self.last.offset == OD_START;
        if is_open { &[16, 8, 10][..] } else { std::slice::from_ref(&self.radix) }
            .iter()
            .copied()
            .find(fits)
    }

    fn step(&self, row: &Row, radix: u32) -> Option<u64> {
        let value = |row: &Row| u64::from_str_radix(&row.offset, radix).ok();
        value(row)?.checked_sub(value(&self.last)?).filter(|&step| step < u64::MAX)
    }
}
