//! `cargo xtask route-server`: the route server of `examples/route-server` beside an outside oracle.
//!
//! ARouteServer writes a BIRD configuration for the same exchange. The same members announce the same
//! routes to both, and each member must then hold the same routes from both.

mod compare;
mod exchange;
mod route;
mod script;
mod servers;
mod session;

use std::time::Duration;

use anyhow::{Context, Result, ensure};

use self::compare::{Agreement, compare};
use self::exchange::Member;
use self::script::{Script, marker};
use self::servers::Lan;
use self::session::Session;
use crate::bench::wire::MED;
use crate::daemon::Ours;
use crate::lab::{Lab, holds_for, wait, wait_for};

const ROUNDS: u8 = 3;
/// How long an agreement must last, in case one server had more to send.
const QUIET: Duration = Duration::from_millis(300);
/// How long a reload may take to change what some member holds.
const RELOAD_TIME: Duration = Duration::from_secs(20);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Decides what the members announce
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Leave out each rule of the policy in turn, and not only the first, and demand that it shows
    #[arg(long)]
    each_rule: bool,
}

/// Every member's sessions with each of the two route servers, in the same order.
struct Members {
    at_bird: Vec<Session>,
    at_ours: Vec<Session>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    Ours::build("dev")?;
    Lab::with("route-server", |lab| {
        let (theirs, lan) = (Lan::new(lab, "bird")?, Lan::new(lab, "ours")?);
        let (_bird, ours) = (servers::start_bird(lab, &theirs)?, servers::start_ours(&lan)?);
        let at_bird = Session::open_all(&theirs.members)?;
        let mut members = Members { at_bird, at_ours: Session::open_all(&lan.members)? };

        let mut script = Script::new(args.seed);
        for round in 1..=ROUNDS {
            let Agreement { routes, second_choices, differences } =
                members.play(&mut script, round)?;
            println!(
                "round {round}: the members hold the same {routes} routes, with a second choice for {second_choices} prefixes"
            );
            if round == ROUNDS {
                ensure!(second_choices > 0, "with this seed, no path could have been hidden");
                for (name, count) in differences {
                    ensure!(count > 0, "no route shows that {name}");
                    println!("on purpose, in {count} routes: {name}");
                }
            }
        }

        // The comparison must be able to fail. Each rule of the example has a line of its own.
        let policy = servers::policy()?;
        let rules =
            policy.lines().filter(|line| line.contains("action = ") && !line.starts_with('#'));
        let rules: Vec<_> = rules.take(if args.each_rule { usize::MAX } else { 1 }).collect();
        ensure!(!rules.is_empty(), "the example has no rule on a line of its own");
        for rule in &rules {
            servers::reload_policy(&lan, &ours, &policy.replace(rule, ""))?;
            wait_for(RELOAD_TIME, &format!("a member to miss the rule {rule}"), || {
                members.receive()?;
                compare(&members.at_bird, &members.at_ours).err().context("nothing differs")
            })?;
            servers::reload_policy(&lan, &ours, &policy)?;
            members.agreement()?;
        }
        println!("{} rule(s) left out in turn, and each was missed", rules.len());
        Ok(())
    })
}

impl Members {
    fn play(&mut self, script: &mut Script, round: u8) -> Result<Agreement> {
        for (bird, ours) in self.at_bird.iter_mut().zip(&mut self.at_ours) {
            for update in script.round(round, bird.member, bird.version) {
                bird.send_update(&update)?;
                ours.send_update(&update)?;
            }
        }
        wait(&format!("the end of round {round}"), || {
            self.receive()?;
            for (name, sessions) in [("BIRD", &self.at_bird), ("ours", &self.at_ours)] {
                sessions.iter().try_for_each(|it| has_markers(it, round)).context(name)?;
            }
            Ok(())
        })?;
        self.agreement()
    }

    fn agreement(&mut self) -> Result<Agreement> {
        wait("the two route servers to agree", || {
            holds_for(QUIET, || {
                self.receive()?;
                compare(&self.at_bird, &self.at_ours).map(drop)
            })?;
            compare(&self.at_bird, &self.at_ours)
        })
    }

    fn receive(&mut self) -> Result<()> {
        self.at_bird.iter_mut().chain(&mut self.at_ours).try_for_each(Session::receive)
    }
}

fn has_markers(session: &Session, round: u8) -> Result<()> {
    for other in Member::all().filter(|other| other.asn() != session.member.asn()) {
        let prefix = marker(other, session.version);
        let med = session.table.get(&prefix).and_then(|route| route.others.get(&MED)?.last());
        ensure!(
            med == Some(&round),
            "AS {} has {prefix} with the MED {med:?}",
            session.member.asn()
        );
    }
    Ok(())
}
