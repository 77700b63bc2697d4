//! `bgp announce` and `bgp withdraw`.

mod health;
mod held;
mod lines;
mod stream;

use std::io::Write;
use std::time::Duration;

use anyhow::{Result, bail};
use bgp_rib::Routes;
use bgp_wire::Family;
use serde_json::json;

use crate::config::{RouteError, RouteSpec};
use crate::control::{Reply, Request, RouteBatch, Target};
use crate::exit::{Reported, WrongCall, conclude};
use crate::output::{Format, Output};

/// How often we make sure that the speaker is there, or look for it. A restarted one waits a second
/// for our routes before its End-of-RIB.
const WATCH_INTERVAL: Duration = Duration::from_millis(100);

/// Originate routes; `-` reads them from standard input, one on each line
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
    bgp announce 203.0.113.0/24 --communities 65000:666 --med 10\n  \
    echo '203.0.113.0/24 med 10' | bgp announce -\n  \
    bgp announce 192.0.2.53/32 --check 'dig +short @127.0.0.1 example.org'")]
pub(crate) struct Announce {
    #[command(flatten)]
    common: Common,
    #[command(flatten, next_help_heading = "Health check")]
    health: health::Health,
}

/// Stop originating routes; `-` reads them from standard input, one on each line
#[derive(clap::Args)]
#[command(after_help = "Example:\n  bgp withdraw 203.0.113.0/24")]
pub(crate) struct Withdraw {
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Args)]
struct Common {
    #[command(flatten)]
    spec: RouteSpec,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    target: Target,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Verb {
    Announce,
    Withdraw,
}

/// What a command got done.
#[derive(Default)]
struct Tally {
    announced: u64,
    withdrawn: u64,
    bad_lines: u64,
}

impl Announce {
    pub(crate) fn run(self) -> Result<()> {
        if !self.health.is_wanted() {
            return self.common.run(Verb::Announce);
        }
        if self.common.reads_lines()? {
            bail!(WrongCall(
                "--check needs its prefixes as arguments, not on standard input".into()
            ));
        }
        let routes = self.common.routes(Verb::Announce)?;
        self.health.run(&self.common.target, &routes, self.common.format)
    }
}

impl Withdraw {
    pub(crate) fn run(self) -> Result<()> {
        self.common.run(Verb::Withdraw)
    }
}

impl Common {
    fn run(mut self, verb: Verb) -> Result<()> {
        let mut tally = Tally::default();
        let result = if self.reads_lines()? {
            self.check_defaults(verb)?;
            self.spec.prefix.clear();
            stream::send(&self.target, verb, self.spec, &mut tally)
        } else {
            let request = verb.request(self.routes(verb)?, false);
            let reply = self.target.connect()?.ask(&request)?;
            tally.add(verb, &reply);
            reply.error.map_or(Ok(()), |error| bail!(error))
        };
        // After a failure it still matters what got through.
        let has_news = result.is_ok() || tally.announced + tally.withdrawn > 0;
        let printed = if has_news { tally.print(verb, self.format) } else { Ok(()) };
        let lines = if tally.bad_lines > 0 { Err(Reported.into()) } else { Ok(()) };
        conclude(result.and(lines), printed)
    }

    fn reads_lines(&self) -> Result<bool, WrongCall> {
        self.spec.refuse_stray_values().map_err(WrongCall)?;
        match &self.spec.prefix[..] {
            [] => Err(WrongCall("name a prefix, or - to read standard input".into())),
            [only] => Ok(only == "-"),
            all if all.iter().any(|it| it == "-") => {
                Err(WrongCall("give prefixes or -, not both".into()))
            }
            _ => Ok(false),
        }
    }

    /// Refuses a flag that is wrong whatever the lines say, before it is blamed on each of them.
    fn check_defaults(&self, verb: Verb) -> Result<(), WrongCall> {
        if let Some(Err(error)) = self.spec.family.as_deref().map(str::parse::<Family>) {
            return Err(WrongCall(format!("family: {error}")));
        }
        // These three can be judged only beside a line's destination.
        let (family, rd, label) = (None, None, None);
        let prefix = vec!["0.0.0.0/0".to_owned()];
        let probe = RouteSpec { prefix, family, rd, label, ..self.spec.clone() };
        verb.routes(&probe).map(drop).map_err(|error| WrongCall(error.to_string()))
    }

    fn routes(&self, verb: Verb) -> Result<Vec<Routes>, WrongCall> {
        verb.routes(&self.spec).map_err(|error| WrongCall(error.to_string()))
    }
}

impl Verb {
    fn routes(self, spec: &RouteSpec) -> Result<Vec<Routes>, RouteError> {
        if self == Self::Announce { spec.announcements() } else { spec.withdrawals() }
    }

    fn request(self, encoded: Vec<Routes>, hold: bool) -> Request {
        let batch = RouteBatch { encoded, hold, ..RouteBatch::default() };
        if self == Self::Announce { Request::Announce(batch) } else { Request::Withdraw(batch) }
    }
}

impl Tally {
    fn add(&mut self, verb: Verb, reply: &Reply) {
        let count = if verb == Verb::Announce { &mut self.announced } else { &mut self.withdrawn };
        *count += reply.count.unwrap_or_default();
    }

    fn print(&self, verb: Verb, format: Format) -> Result<()> {
        let Self { announced, withdrawn, bad_lines } = *self;
        let mut out = Output::new();
        if format.json {
            out.json(
                &json!({ "announced": announced, "withdrawn": withdrawn, "bad_lines": bad_lines }),
            )?;
        } else {
            let parts = [
                (
                    verb == Verb::Announce || announced > 0,
                    format!("announced {announced} route(s)"),
                ),
                (verb == Verb::Withdraw || withdrawn > 0, format!("withdrew {withdrawn} route(s)")),
                (bad_lines > 0, format!("skipped {bad_lines} bad line(s)")),
            ];
            let parts: Vec<_> =
                parts.into_iter().filter_map(|(on, text)| on.then_some(text)).collect();
            writeln!(out, "{}", parts.join(", "))?;
        }
        Ok(out.flush()?)
    }
}
