//! `bgp decode`: prints the BGP in a file, a capture or pasted hex.
//!
//! One reader for each kind of input turns it into [`Event`](event::Event)s, and one printer for
//! each format writes them. Both stream.

mod archive;
mod capture;
mod event;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod hex;
mod message;
mod print;
mod rtr;
mod stream;

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::path::Path;

use anyhow::{Result, bail};
use bgp_wire::{Family, MARKER};

use self::event::Printer;
use crate::exit::WrongCall;
use crate::mrt::{Input, Overrides, is_mrt};
use crate::output::Output;

/// Print the BGP messages, routes and RTR PDUs in MRT, pcap, pcapng, raw bytes or hex
///
/// The kind of input, and gzip or bzip2 compression, are known by content. A malformed message is
/// shown with its offset and what a speaker would do about it, and decoding goes on.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  bgp decode session.pcapng
  bgp decode --format bgpdump updates.gz
  bgp decode --json ffffffffffffffffffffffffffffffff 0013 04")]
pub(crate) struct Decode {
    /// Files, or one piece of hex; `-` or nothing reads standard input
    #[arg(value_name = "FILE or HEX")]
    inputs: Vec<OsString>,
    /// Print one JSON object per line; the same as `--format json`
    #[arg(long, conflicts_with = "format")]
    json: bool,
    /// How to print
    #[arg(long, value_enum, ignore_case = true, default_value_t = Style::Text)]
    format: Style,
    /// Read AS numbers as this many octets, whatever the input says
    #[arg(long, value_name = "OCTETS", value_parser = ["2", "4"])]
    as_width: Option<String>,
    /// Read path identifiers in all families, or in those listed, whatever the input says
    #[arg(long, value_name = "FAMILIES", num_args = 0.., require_equals = true, value_delimiter = ',')]
    add_path: Option<Vec<Family>>,
    /// Read no path identifiers, whatever the input says
    #[arg(long, conflicts_with = "add_path")]
    no_add_path: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Style {
    /// For reading
    Text,
    /// One object per line
    Json,
    /// For MRT, what `bgpdump -m` prints
    Bgpdump,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Archive,
    Capture,
    Messages,
    Rtr,
    Hex,
}

impl Decode {
    pub(crate) fn run(self) -> Result<()> {
        let mut printer: Box<dyn Printer> = match self.format {
            _ if self.json => Box::new(print::Json::new(Output::new())),
            Style::Json => Box::new(print::Json::new(Output::new())),
            Style::Text => Box::new(print::Text::new(Output::new())),
            Style::Bgpdump => Box::new(print::Bgpdump::new(Output::new())),
        };
        let outcome = self.decode_all(&mut *printer);
        printer.flush()?;
        outcome
    }

    fn decode_all(&self, printer: &mut dyn Printer) -> Result<()> {
        let is_path = |word: &OsString| word == "-" || Path::new(word).symlink_metadata().is_ok();
        if self.inputs.is_empty() {
            if io::stdin().is_terminal() {
                crate::exit::note("reading standard input: paste hex, then press Ctrl-D");
            }
            return self.decode(Input::open(Path::new("-"))?, printer);
        }
        let words = self.inputs.join(" ".as_ref()).into_encoded_bytes();
        if !self.inputs.iter().any(is_path) && hex::is_pasted(&words) {
            let text = Input::from_reader("the argument", io::Cursor::new(words))?;
            return self.decode(hex::decode(text)?, printer);
        }
        self.inputs.iter().try_for_each(|path| self.decode(Input::open(Path::new(path))?, printer))
    }

    fn decode(&self, mut input: Input, printer: &mut dyn Printer) -> Result<()> {
        let mut kind = detect(&mut input)?;
        if kind == Kind::Hex {
            input = hex::decode(input)?;
            kind = detect(&mut input)?;
        }
        if self.format == Style::Bgpdump && kind != Kind::Archive {
            let name = input.name();
            bail!(WrongCall(format!("--format bgpdump is for MRT, and {name} is not; try --json")));
        }
        let read = match kind {
            Kind::Archive => archive::read,
            Kind::Capture => capture::read,
            Kind::Rtr => return rtr::read(&mut input, printer),
            Kind::Messages | Kind::Hex => stream::read,
        };
        read(&mut input, self.overrides(), printer)
    }

    fn overrides(&self) -> Overrides {
        let add_path = match self.add_path.as_deref() {
            Some([]) => Some(Family::KNOWN),
            None if self.no_add_path => Some(&[][..]),
            listed => listed,
        };
        Overrides {
            four_octet_as: self.as_width.as_ref().map(|width| width == "4"),
            add_path: add_path.map(|families| families.iter().copied().collect()),
        }
    }
}

fn detect(input: &mut Input) -> Result<Kind> {
    // Enough to show a marker, also after the tail of a message that began before the input.
    const FAR: usize = bgp_wire::MAX_EXTENDED_LEN + MARKER.len();

    let start = input.peek(MARKER.len());
    if start.is_empty() {
        input.end("message")?;
        bail!("{} is empty", input.name());
    }
    if start.starts_with(&MARKER) {
        return Ok(Kind::Messages);
    } else if capture::is_capture(start) {
        return Ok(Kind::Capture);
    } else if is_mrt(start) && !rtr::is_rtr(start) {
        return Ok(Kind::Archive);
    } else if start.iter().take(MARKER.len()).all(|byte| b" fF".contains(byte)) {
        // Hex from a pipe must not wait for the far look.
        return Ok(Kind::Hex);
    }
    let start = input.peek(FAR);
    if rtr::is_rtr(start) {
        Ok(Kind::Rtr)
    } else if stream::has_header(start) || start.starts_with(&MARKER[..4]) {
        Ok(Kind::Messages)
    } else if hex::is_text(start) {
        Ok(Kind::Hex)
    } else if stream::lacks_only_marker(start) {
        Ok(Kind::Messages)
    } else {
        if input.has_failed() {
            input.end("message")?;
        }
        let name = input.name();
        bail!("{name} is not MRT, pcap, pcapng or BGP messages, which begin with 16 octets of ff")
    }
}
