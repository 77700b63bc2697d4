//! Decompressing bzip2 on several cores, since on one it takes longer than all the decoding.
//!
//! The blocks of a stream do not depend on each other. Each begins with a mark of 48 bits, at any
//! bit position, and its own checksum. We cut the input at the marks, and hand each block to the
//! `bzip2` crate as a stream of its own.

use std::collections::VecDeque;
use std::io::{self, BufRead, Cursor, ErrorKind, Read};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

const BLOCK_MARK: u64 = 0x3141_5926_5359;
const END_MARK: u64 = 0x1772_4538_5090;
const MARK_BITS: usize = 48;
/// A mark and the checksum that follows it.
const HEAD_LEN: usize = 10;
/// No block of 900,000 symbols is this long.
const MAX_PIECE_LEN: usize = 4 << 20;
const MAX_THREADS: usize = 8;

/// The decompressed bytes of one or more streams.
pub(super) struct Reader<R> {
    source: R,
    /// The input since the last mark, and its last 64 bits.
    open: Piece,
    recent: u64,
    is_at_end: bool,
    ahead: VecDeque<(Arc<Piece>, JoinHandle<Inflated>)>,
    threads: usize,
    ready: Cursor<Vec<u8>>,
    failure: Option<io::Error>,
}

/// The bits from one mark to the next.
#[derive(Clone, Default)]
struct Piece {
    is_block: bool,
    bytes: Vec<u8>,
    /// Bit positions in `bytes`. The last piece of the input has no end.
    start: usize,
    end: Option<usize>,
}

/// What a piece holds, and what went wrong after that.
type Inflated = (Vec<u8>, Option<io::Error>);

impl<R: BufRead> Reader<R> {
    pub(super) fn new(source: R) -> Self {
        let threads = thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS);
        let (open, ahead, ready) = Default::default();
        Self { source, open, recent: 0, is_at_end: false, ahead, threads, ready, failure: None }
    }

    fn next_piece(&mut self) -> io::Result<Piece> {
        while self.open.bytes.len() < MAX_PIECE_LEN {
            let input = self.source.fill_buf()?;
            if input.is_empty() {
                break;
            }
            let mut found = None;
            let position = input.iter().position(|&byte| {
                self.recent = self.recent << 8 | u64::from(byte);
                let marks =
                    (0..8).map(|shift| (shift, self.recent >> shift & ((1 << MARK_BITS) - 1)));
                found = { marks }.find(|(_, mark)| matches!(*mark, BLOCK_MARK | END_MARK));
                found.is_some()
            });
            let len = position.map_or(input.len(), |position| position + 1);
            self.open.bytes.extend_from_slice(&input[..len]);
            self.source.consume(len);
            if let Some((shift, mark)) = found {
                let at = (8 * self.open.bytes.len()).saturating_sub(MARK_BITS + shift);
                let next = self.open.split_off(at, mark == BLOCK_MARK);
                return Ok(std::mem::replace(&mut self.open, next));
            }
        }
        self.is_at_end = true;
        Ok(std::mem::take(&mut self.open))
    }

    fn next_inflated(&mut self) -> io::Result<Option<(Arc<Piece>, Inflated)>> {
        while !self.is_at_end && self.ahead.len() <= self.threads {
            let piece = Arc::new(self.next_piece()?);
            let work = Arc::clone(&piece);
            self.ahead.push_back((piece, thread::Builder::new().spawn(move || work.inflate())?));
        }
        let Some((piece, worker)) = self.ahead.pop_front() else { return Ok(None) };
        Ok(Some((piece, worker.join().map_err(|_| io::Error::other("decompression failed"))?)))
    }
}

impl<R: BufRead> Read for Reader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.ready.fill_buf()?.is_empty() {
            if let Some(failure) = self.failure.take() {
                return Err(failure);
            }
            let Some((piece, mut inflated)) = self.next_inflated()? else { return Ok(0) };
            // Once in some ten terabytes, the bits inside a block spell a mark.
            if inflated.1.is_some()
                && let Some((next, _)) = self.next_inflated()?
            {
                inflated = piece.join(&next).inflate();
            }
            (self.ready, self.failure) = (Cursor::new(inflated.0), inflated.1);
        }
        self.ready.read(buffer)
    }
}

impl Piece {
    /// Ends this piece at the bit `at`, and returns the one that begins there.
    fn split_off(&mut self, at: usize, is_block: bool) -> Self {
        self.end = Some(at);
        Self { is_block, bytes: self.bytes[at / 8..].to_vec(), start: at % 8, end: None }
    }

    /// Undoes `split_off`.
    fn join(&self, next: &Self) -> Self {
        let kept = self.end.map_or(self.bytes.len(), |end| end / 8);
        let bytes = [&self.bytes[..kept], &next.bytes].concat();
        Self { bytes, end: next.end.map(|end| 8 * kept + end), ..*self }
    }

    fn inflate(&self) -> Inflated {
        let mut output = Vec::new();
        let error = if self.is_block {
            bzip2::bufread::BzDecoder::new(&self.as_stream()[..]).read_to_end(&mut output).err()
        } else {
            // Between blocks there is the end of a stream, and the four octets that begin the next.
            let len = (self.start + 8 * HEAD_LEN).div_ceil(8);
            match self.end {
                None if self.bytes.get(len..).is_none_or(|rest| rest.starts_with(b"B")) => {
                    Some(ErrorKind::UnexpectedEof.into())
                }
                Some(end) if end > 8 * (len + 4) => Some(ErrorKind::InvalidData.into()),
                _ => None,
            }
        };
        match error {
            Some(error) if error.kind() != ErrorKind::UnexpectedEof || self.end.is_some() => {
                (Vec::new(), Some(io::Error::other("the compressed stream is damaged")))
            }
            // A block is decoded only once it is whole, so what came before a cut is sound.
            _ => (output, error),
        }
    }

    /// A stream with this one block. Its checksum is then the block's own.
    fn as_stream(&self) -> Vec<u8> {
        let octet = |at: usize| self.bytes.get(at).copied().unwrap_or(0);
        let aligned =
            |at: usize| (u16::from_be_bytes([octet(at), octet(at + 1)]) << self.start >> 8) as u8;
        let bits = self.end.unwrap_or(8 * self.bytes.len()).saturating_sub(self.start);
        let mut stream = b"BZh9".to_vec();
        stream.extend((0..bits / 8).map(aligned));
        if self.end.is_none() {
            return stream;
        }
        let checksum = u32::from_be_bytes([6, 7, 8, 9].map(aligned));
        let last_bits = aligned(bits / 8) & !(0xff >> (bits % 8));
        let trailer = (u128::from(END_MARK) << 80 | u128::from(checksum) << 48) >> (bits % 8);
        stream.extend(
            (trailer | u128::from(last_bits) << 120).to_be_bytes().iter().take(HEAD_LEN + 1),
        );
        stream
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    fn text(lines: u64) -> Vec<u8> {
        (0..lines).flat_map(|n| format!("{}\n", n * n).into_bytes()).collect()
    }

    fn compress(plain: &[u8]) -> Vec<u8> {
        let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
        encoder.write_all(plain).unwrap();
        encoder.finish().unwrap()
    }

    fn read(mut reader: impl Read) -> (Vec<u8>, Option<ErrorKind>) {
        let mut output = Vec::new();
        let error = reader.read_to_end(&mut output).err();
        (output, error.map(|error| error.kind()))
    }

    #[test]
    fn blocks_and_streams_come_out_in_order() {
        let parts: Vec<_> = (0..20).chain([30_000]).map(text).collect();
        let file: Vec<_> = parts.iter().flat_map(|part| compress(part)).collect();
        assert!(
            read(Reader::new(io::BufReader::with_capacity(7, &file[..]))) == (parts.concat(), None)
        );
    }

    #[test]
    fn a_cut_anywhere_gives_the_whole_blocks_and_an_error() {
        let (plain, one) = (text(10), compress(&text(10)));
        let file = one.repeat(2);
        for len in (1..file.len()).filter(|&len| len != one.len()) {
            let (output, error) = read(Reader::new(&file[..len]));
            assert_eq!(error, Some(ErrorKind::UnexpectedEof), "cut at {len}");
            let whole_blocks = (len + HEAD_LEN - 2) / one.len();
            assert!(output.starts_with(&plain.repeat(whole_blocks)), "cut at {len}");
            assert!(plain.repeat(2).starts_with(&output), "cut at {len}");
        }
    }

    #[test]
    fn damage_to_a_block_or_its_mark_is_an_error() {
        let (plain, one) = (text(10), compress(&text(10)));
        for at in [5, 12, 17] {
            let mut file = one.repeat(3);
            file[one.len() + at] ^= 0x10;
            assert_eq!(read(Reader::new(&file[..])), (plain.clone(), Some(ErrorKind::Other)));
        }
    }

    #[test]
    fn a_block_that_was_cut_at_a_false_mark_is_joined_again() {
        let file = compress(&text(10));
        let mut reader = Reader::new(&file[..]);
        let (_header, mut first) = (reader.next_piece().unwrap(), reader.next_piece().unwrap());
        let end = first.end.unwrap();
        let second = Piece { end: Some(end - 200), ..first.split_off(203, true) };
        for piece in [first, second].map(Arc::new) {
            reader.ahead.push_back((Arc::clone(&piece), thread::spawn(move || piece.inflate())));
        }
        assert_eq!(read(reader), (text(10), None));
    }
}
