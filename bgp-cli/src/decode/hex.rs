//! Hex as people paste it: bare, with separators or `0x`, or as a dump with offsets and a column
//! of text (`xxd`, `hexdump`, `od`, `tcpdump -X`, Wireshark).

use std::collections::VecDeque;
use std::io::{self, Read};

use anyhow::Result;

use crate::mrt::Input;

/// A longer line is taken in pieces.
const MAX_LINE_LEN: usize = 64 * 1024;
/// The most that a dump's `*` may stand for.
const MAX_REPEATED: u64 = 1 << 20;

/// The bytes that the text of `input` spells.
pub(super) fn decode(input: Input) -> Result<Input> {
    let name = input.name().to_owned();
    Input::from_reader(&name, Reader { input, line_number: 1, parser: Parser::default() })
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
    let mut parser = Parser::default();
    text.contains("ffff") || text.lines().all(|line| parser.line(line).is_ok())
}

struct Reader {
    input: Input,
    line_number: usize,
    parser: Parser,
}

#[derive(Default)]
struct Parser {
    bytes: VecDeque<u8>,
    /// A digit whose partner is yet to come.
    half: Option<u8>,
    block: Block,
}

/// What the lines since the last empty one are.
#[derive(Default)]
enum Block {
    #[default]
    Empty,
    Plain,
    Dump {
        offset: u64,
        row: Vec<u8>,
        is_repeating: bool,
    },
}

impl Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.parser.bytes.is_empty() {
            let line_number = self.line_number;
            let Some(line) = self.next_line() else {
                self.input.end("line").map_err(io::Error::other)?;
                return match self.parser.half {
                    Some(_) => Err(io::Error::other("the number of hex digits is odd")),
                    None => Ok(0),
                };
            };
            let error = |cause| io::Error::other(format!("line {line_number}: {cause}"));
            self.parser.line(&line).map_err(error)?;
        }
        self.parser.bytes.read(buffer)
    }
}

impl Reader {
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
        Some(String::from_utf8_lossy(&line).replace('\u{feff}', ""))
    }
}

impl Parser {
    fn line(&mut self, line: &str) -> Result<(), String> {
        let line = line.trim();
        let first_word = line.split(char::is_whitespace).next().unwrap_or_default();
        let rest = &line[first_word.len()..];
        let digits = first_word.strip_prefix("0x").unwrap_or(first_word).trim_end_matches(':');
        let is_marker = digits.bytes().all(|digit| digit.eq_ignore_ascii_case(&b'f'));
        let offset =
            u64::from_str_radix(digits, 16).ok().filter(|_| digits.len() >= 4 && !is_marker);
        let gap = rest.len() - rest.trim_start().len();
        let next_len = rest.split_whitespace().next().map_or(0, str::len);
        let begins_dump = first_word.ends_with(':')
            || (next_len > 0 && (gap > 1 || digits.len() >= next_len + 3 || offset == Some(0)));

        match (&mut self.block, offset) {
            _ if line.is_empty() => self.block = Block::Empty,
            _ if line.starts_with('#') || line.starts_with("//") => {}
            (Block::Dump { is_repeating, .. }, _) if line == "*" => *is_repeating = true,
            (Block::Dump { .. }, Some(offset)) => self.dump_row(offset, digits.len(), rest)?,
            (Block::Empty, Some(offset)) if begins_dump => {
                self.dump_row(offset, digits.len(), rest)?;
            }
            _ => {
                self.block = Block::Plain;
                self.plain(line.split('#').next().unwrap_or_default())?;
            }
        }
        Ok(())
    }

    fn plain(&mut self, text: &str) -> Result<(), String> {
        let is_gap = |c: char| c.is_whitespace() || ",:;-[](){}\"'".contains(c);
        let text = text.replace("b\"\\", "\"\\").replace("b'\\", "'\\").replace("\\x", " 0x");
        for word in text.split(is_gap).filter(|word| !word.is_empty()) {
            let literal = word.strip_prefix("0x").or(word.strip_prefix("0X"));
            let digits = digits(literal.unwrap_or(word)).ok_or_else(|| {
                let shown: String = word.chars().take(40).collect();
                format!("{shown:?} is not hex; give MRT, a capture, BGP messages or their hex")
            })?;
            // `0x4` is a whole octet, but a bare digit may be half of one that a line break split.
            if literal.is_some() && digits.len() == 1 && self.half.is_none() {
                self.half = Some(0);
            }
            for digit in digits {
                match self.half.take() {
                    Some(high) => self.bytes.push_back(high << 4 | digit),
                    None => self.half = Some(digit),
                }
            }
        }
        Ok(())
    }

    fn dump_row(&mut self, offset: u64, offset_len: usize, text: &str) -> Result<(), String> {
        if let Block::Dump { offset: previous, row, is_repeating: true } = &self.block {
            let len = offset.saturating_sub(previous.saturating_add(row.len() as u64));
            if len > MAX_REPEATED {
                return Err("a `*` stands for over 1 MiB; make the dump with -v".to_owned());
            }
            self.bytes.extend(row.iter().cycle().take(len as usize));
        }
        let row = dump_columns(text, offset_len);
        if row.is_empty() && !text.is_empty() {
            return Err("no hex follows the offset".to_owned());
        }
        self.bytes.extend(&row);
        self.block = Block::Dump { offset, row, is_repeating: false };
        Ok(())
    }
}

/// The octets of one row of a dump, up to the column of text.
fn dump_columns(text: &str, offset_len: usize) -> Vec<u8> {
    let (mut row, mut rest) = (Vec::new(), text.trim_start());
    let group_len = rest.find(char::is_whitespace).unwrap_or(rest.len());
    loop {
        let (group, after) = rest.split_at(rest.find(char::is_whitespace).unwrap_or(rest.len()));
        let Some(digits) = digits(group).filter(|digits| (2..=group_len).contains(&digits.len()))
        else {
            return row;
        };
        let octets = digits.as_chunks().0.iter().map(|[high, low]| high << 4 | low);
        // Plain `hexdump` and `od -x` have offsets of seven digits, and print little-endian words.
        if offset_len == 7 {
            row.extend(octets.rev())
        } else {
            row.extend(octets)
        }
        rest = after.trim_start();
        // A wider gap ends the hex, but for the one that splits a row of octets in half.
        let is_middle = group_len == 2 && row.len() == 8;
        if after.len() - rest.len() > 1 + usize::from(is_middle) {
            return row;
        }
    }
}

fn digits(word: &str) -> Option<Vec<u8>> {
    word.chars().map(|c| c.to_digit(16).map(|digit| digit as u8)).collect()
}
