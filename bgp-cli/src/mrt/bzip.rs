//! Decompressing bzip2.
//!
//! The readers of the `bzip2` crate hand out a block's bytes before they have compared its
//! checksum, so `bgp load` would announce the routes of a damaged block. This reader drives the
//! crate's decompressor itself, and holds each block back until it is known to be sound.

use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};

use bzip2::{Decompress, Status};

/// A stream begins with `BZh` and a digit.
const HEADER_LEN: u64 = 4;
/// Given eight octets or more, the decompressor reads ahead into the next block, and would report
/// damage there as if it were in the sound block before it.
const INPUT_STEP: usize = 7;
/// The least room that the decompressor is given to write into.
const OUTPUT_STEP: usize = 64 * 1024;

/// The decompressed bytes of one or more streams. A block is given only once its checksum is right.
pub(super) struct Reader<R> {
    source: BufReader<R>,
    /// `None` between two streams.
    stream: Option<Decompress>,
    /// The current block. It is usually under 1 MB, and the format allows no more than 46 MB.
    block: Cursor<Vec<u8>>,
}

impl<R: Read> Reader<R> {
    pub(super) fn new(source: R) -> Self {
        Self { source: BufReader::new(source), stream: None, block: Cursor::default() }
    }

    /// Fills the empty `block` with the next block. It stays empty at the end of the input.
    fn read_block(&mut self, block: &mut Vec<u8>) -> io::Result<()> {
        while block.is_empty() {
            let input = self.source.fill_buf()?;
            if input.is_empty() {
                return match &self.stream {
                    None => Ok(()),
                    Some(stream) if stream.total_in() < HEADER_LEN => Err(trailing_bytes()),
                    Some(_) => Err(ErrorKind::UnexpectedEof.into()),
                };
            }
            let stream = self.stream.get_or_insert_with(|| Decompress::new(false));
            // With no room for output, the decompressor stops reading at the end of a block.
            let before = stream.total_in();
            let status = stream.decompress(&input[..input.len().min(INPUT_STEP)], &mut []);
            let taken = (stream.total_in() - before) as usize;
            self.source.consume(taken);
            let has_paused = taken < INPUT_STEP || self.source.buffer().is_empty();
            if has_ended(status)? || (has_paused && drain(stream, block)?) {
                self.stream = None;
            }
        }
        Ok(())
    }
}

impl<R: Read> Read for Reader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.block.fill_buf()?.is_empty() {
            let mut block = std::mem::take(&mut self.block).into_inner();
            block.clear();
            self.read_block(&mut block)?;
            self.block = Cursor::new(block);
        }
        self.block.read(buffer)
    }
}

/// Takes the block that `stream` has read, if it has read a whole one, and says whether the stream
/// has ended. With no further input, the decompressor stops once it has compared the checksum.
fn drain(stream: &mut Decompress, block: &mut Vec<u8>) -> io::Result<bool> {
    loop {
        block.reserve(OUTPUT_STEP);
        let ended = has_ended(stream.decompress_vec(&[], block))?;
        if ended || block.len() < block.capacity() {
            return Ok(ended);
        }
    }
}

fn has_ended(status: Result<Status, bzip2::Error>) -> io::Result<bool> {
    match status {
        Ok(Status::MemNeeded) => Err(ErrorKind::OutOfMemory.into()),
        Ok(status) => Ok(status == Status::StreamEnd),
        // The first header is how the file was recognised, so this is a later one.
        Err(bzip2::Error::DataMagic) => Err(trailing_bytes()),
        Err(_) => Err(io::Error::other(
            "the compressed stream is damaged (a block is malformed, or a checksum is wrong)",
        )),
    }
}

fn trailing_bytes() -> io::Error {
    io::Error::other("bytes follow the compressed stream that do not begin another")
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    /// The end mark and the checksum of a stream.
    const TRAILER_LEN: usize = 10;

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
        assert!(read(Reader::new(&file[..])) == (parts.concat(), None));
    }

    #[test]
    fn a_cut_anywhere_gives_the_whole_blocks_and_an_error() {
        let (plain, one) = (text(10), compress(&text(10)));
        let file = one.repeat(2);
        // A shorter input is not taken for bzip2.
        for len in (6..file.len()).filter(|&len| len != one.len()) {
            let (output, error) = read(Reader::new(&file[..len]));
            // Three octets of the second stream are too few to tell it from stray bytes.
            let is_stray = (one.len()..one.len() + 4).contains(&len);
            let expected = if is_stray { ErrorKind::Other } else { ErrorKind::UnexpectedEof };
            assert_eq!(error, Some(expected), "cut at {len}");
            let whole_blocks = (len + TRAILER_LEN - 2) / one.len();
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
    fn trailing_bytes_are_named_after_all_the_data() {
        for trailing in [&b"\0"[..], b"BZ", b"BZh0", b"a line of text\n"] {
            let file = [&compress(&text(10)), trailing].concat();
            let mut output = Vec::new();
            let error = Reader::new(&file[..]).read_to_end(&mut output).unwrap_err();
            assert_eq!((output, error.to_string()), (text(10), trailing_bytes().to_string()));
        }
    }

    #[test]
    fn damage_at_the_start_of_a_block_spares_the_block_before_it() {
        let (plain, sound) = (text(13_000), compress(&text(13_000)));
        let is_whole = |&len: &usize| !read(Reader::new(&sound[..len])).0.is_empty();
        let lengths = Vec::from_iter(0..sound.len());
        let second_block = lengths.partition_point(|len| !is_whole(len));
        let (first_block, _) = read(Reader::new(&sound[..second_block]));
        assert!(first_block.len() < plain.len() && plain.starts_with(&first_block));
        // The block's mark has six octets, and its checksum the next four.
        for at in second_block..second_block + 10 {
            let mut file = sound.clone();
            file[at] ^= 0x10;
            let (output, error) = read(Reader::new(&file[..]));
            assert!(output == first_block && error == Some(ErrorKind::Other), "octet {at}");
        }
    }

    #[test]
    fn no_flipped_bit_gives_wrong_bytes() {
        let (plain, sound) = (text(40), compress(&text(40)));
        for bit in 0..8 * sound.len() {
            let mut file = sound.clone();
            file[bit / 8] ^= 1 << (bit % 8);
            let (output, error) = read(Reader::new(&file[..]));
            assert!(output == plain || output.is_empty() && error.is_some(), "bit {bit}");
        }
    }
}
