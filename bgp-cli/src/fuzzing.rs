//! Entry points to this crate's private parsers, for the fuzz targets in `tests/fuzz`.
//!
//! They run what the commands run, and return what those would print. They may change at any time.

use std::cell::RefCell;
use std::io::{self, Read, Write};
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Error, Result};
use bgp_rib::{Command, Config, Routes, Speaker};

use crate::config::{self, RouteSpec};
use crate::control::{Request, RouteBatch};
use crate::output::Output;
use crate::view::RouteJson;

/// The `--format` of `bgp decode`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Text,
    Json,
    Bgpdump,
}

/// What a command wrote to standard output, and how it ended.
pub type Printed = (Vec<u8>, Result<()>);

/// Runs `bgp decode` on a file's content.
pub fn decode(content: &[u8], form: Form) -> Printed {
    capture(|out| crate::decode::fuzzing::decode(content, form, out))
}

/// Runs `bgp replay` on a trace.
pub fn replay(trace: &[u8], json: bool) -> Printed {
    capture(|out| crate::commands::replay::fuzzing::replay(trace, json, out))
}

/// The routes that `bgp load` finds in a file's content.
pub fn load(content: &[u8]) -> Result<Vec<Routes>> {
    let mut file = tempfile::NamedTempFile::new().expect("a temporary file");
    file.write_all(content).expect("room for a temporary file");
    let batches = crate::mrt::load(file.path(), None)?.batches.into_iter();
    let routes = batches.map(|batch| {
        let mut routes = Routes::new(batch.family, batch.nlri);
        (routes.next_hop, routes.attributes) = (batch.next_hop, batch.attributes);
        routes
    });
    Ok(routes.collect())
}

/// The RPKI records in a file's content, or why there are none.
pub fn records(content: &[u8]) -> Result<bgp_rib::Records, String> {
    let content = config::parse_records(content);
    content.map(|it| it.records).map_err(|(_, cause)| crate::output::plain(&cause).into_owned())
}

/// The text of a file, which may be UTF-16 or have a byte-order mark.
pub fn text(content: &[u8]) -> io::Result<String> {
    let mut text = String::new();
    config::utf8_reader(content).read_to_string(&mut text).map(|_| text)
}

/// A checked configuration, and its warnings.
pub fn configuration(text: &str) -> Result<(Config, Vec<String>)> {
    let loaded = config::parse("fuzz.toml", text)?;
    Ok((loaded.config, loaded.warnings.iter().map(ToString::to_string).collect()))
}

/// A time as files and flags give it.
pub fn duration(text: &str) -> Result<Duration> {
    config::parse_duration(text).map_err(Error::msg)
}

/// What a line of `bgp announce -` and of `bgp withdraw -` comes to, in that order.
pub fn route_line(line: &str) -> Result<[Result<Vec<Routes>>; 2]> {
    let spec = RouteSpec::default().with_line(line)?.ok_or(Error::msg("the line has no route"))?;
    Ok([spec.announcements(), spec.withdrawals()].map(|routes| routes.map_err(Error::from)))
}

/// A control request as our own client would write it.
pub fn rewrite_request(line: &[u8]) -> Result<Vec<u8>> {
    let request = Request::parse(line).map_err(Error::msg)?;
    Ok(request.encode()?.0)
}

/// Reads a control request and the text forms inside it. A query is answered from `speaker`, and
/// routes come back as the commands that would announce or withdraw them.
pub fn request(line: &[u8], speaker: &Speaker) -> Result<Vec<Command>> {
    match Request::parse(line).map_err(Error::msg)? {
        Request::Announce(RouteBatch { routes, mut encoded, .. }) => {
            routes.iter().try_for_each(|it| it.announcements().map(|all| encoded.extend(all)))?;
            Ok(encoded.into_iter().map(Command::Announce).collect())
        }
        Request::Withdraw(RouteBatch { routes, mut encoded, .. }) => {
            routes.iter().try_for_each(|it| it.withdrawals().map(|all| encoded.extend(all)))?;
            Ok(encoded.into_iter().map(Command::Withdraw).collect())
        }
        Request::Routes(query) | Request::Dump(query) => {
            let mut resolved = query.resolve().map_err(Error::msg)?;
            let scope = crate::config::SearchScope::Recorded(speaker.config().asn);
            (resolved.conditions, resolved.names_rules) =
                (scope.conditions(&query.conditions)?, true);
            for route in speaker.routes(&resolved)? {
                serde_json::to_writer(io::sink(), &RouteJson::new(&route))?;
            }
            Ok(Vec::new())
        }
        _ => Ok(Vec::new()),
    }
}

fn capture(command: impl FnOnce(Output) -> Result<()>) -> Printed {
    let printed = Shared::default();
    let ending = command(Output::to(printed.clone()));
    (printed.0.take(), ending)
}

#[derive(Clone, Default)]
struct Shared(Rc<RefCell<Vec<u8>>>);

impl Write for Shared {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.borrow_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
