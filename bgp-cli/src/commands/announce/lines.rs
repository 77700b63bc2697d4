//! Routes from standard input.
//!
//! One thread parses lines into requests while the other waits for the speaker. A request holds
//! the lines that could be read without waiting, so a lone line leaves at once and a flood leaves
//! in bulk.

use std::io::{self, BufRead, BufReader, Read};
use std::mem;
use std::sync::mpsc::SyncSender;

use anyhow::{Context, Result};
use bgp_rib::Routes;

use super::Verb;
use crate::config::{MAX_LINE_LEN, RouteSpec, utf8_reader};
use crate::control::{BATCH_BYTES, Encoded, Request, encoded_size};

/// Consecutive lines with one verb.
pub(super) struct Batch {
    pub(super) verb: Verb,
    pub(super) routes: Vec<Routes>,
    /// The lines of each element of `routes`.
    pub(super) numbers: Vec<Vec<u64>>,
    /// The lines that made no sense, and why.
    pub(super) faults: Vec<(u64, String)>,
    bytes: usize,
}

/// Reads standard input to its end.
pub(super) fn read(
    verb: Verb,
    defaults: &RouteSpec,
    batches: &SyncSender<(Batch, Encoded)>,
) -> Result<()> {
    let mut input = BufReader::with_capacity(256 * 1024, utf8_reader(io::stdin().lock()));
    let (mut line, mut batch) = (Vec::new(), Batch::new(verb));
    for number in 1.. {
        if batch.bytes > BATCH_BYTES || !input.buffer().contains(&b'\n') {
            batch.hand_over(batches)?;
        }
        line.clear();
        if input.by_ref().take(MAX_LINE_LEN as u64 + 1).read_until(b'\n', &mut line)? == 0 {
            break;
        }
        let parsed = if line.len() > MAX_LINE_LEN && !line.ends_with(b"\n") {
            input.skip_until(b'\n')?;
            Err(format!("it is longer than {MAX_LINE_LEN} bytes; split it"))
        } else {
            // A comment may be in any encoding.
            parse(&String::from_utf8_lossy(&line), verb, defaults)
        };
        match parsed {
            Ok(Some((verb, all))) => {
                if verb != batch.verb {
                    batch.hand_over(batches)?;
                    batch.verb = verb;
                }
                all.into_iter().for_each(|routes| batch.push(number, routes));
            }
            Ok(None) => {}
            Err(cause) => batch.faults.push((number, cause)),
        }
    }
    Ok(())
}

impl Batch {
    fn new(verb: Verb) -> Self {
        Self { verb, routes: Vec::new(), numbers: Vec::new(), faults: Vec::new(), bytes: 0 }
    }

    /// Lines that differ only in their destinations become one element.
    fn push(&mut self, number: u64, routes: Routes) {
        let is_alike = |last: &Routes| {
            (last.family, last.next_hop, last.kernel, &last.vrf, &last.attributes)
                == (routes.family, routes.next_hop, routes.kernel, &routes.vrf, &routes.attributes)
        };
        self.bytes += encoded_size(&routes);
        match self.routes.last_mut().zip(self.numbers.last_mut()) {
            Some((last, numbers)) if is_alike(last) => {
                last.nlri.extend(routes.nlri);
                numbers.push(number);
            }
            _ => {
                self.routes.push(routes);
                self.numbers.push(vec![number]);
            }
        }
    }

    fn hand_over(&mut self, batches: &SyncSender<(Self, Encoded)>) -> Result<()> {
        let mut batch = mem::replace(self, Self::new(self.verb));
        let request = batch.verb.request(mem::take(&mut batch.routes), false);
        let encoded = request.encode()?;
        if let Request::Announce(sent) | Request::Withdraw(sent) = request {
            batch.routes = sent.encoded;
        }
        batches.send((batch, encoded)).ok().context("the speaker has gone away")
    }
}

/// A line may begin with `announce` or `withdraw`, so that one stream can do both.
fn parse(
    line: &str,
    verb: Verb,
    defaults: &RouteSpec,
) -> Result<Option<(Verb, Vec<Routes>)>, String> {
    // Joining files leaves their byte-order marks at the start of lines.
    let line = line.trim_start_matches('\u{feff}').trim();
    let (verb, rest) = match line.split_once(char::is_whitespace) {
        Some((word, rest)) if word.eq_ignore_ascii_case("announce") => (Verb::Announce, rest),
        Some((word, rest)) if word.eq_ignore_ascii_case("withdraw") => (Verb::Withdraw, rest),
        _ => (verb, line),
    };
    // ExaBGP's scripts write `announce route PREFIX`.
    let rest = match rest.trim_start().split_once(char::is_whitespace) {
        Some((word, after)) if word.eq_ignore_ascii_case("route") => after,
        _ => rest,
    };
    let routes =
        defaults.with_line(rest).and_then(|spec| spec.map(|it| verb.routes(&it)).transpose());
    Ok(routes.map_err(|error| error.to_string())?.map(|routes| (verb, routes)))
}
