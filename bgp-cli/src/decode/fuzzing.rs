//! `bgp decode` on bytes in memory.

use std::io::Cursor;

use anyhow::Result;

use super::event::Printer;
use super::{Decode, Style, hex, print};
use crate::fuzzing::Form;
use crate::mrt::Input;
use crate::output::Output;

pub(crate) fn decode(bytes: &[u8], form: Form, out: Output) -> Result<()> {
    let (format, mut printer): (_, Box<dyn Printer>) = match form {
        Form::Text => (Style::Text, Box::new(print::Text::new(out))),
        Form::Json => (Style::Json, Box::new(print::Json::new(out))),
        Form::Bgpdump => (Style::Bgpdump, Box::new(print::Bgpdump::new(out))),
    };
    let (inputs, as_width, add_path) = Default::default();
    let command = Decode { inputs, json: false, format, as_width, add_path, no_add_path: false };
    let mut input = Input::from_reader("the input", Cursor::new(bytes.to_vec()))?;
    if hex::is_pasted(bytes) {
        input = hex::decode(input)?;
    }
    command.decode(input, &mut *printer)
}
