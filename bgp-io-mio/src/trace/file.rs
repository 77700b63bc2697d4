//! The layout of a trace file. Users keep traces, so version 1 never changes.
//!
//! ```text
//! "BGPTRACE"  version: u16, big-endian  record...
//! record = kind: u8  elapsed  number  length  payload
//! ```
//!
//! `elapsed` (microseconds since the last record), `number` and `length` are unsigned LEB128.
//! What `number` and the payload mean depends on the kind: see `call`.

use std::io::{self, BufRead, ErrorKind, Read};

pub(super) const MAGIC: &[u8; 8] = b"BGPTRACE";
pub(super) const VERSION: u16 = 1;
/// The largest payload is a configuration.
pub(super) const MAX_PAYLOAD: u64 = 1 << 30;

/// Why a replay cannot go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TraceError {
    /// The file is something else.
    #[error("this is not a trace; `bgp run --record` writes one")]
    NotATrace,
    /// The trace has a format that came after this program.
    #[error("the trace has format version {0} and this program reads {VERSION}; use a newer one")]
    Version(u16),
    /// The trace ends inside a record, as after a crash. All before it was whole.
    #[error("the trace is cut short in the record at offset {offset}")]
    #[non_exhaustive]
    Cut {
        /// Where the unfinished record starts.
        offset: u64,
    },
    /// A record makes no sense.
    #[error("the record at offset {offset} is damaged: {cause}")]
    #[non_exhaustive]
    Damaged {
        /// Where it starts.
        offset: u64,
        /// What is wrong with it.
        cause: String,
    },
    /// The speaker does not do what it did when it was recorded.
    #[error("the replay differs in the record at offset {offset}: {difference}")]
    #[non_exhaustive]
    Differs {
        /// Where the record starts.
        offset: u64,
        /// The call, what was recorded and what came now.
        difference: String,
    },
    /// The file cannot be read.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// A record, without its payload.
#[derive(Clone, Copy)]
pub(super) struct Head {
    pub(super) kind: u8,
    pub(super) elapsed: u64,
    pub(super) number: u64,
}

pub(super) struct Reader<R> {
    input: R,
    position: u64,
    /// Where the last record started.
    pub(super) offset: u64,
}

pub(super) fn write_header(out: &mut Vec<u8>) {
    out.extend(MAGIC);
    out.extend(VERSION.to_be_bytes());
}

pub(super) fn write_record(head: Head, payload: &[u8], out: &mut Vec<u8>) {
    out.push(head.kind);
    for mut value in [head.elapsed, head.number, payload.len() as u64] {
        while value >= 0x80 {
            out.push(value as u8 | 0x80);
            value >>= 7;
        }
        out.push(value as u8);
    }
    out.extend_from_slice(payload);
}

impl<R: BufRead> Reader<R> {
    pub(super) fn open(mut input: R) -> Result<Self, TraceError> {
        let mut header = Vec::new();
        let position = input.by_ref().take(MAGIC.len() as u64 + 2).read_to_end(&mut header)? as u64;
        let Some(&[high, low]) = header.strip_prefix(MAGIC) else {
            return Err(TraceError::NotATrace);
        };
        match u16::from_be_bytes([high, low]) {
            VERSION => Ok(Self { input, position, offset: position }),
            other => Err(TraceError::Version(other)),
        }
    }

    pub(super) fn next(&mut self, payload: &mut Vec<u8>) -> Result<Option<Head>, TraceError> {
        self.offset = self.position;
        if self.input.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let kind = self.byte()?;
        // After a power cut, a file can end in zeros that were never written.
        if kind == 0 {
            return Err(self.cut());
        }
        let (elapsed, number, length) = (self.number()?, self.number()?, self.number()?);
        if length > MAX_PAYLOAD {
            return Err(self.damaged(format!("it claims {length} bytes")));
        }
        payload.clear();
        if (self.input.by_ref().take(length).read_to_end(payload)? as u64) < length {
            return Err(self.cut());
        }
        self.position += length;
        Ok(Some(Head { kind, elapsed, number }))
    }

    pub(super) fn damaged(&self, cause: impl ToString) -> TraceError {
        TraceError::Damaged { offset: self.offset, cause: cause.to_string() }
    }

    pub(super) fn cut(&self) -> TraceError {
        TraceError::Cut { offset: self.offset }
    }

    fn number(&mut self) -> Result<u64, TraceError> {
        let mut value = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(self.damaged("a number has more than 64 bits"))
    }

    fn byte(&mut self) -> Result<u8, TraceError> {
        let mut byte = [0];
        match self.input.read_exact(&mut byte) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Err(self.cut()),
            result => result?,
        }
        self.position += 1;
        Ok(byte[0])
    }
}
