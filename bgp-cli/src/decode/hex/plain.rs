//! Lines of hex without offsets: bare, with separators, as literals, or after a log's text.

use std::collections::VecDeque;

use super::digits;

/// A line with no more wrong characters than this was meant as hex, if it begins as hex or has
/// this many digits.
const MAX_SLIPS: usize = 2;
const MIN_DIGITS: usize = 8;
/// This many digits `f` in a row are taken for the start of a marker.
const MARKER_DIGITS: usize = 16;

#[derive(Default)]
pub(super) struct Plain {
    /// A digit whose partner is yet to come.
    half: Option<u8>,
    /// The last word of text before a marker, and its position. A log may repeat it on each row.
    lead: Option<(usize, String)>,
}

/// Why a line gave nothing.
pub(super) enum NotHex {
    Slip(String),
    Text(String),
}

impl Plain {
    pub(super) fn is_odd(&self) -> bool {
        self.half.is_some()
    }

    pub(super) fn line(&mut self, line: &str, out: &mut VecDeque<u8>) -> Result<(), NotHex> {
        let comment = ["#", "//", "/*"].iter().filter_map(|start| line.find(start)).min();
        let text = without_time(&line[..comment.unwrap_or(line.len())]);
        let text = text.replace("b\"\\", "\"\\").replace("b'\\", "'\\").replace("\\x", " 0x");
        let is_gap = |c: char| c.is_whitespace() || ",:;-[](){}\"'\\".contains(c);
        let words: Vec<_> = text.split(is_gap).filter(|word| !bare(word).is_empty()).collect();
        for word in &words[self.start_of_hex(&words)?..] {
            let digits = digits(bare(word)).unwrap_or_default();
            // `0x4` is a whole octet, but a bare digit may be half of one that a line break split.
            if digits.len() == 1 && word.len() > 1 && self.half.is_none() {
                self.half = Some(0);
            }
            for digit in digits {
                match self.half.take() {
                    Some(high) => out.push_back(high << 4 | digit),
                    None => self.half = Some(digit),
                }
            }
        }
        Ok(())
    }

    fn start_of_hex(&mut self, words: &[&str]) -> Result<usize, NotHex> {
        let slips = |word: &&str| bare(word).chars().filter(|c| !c.is_ascii_hexdigit()).count();
        let Some(last_text) = words.iter().rposition(|word| slips(word) > 0) else { return Ok(0) };
        let shown: String = words[last_text].chars().take(40).collect();
        let complaint =
            format!("{shown:?} is not hex; give MRT, a capture, BGP messages or their hex");
        let all_digits =
            words.iter().flat_map(|word| bare(word).bytes()).filter(u8::is_ascii_hexdigit);
        let begins_as_hex = bare(words[0]).get(..2).and_then(digits).is_some();
        let is_slip = words.iter().map(slips).sum::<usize>() <= MAX_SLIPS
            && (begins_as_hex || all_digits.count() >= MIN_DIGITS);
        let begins_marker = |&at: &usize| {
            let digits = words[at..].iter().flat_map(|word| bare(word).bytes()).take(MARKER_DIGITS);
            digits.filter(|digit| digit.eq_ignore_ascii_case(&b'f')).count() == MARKER_DIGITS
        };
        // A slip after a message has begun must not cost that message in silence.
        let marker = (0..words.len()).find(begins_marker);
        match (marker, &self.lead) {
            (Some(at), _) if at > last_text => {
                self.lead = Some((at - 1, words[at - 1].to_owned()));
                Ok(at)
            }
            (Some(_), _) => Err(NotHex::Slip(complaint)),
            (None, Some((at, lead))) if *at >= last_text && words.get(*at) == Some(&&**lead) => {
                Ok(at + 1)
            }
            (None, _) if is_slip => Err(NotHex::Slip(complaint)),
            (None, _) => Err(NotHex::Text(complaint)),
        }
    }
}

/// Makes a word of the time in a log's line, which would pass for three octets.
fn without_time(text: &str) -> String {
    let is_time = |word: &&str| {
        matches!(word.as_bytes(), [b'0'..=b'2', _, b':', b'0'..=b'5', _, b':', b'0'..=b'5', _])
    };
    // It stands before the hex, and that begins with a marker or goes on to the line's end.
    let mut before =
        text.split_whitespace().take_while(|word| !word.contains(['f', 'F']) || *word == "Feb");
    match before.find(is_time).filter(|time| !text.ends_with(time)) {
        Some(time) => text.replacen(time, "time", 1),
        None => text.to_owned(),
    }
}

fn bare(word: &str) -> &str {
    word.strip_prefix("0x").or(word.strip_prefix("0X")).unwrap_or(word)
}
