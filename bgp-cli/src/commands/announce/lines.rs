//! Routes from standard input.
//!
//! One thread reads and parses while the other waits for the speaker. A batch is whatever has
//! piled up meanwhile, so a lone line leaves at once and a flood leaves in bulk. The queue between
//! them is bounded, so a fast writer is slowed to the speaker's pace.

use std::io::{self, BufRead, BufReader, Read};
use std::sync::mpsc::{self, SyncSender};
use std::thread;

use anyhow::{Context, Result};
use bgp_rib::Routes;

use super::{Tally, Verb};
use crate::config::{MAX_LINE_LEN, RouteSpec, utf8_reader};
use crate::control::{BATCH_BYTES, Client, encoded_size};
use crate::exit::note;

const QUEUED_LINES: usize = 4096;

struct Line {
    number: u64,
    content: Result<(Verb, Vec<Routes>), String>,
}

/// Lines of one verb, in order.
struct Batch {
    verb: Verb,
    routes: Vec<Routes>,
    /// The line of each element of `routes`.
    numbers: Vec<u64>,
    bytes: usize,
}

/// Applies every good line, and reports each bad one by its number.
pub(super) fn send(
    mut client: Client,
    verb: Verb,
    defaults: RouteSpec,
    tally: &mut Tally,
) -> Result<()> {
    let (sender, lines) = mpsc::sync_channel(QUEUED_LINES);
    let reader = thread::spawn(move || read(verb, &defaults, &sender));
    let mut batch = Batch { verb, routes: Vec::new(), numbers: Vec::new(), bytes: 0 };
    while let Ok(first) = lines.recv() {
        for Line { number, content } in std::iter::once(first).chain(lines.try_iter()) {
            let (verb, routes) = match content {
                Ok(content) => content,
                Err(error) => {
                    complain(number, &error, tally);
                    continue;
                }
            };
            if verb != batch.verb || batch.bytes > BATCH_BYTES {
                batch.flush(&mut client, tally)?;
            }
            batch.verb = verb;
            batch.bytes += routes.iter().map(encoded_size).sum::<usize>();
            batch.numbers.extend(routes.iter().map(|_| number));
            batch.routes.extend(routes);
        }
        batch.flush(&mut client, tally)?;
    }
    reader.join().expect("the reader does not panic").context("cannot read standard input")
}

impl Batch {
    fn flush(&mut self, client: &mut Client, tally: &mut Tally) -> Result<()> {
        if self.routes.is_empty() {
            return Ok(());
        }
        let reply = client
            .ask(&self.verb.request(std::mem::take(&mut self.routes), false))
            .with_context(|| format!("line {}", self.numbers[0]))?;
        tally.add(self.verb, &reply);
        for refusal in &reply.refused {
            complain(self.numbers.get(refusal.index).copied().unwrap_or(0), &refusal.error, tally);
        }
        self.numbers.clear();
        self.bytes = 0;
        Ok(())
    }
}

fn complain(number: u64, error: &str, tally: &mut Tally) {
    tally.bad_lines += 1;
    note(format!("error: line {number}: {error}"));
}

fn read(verb: Verb, defaults: &RouteSpec, lines: &SyncSender<Line>) -> io::Result<()> {
    let mut input = BufReader::with_capacity(64 * 1024, utf8_reader(io::stdin().lock()));
    let mut line = Vec::new();
    for number in 1.. {
        line.clear();
        if input.by_ref().take(MAX_LINE_LEN as u64 + 1).read_until(b'\n', &mut line)? == 0 {
            break;
        }
        let content = if line.len() > MAX_LINE_LEN && !line.ends_with(b"\n") {
            input.skip_until(b'\n')?;
            Some(Err(format!("it is longer than {MAX_LINE_LEN} bytes; split it")))
        } else {
            parse(&String::from_utf8_lossy(&line), verb, defaults).transpose()
        };
        if content.is_some_and(|content| lines.send(Line { number, content }).is_err()) {
            break;
        }
    }
    Ok(())
}

/// A line may begin with `announce` or `withdraw`, so that one stream can do both.
fn parse(
    line: &str,
    verb: Verb,
    defaults: &RouteSpec,
) -> Result<Option<(Verb, Vec<Routes>)>, String> {
    let line = line.trim();
    let (verb, rest) = match line.split_once(char::is_whitespace) {
        Some((word, rest)) if word.eq_ignore_ascii_case("announce") => (Verb::Announce, rest),
        Some((word, rest)) if word.eq_ignore_ascii_case("withdraw") => (Verb::Withdraw, rest),
        _ => (verb, line),
    };
    let routes =
        defaults.with_line(rest).and_then(|spec| spec.map(|it| verb.routes(&it)).transpose());
    Ok(routes.map_err(|error| error.to_string())?.map(|routes| (verb, routes)))
}
