//! `bgp replay`.

mod command;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod transcript;

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use bgp_fsm::Time;
use bgp_io_mio::trace::{Replay, Step, TraceError};
use bgp_rib::RouteQuery;
use serde::Serialize;

use self::transcript::Transcript;
use super::show::{RoutePrinter, print_count};
use crate::config::{SearchScope, VrfNames, parse_duration};
use crate::control::Query;
use crate::exit::{WrongCall, conclude, note};
use crate::output::{self, Format, Output};
use crate::view::{PeerJson, RouteJson, timestamp, write_peers};

/// Repeat a run that `bgp run --record` recorded, and check that its output is the same
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  bgp replay bgp.trace\n  bgp replay bgp.trace --at 90s 203.0.113.0/24"
)]
pub(crate) struct Args {
    /// The recording
    trace: PathBuf,
    /// Print the peers and routes at this time from the start, or at the `end`, instead of the
    /// transcript
    #[arg(long, value_name = "TIME", value_parser = parse_moment)]
    at: Option<Time>,
    /// Print nothing but the verdict
    #[arg(long, short, conflicts_with = "at")]
    quiet: bool,
    #[command(flatten)]
    format: Format,
    #[command(flatten, next_help_heading = "Which routes --at prints")]
    query: Query,
}

/// A line of `--at`, which prints peers and routes together.
#[derive(Serialize)]
struct Typed<T> {
    #[serde(rename = "type")]
    kind: &'static str,
    #[serde(flatten)]
    item: T,
}

impl Args {
    pub(crate) fn run(self) -> Result<()> {
        let mut query = self.query.resolve().map_err(WrongCall)?;
        if self.at.is_none()
            && (query != RouteQuery::default()
                || self.query.count
                || !self.query.conditions.is_empty())
        {
            return Err(WrongCall("choosing routes needs --at TIME or --at end".into()).into());
        }
        let name = self.trace.display().to_string();
        let file = File::open(&self.trace).with_context(|| format!("cannot open {name}"))?;
        let mut replay = Replay::open(BufReader::with_capacity(1 << 16, file))
            .context(name.clone())?
            .past_differences();
        note(format!(
            "recorded from {} by version {}",
            timestamp(replay.started()),
            replay.recorded_by()
        ));

        let mut out = Output::new();
        let mut difference = None;
        let played = self.play(&mut replay, &mut difference, &mut out);
        let flushed = out.flush().map_err(Into::into);
        let seconds = seconds(replay.now());
        let difference = difference.map(|difference| anyhow!("{name}, {difference}"));
        let cut = match played {
            Ok(Ok(())) => None,
            Ok(Err(cut @ TraceError::Cut { .. })) => Some(cut),
            Ok(Err(error)) => {
                difference.inspect(|difference| note(difference.to_string()));
                return conclude(Err(error).context(format!("{name}, at {seconds} s")), flushed);
            }
            Err(unwritten) => return conclude(difference.map_or(Ok(()), Err), Err(unwritten)),
        };
        let verdict = match (&difference, cut) {
            (None, None) => "the output is the same, byte for byte".to_owned(),
            (None, Some(cut)) => format!("the output is the same, until {cut}"),
            (Some(_), None) => "the output differs".to_owned(),
            (Some(_), Some(cut)) => format!("the output differs, and {cut}"),
        };
        note(format!("replayed {seconds} s: {verdict}"));
        let printed = flushed.and_then(|()| {
            if self.at.is_some() {
                let known = VrfNames::of(replay.speaker().config());
                query.vrf.iter_mut().for_each(|name| known.respell(name));
                let scope = SearchScope::Recorded(replay.speaker().config().public_asn());
                query.conditions = scope.conditions(&self.query.conditions)?;
                self.print_tables(&replay, &query, &mut out)?;
            }
            Ok(out.flush()?)
        });
        if let (Some(_), Err(error)) = (&difference, &printed)
            && !output::reader_left()
        {
            note(format!("error: {error:#}"));
        }
        conclude(difference.map_or(Ok(()), Err), printed)
    }

    /// The outer error is the output's, and the inner one the trace's. `first_difference` is set
    /// whatever comes after it, since it decides the exit status.
    fn play(
        &self,
        replay: &mut Replay<impl BufRead>,
        first_difference: &mut Option<String>,
        out: &mut Output,
    ) -> Result<Result<(), TraceError>> {
        let mut transcript =
            (!self.quiet && self.at.is_none()).then(|| Transcript::new(self.format));
        loop {
            let step = match replay.step(self.at) {
                Ok(Some(step)) => step,
                end => return Ok(end.map(drop)),
            };
            if let Step::Differs { offset, difference, .. } = &step {
                let seconds = seconds(replay.now());
                *first_difference = Some(format!(
                    "at {seconds} s: the replay differs in the record at offset {offset}: {difference}"
                ));
            }
            if let Some(transcript) = &mut transcript {
                transcript.write(out, replay.now(), &step)?;
            }
        }
    }

    fn print_tables(
        &self,
        replay: &Replay<impl BufRead>,
        query: &RouteQuery,
        out: &mut Output,
    ) -> Result<()> {
        let speaker = replay.speaker();
        let mut named = query.clone();
        named.names_rules = !self.query.count;
        let mut listing = speaker.list_routes(&named)?;
        if self.query.count {
            let count =
                std::iter::repeat_with(|| speaker.count_routes(&mut listing)).flatten().next();
            return Ok(print_count(out, count.unwrap_or_default(), self.format)?);
        }
        if *query == RouteQuery::default() {
            let peers: Vec<_> =
                speaker.peers().iter().map(|it| PeerJson::new(it, replay.now())).collect();
            if self.format.json {
                peers.iter().try_for_each(|item| out.json(&Typed { kind: "peer", item }))?;
            } else {
                write_peers(out, &peers)?;
                writeln!(out)?;
            }
        }
        let (mut printer, mut slice, mut more) = (RoutePrinter::new(&self.query), Vec::new(), true);
        while more {
            more = speaker.next_routes(&mut listing, &mut slice);
            for route in slice.drain(..).map(|route| RouteJson::new(&route)) {
                if self.format.json {
                    out.json(&Typed { kind: "route", item: route })?
                } else {
                    printer.print(out, &route)?
                }
            }
        }
        Ok(())
    }
}

fn seconds(time: Time) -> String {
    format!("{}.{:06}", time.as_micros() / 1_000_000, time.as_micros() % 1_000_000)
}

/// Takes a time as the transcript prints it, too.
fn parse_moment(text: &str) -> Result<Time, String> {
    if text.trim().eq_ignore_ascii_case("end") {
        return Ok(Time::from_micros(u64::MAX));
    }
    match text.trim().trim_end_matches('s').parse::<f64>() {
        Ok(seconds) if seconds >= 0.0 => Ok(Time::from_micros((seconds * 1e6).round() as u64)),
        _ => parse_duration(text).map(|since| Time::ZERO + since),
    }
}
