//! Decompressing bzip2.
//!
//! The `bzip2` crate, which writes our dumps, would take several times as long as all the decoding:
//! it waits for memory once for each byte. `mibz2` keeps many such loads in flight.

use std::io::{self, ErrorKind, Read};

/// The decompressed bytes of one or more streams. A block is given only once its checksum is right.
pub(super) struct Reader<R>(mibz2::BzReader<R>);

impl<R: Read> Reader<R> {
    pub(super) fn new(source: R) -> Self {
        Self(mibz2::BzReader::new(source))
    }
}

impl<R: Read> Read for Reader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| match error.downcast::<mibz2::Error>() {
            Ok(error) if error.kind == mibz2::ErrorKind::Truncated => {
                ErrorKind::UnexpectedEof.into()
            }
            Ok(error) if error.kind == mibz2::ErrorKind::TrailingData => {
                io::Error::other("bytes follow the compressed stream that do not begin another")
            }
            Ok(error) => io::Error::other(format!("the compressed stream is damaged ({error})")),
            Err(of_the_source) => of_the_source,
        })
    }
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
