//! Standard output: buffered, as text or JSON Lines, coloured only for a person.

use std::borrow::Cow;
use std::fmt;
use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use serde::Serialize;

static READER_LEFT: AtomicBool = AtomicBool::new(false);

/// The `--json` flag of every command that prints.
#[derive(Clone, Copy, Debug, clap::Args)]
pub(crate) struct Format {
    /// Print one JSON object per line
    #[arg(long)]
    pub(crate) json: bool,
}

/// Standard output. Pass its errors up with `?`, and `flush` it at the end: a closed pipe then
/// ends the command quietly.
pub(crate) struct Output {
    writer: BufWriter<Box<dyn Write>>,
    colour: bool,
}

/// What a colour says.
#[derive(Clone, Copy)]
pub(crate) enum Tone {
    Good,
    Bad,
    Heading,
}

impl Output {
    pub(crate) fn new() -> Self {
        let stdout = io::stdout().lock();
        let unwanted = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty())
            || std::env::var_os("TERM").is_some_and(|term| term == "dumb");
        let colour = stdout.is_terminal() && !unwanted;
        Self { colour, ..Self::to(Stdout(stdout)) }
    }

    /// Output without colour to any writer.
    pub(crate) fn to(writer: impl Write + 'static) -> Self {
        Self { writer: BufWriter::with_capacity(64 * 1024, Box::new(writer)), colour: false }
    }

    /// Writes one line of JSON.
    pub(crate) fn json(&mut self, value: &impl Serialize) -> io::Result<()> {
        json_line(&mut self.writer, value)
    }

    /// `text`, in colour if that is wanted. Pad it first: the escapes have a length.
    pub(crate) fn paint<'a>(&self, tone: Tone, text: &'a str) -> Cow<'a, str> {
        let code = match tone {
            Tone::Good => 32,
            Tone::Bad => 31,
            Tone::Heading => 1,
        };
        if self.colour { format!("\x1b[{code}m{text}\x1b[0m").into() } else { text.into() }
    }
}

impl Write for Output {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.writer.write_all(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

/// Writes `value` as one line of JSON.
pub(crate) fn json_line(writer: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    value.serialize(&mut serde_json::Serializer::with_formatter(&mut *writer, SafeJson))?;
    writer.write_all(b"\n")
}

/// Text from a peer or a user, with everything that could steer a terminal or forge a line
/// written as an escape.
pub(crate) fn plain(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unsafe) {
        return text.into();
    }
    let mut escaped = String::new();
    for c in text.chars() {
        if is_unsafe(c) { escaped.extend(c.escape_default()) } else { escaped.push(c) }
    }
    escaped.into()
}

/// Whether standard output's reader has gone, as `head` does.
pub(crate) fn reader_left() -> bool {
    READER_LEFT.load(Ordering::Relaxed)
}

/// Controls, line separators and the marks that reorder text.
fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Compact JSON that also escapes the unsafe characters that JSON would let through.
struct SafeJson;

impl serde_json::ser::Formatter for SafeJson {
    fn write_string_fragment<W>(&mut self, writer: &mut W, text: &str) -> io::Result<()>
    where
        W: ?Sized + Write,
    {
        if text.bytes().all(|byte| byte < 0x7f) {
            return writer.write_all(text.as_bytes());
        }
        text.chars().try_for_each(|c| {
            if is_unsafe(c) { write!(writer, "\\u{:04x}", c as u32) } else { write!(writer, "{c}") }
        })
    }
}

/// Tells a closed standard output from any other broken pipe, such as the control socket's.
struct Stdout(StdoutLock<'static>);

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).inspect_err(notice_closed_pipe)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush().inspect_err(notice_closed_pipe)
    }
}

fn notice_closed_pipe(error: &io::Error) {
    if error.kind() == io::ErrorKind::BrokenPipe {
        READER_LEFT.store(true, Ordering::Relaxed);
    }
}

/// Octets in lower-case hexadecimal.
pub(crate) fn hex(bytes: &[u8]) -> impl fmt::Display {
    fmt::from_fn(move |f| bytes.iter().try_for_each(|byte| write!(f, "{byte:02x}")))
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOSTILE: &str = "é\x1b[2J\n\u{9b}\u{202e}";

    #[test]
    fn text_cannot_steer_a_terminal() {
        assert_eq!(plain(HOSTILE), r"é\u{1b}[2J\n\u{9b}\u{202e}");
    }

    #[test]
    fn json_escapes_every_control_and_reads_back() {
        let mut line = Vec::new();
        json_line(&mut line, &HOSTILE).unwrap();
        assert_eq!(str::from_utf8(&line).unwrap(), "\"é\\u001b[2J\\n\\u009b\\u202e\"\n");
        assert_eq!(serde_json::from_slice::<String>(&line).unwrap(), HOSTILE);
    }
}
