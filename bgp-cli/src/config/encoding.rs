//! Text as editors and shells save it: UTF-8 or UTF-16, with or without a byte-order mark.

use std::io::{self, ErrorKind, Read};

/// Gives `input` as UTF-8 without a byte-order mark. It streams, and never waits for more than
/// one character. Bytes that are not UTF-16 pass unchecked.
pub(crate) fn utf8_reader(input: impl Read) -> impl Read {
    Utf8Reader { input, encoding: None, raw: Vec::new(), decoded: io::Cursor::default() }
}

#[derive(Clone, Copy)]
enum Encoding {
    Utf8,
    Utf16(fn([u8; 2]) -> u16),
}

struct Utf8Reader<R> {
    input: R,
    encoding: Option<Encoding>,
    /// Bytes that are read and not yet decoded.
    raw: Vec<u8>,
    decoded: io::Cursor<Vec<u8>>,
}

impl<R: Read> Read for Utf8Reader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let len = self.decoded.read(buffer)?;
            if len > 0 || buffer.is_empty() {
                return Ok(len);
            }
            if let Some(Encoding::Utf8) = self.encoding {
                return self.input.read(buffer);
            }
            let len = self.input.read(buffer)?;
            if len == 0 && self.raw.is_empty() {
                return Ok(0);
            }
            self.raw.extend_from_slice(&buffer[..len]);
            self.decoded = io::Cursor::new(self.decode(len == 0)?);
        }
    }
}

impl<R> Utf8Reader<R> {
    fn decode(&mut self, at_end: bool) -> io::Result<Vec<u8>> {
        if self.encoding.is_none() {
            // Without a mark, UTF-16 shows in the zero half of its first, ASCII, character.
            let (encoding, mark) = match self.raw[..] {
                [] | [_] | [0xef, 0xbb] if !at_end => return Ok(Vec::new()),
                [0xef, 0xbb, 0xbf, ..] => (Encoding::Utf8, 3),
                [0xff, 0xfe, ..] => (Encoding::Utf16(u16::from_le_bytes), 2),
                [0xfe, 0xff, ..] => (Encoding::Utf16(u16::from_be_bytes), 2),
                [1..0x80, 0, ..] => (Encoding::Utf16(u16::from_le_bytes), 0),
                [0, 1..0x80, ..] => (Encoding::Utf16(u16::from_be_bytes), 0),
                _ => (Encoding::Utf8, 0),
            };
            self.encoding = Some(encoding);
            self.raw.drain(..mark);
        }
        let Some(Encoding::Utf16(unit)) = self.encoding else {
            return Ok(std::mem::take(&mut self.raw));
        };
        let mut units: Vec<_> = self.raw.as_chunks().0.iter().copied().map(unit).collect();
        // A high surrogate waits for its partner.
        units.pop_if(|last| (0xd800..0xdc00).contains(last));
        self.raw.drain(..2 * units.len());
        if at_end && !self.raw.is_empty() {
            let message = "the UTF-16 text ends inside a character";
            return Err(io::Error::new(ErrorKind::InvalidData, message));
        }
        Ok(String::from_utf16_lossy(&units).into_bytes())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Gives one byte for each call.
    struct Trickle<'a>(&'a [u8]);

    impl Read for Trickle<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.0.read(&mut buffer[..1])
        }
    }

    #[test]
    fn every_encoding_gives_the_same_text_however_it_is_split() {
        for text in ["", "a", "asn = 1 # é 🌐\n"] {
            for marked in [text.to_owned(), format!("\u{feff}{text}")] {
                let little = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let big = marked.encode_utf16().flat_map(u16::to_be_bytes).collect();
                for bytes in [little, big, marked.into_bytes()] {
                    assert_eq!(io::read_to_string(utf8_reader(&bytes[..])).unwrap(), text);
                    assert_eq!(io::read_to_string(utf8_reader(Trickle(&bytes))).unwrap(), text);
                }
            }
        }
    }

    #[test]
    fn utf16_cut_inside_a_character_is_an_error() {
        assert!(io::read_to_string(utf8_reader(&[0xff, 0xfe, b'a', 0, b'b'][..])).is_err());
    }
}
