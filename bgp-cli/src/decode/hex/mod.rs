//! Hex as people paste it: each line is a row of a `dump`, `plain` hex, or text around them.

mod dump;
mod plain;

use std::collections::VecDeque;
use std::io::{self, Read};

use anyhow::Result;

use self::dump::{Dump, Row};
use self::plain::{NotHex, Plain};
use crate::mrt::Input;

/// A longer line is taken in pieces.
const MAX_LINE_LEN: usize = 64 * 1024;

/// The bytes that the text of `input` spells.
pub(super) fn decode(input: Input) -> Result<Input> {
    let name = input.name().to_owned();
    let (parser, skipped, failure) = Default::default();
    Input::from_reader(
        &name,
        Reader { input, line_number: 1, parser, skipped, has_given: false, failure },
    )
}

/// Whether `start` is text, in UTF-8 or UTF-16.
pub(super) fn is_text(start: &[u8]) -> bool {
    let is_utf16 = matches!(start, [0xff, 0xfe, ..] | [0xfe, 0xff, ..]);
    let is_control = |byte: &u8| byte.is_ascii_control() && !byte.is_ascii_whitespace();
    is_utf16 || !start.iter().any(is_control)
}

/// Whether an argument that names no file was meant as hex, rather than as a file.
pub(super) fn is_pasted(argument: &[u8]) -> bool {
    let text = String::from_utf8_lossy(argument).to_lowercase();
    let is_like_path = text.contains(['.', '/']) && !text.contains(char::is_whitespace);
    let mut parser = Parser::default();
    let is_hex = |line| {
        parser.bytes.clear();
        parser.line(line).is_ok()
    };
    !is_like_path && (text.contains("ffff") || text.lines().all(is_hex))
}

struct Reader {
    input: Input,
    line_number: usize,
    parser: Parser,
    /// The number of lines of text, and the first of them with its complaint.
    skipped: Option<(usize, usize, String)>,
    has_given: bool,
    /// It follows the bytes that came before it.
    failure: Option<io::Error>,
}

#[derive(Default)]
struct Parser {
    bytes: VecDeque<u8>,
    plain: Plain,
    block: Block,
    has_had_plain: bool,
}

/// What the lines since the last empty one, or the last of text, are.
#[derive(Default)]
enum Block {
    #[default]
    Empty,
    Plain,
    Dump(Dump),
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.parser.bytes.is_empty() {
            if let Some(failure) = self.failure.take() {
                return Err(failure);
            }
            let line_number = self.line_number;
            let Some(line) = self.next_line() else {
                if self.parser.end_block() {
                    continue;
                }
                return self.finish().map(|()| 0);
            };
            match self.parser.line(&line) {
                Ok(()) => {}
                Err(NotHex::Text(cause)) => {
                    self.skipped.get_or_insert((0, line_number, cause)).0 += 1
                }
                Err(NotHex::Slip(cause)) => {
                    self.parser.end_block();
                    self.failure = Some(at_line(line_number, &cause));
                }
            }
        }
        self.has_given = true;
        self.parser.bytes.read(buffer)
    }
}

impl Reader {
    fn finish(&mut self) -> io::Result<()> {
        self.input.end("line").map_err(io::Error::other)?;
        match self.skipped.take() {
            Some((_, first, cause)) if !self.has_given => return Err(at_line(first, &cause)),
            Some((count, first, _)) => {
                crate::exit::note(format!(
                    "skipped {count} line(s) of text; the first is line {first}"
                ));
            }
            None => {}
        }
        if self.parser.plain.is_odd() {
            return Err(io::Error::other("the number of hex digits is odd"));
        }
        Ok(())
    }

    fn next_line(&mut self) -> Option<String> {
        let mut searched = 0;
        let len = loop {
            let unread = self.input.peek(searched + 1);
            let unread = &unread[..unread.len().min(MAX_LINE_LEN)];
            if let Some(end) = unread[searched..].iter().position(|&byte| byte == b'\n') {
                self.line_number += 1;
                break searched + end + 1;
            } else if unread.len() == MAX_LINE_LEN {
                let last_gap = unread.iter().rposition(|byte| b" ,:\\".contains(byte));
                break last_gap.filter(|&at| at > 0).unwrap_or(MAX_LINE_LEN);
            } else if unread.len() == searched {
                break searched;
            }
            searched = unread.len();
        };
        // Without its zeros and its byte-order mark, UTF-16 that spells hex is ASCII.
        let line = self.input.take(len).filter(|line| !line.is_empty())?;
        let line: Vec<u8> =
            line.iter().copied().filter(|byte| !matches!(byte, 0 | 0xfe..)).collect();
        Some(String::from_utf8_lossy(&line).replace('\u{feff}', "").replace('\u{a0}', " "))
    }
}

impl Parser {
    fn line(&mut self, line: &str) -> Result<(), NotHex> {
        let (row, line) = (self.row(line), line.trim());
        match (&mut self.block, row) {
            _ if line.is_empty() => _ = self.end_block(),
            _ if line.starts_with('#') || line.starts_with("//") => {}
            (Block::Dump(dump), _) if line == "*" => dump.is_repeating = true,
            (Block::Dump(dump), Some(row)) if dump.goes_on_with(&row) => {
                dump.push(row, &mut self.bytes).map_err(NotHex::Slip)?;
            }
            (_, Some(row)) => {
                self.end_block();
                self.block = Block::Dump(Dump::new(row));
            }
            (_, None) => {
                self.end_block();
                self.plain.line(line, &mut self.bytes)?;
                (self.block, self.has_had_plain) = (Block::Plain, true);
            }
        }
        Ok(())
    }

    /// The line as a row of a dump, if its first word is an offset.
    fn row(&self, line: &str) -> Option<Row> {
        let (is_indented, line) = (line.starts_with(char::is_whitespace), line.trim());
        let first_word = line.split(char::is_whitespace).next()?;
        let rest = &line[first_word.len()..];
        let digits = first_word.strip_prefix("0x").unwrap_or(first_word).trim_end_matches(':');
        let is_marker = digits.bytes().all(|digit| digit.eq_ignore_ascii_case(&b'f'));
        let offset =
            u64::from_str_radix(digits, 16).ok().filter(|_| digits.len() >= 4 && !is_marker)?;
        let gap = rest.len() - rest.trim_start().len();
        let next_len = rest.split_whitespace().next().map_or(0, str::len);
        // Plain hex can look so too: nearly every UPDATE's body begins with 0000.
        let is_hinted = !self.has_had_plain && (digits.len() >= next_len + 3 || offset == 0);
        let is_row = match self.block {
            Block::Dump(_) => true,
            Block::Empty => first_word.ends_with(':') || next_len > 0 && (gap > 1 || is_hinted),
            Block::Plain => false,
        };
        if is_row { Row::parse(digits, rest, is_indented) } else { None }
    }

    /// Returns whether it was a dump.
    fn end_block(&mut self) -> bool {
        let Block::Dump(dump) = std::mem::take(&mut self.block) else { return false };
        dump.finish(&mut self.bytes);
        true
    }
}

fn at_line(number: usize, cause: &str) -> io::Error {
    io::Error::other(format!("line {number}: {cause}"))
}

fn digits(word: &str) -> Option<Vec<u8>> {
    word.chars().map(|c| c.to_digit(16).map(|digit| digit as u8)).collect()
}
