//! Expands a seed into changes that are to move no route, and prepares the network for them.

use super::network::Generator;
use super::{Act, End, Grouping, Marker, Network, Restart, Step, Transport};

impl Generator {
    /// A session or a family that a step adds is taken out of `network`.
    pub(super) fn harmless(&mut self, network: &mut Network) -> Vec<Step> {
        let mut steps = Vec::new();
        for _ in 0..self.dice.maybe(50, &[1, 1, 2]) {
            let session = self.dice.pick(&network.sessions);
            let side = usize::from(self.dice.below(2));
            let (router, peer) = (session.ends[side].router, session.ends[1 - side].router);
            let wait_ms = *self.dice.pick(&[0, 30, 2000]);
            let step = Step { wait_ms, router, peer, ..Step::default() };
            steps.extend(match self.dice.below(8) {
                0 => {
                    Some(Step { act: self.dice.pick(&[Act::Refresh, Act::Resend]).clone(), ..step })
                }
                1 if steps.is_empty() => later_session(network, step),
                1..=4 => self.later_family(network, step),
                _ => Some(self.restart(network, step)),
            });
        }
        steps
    }

    /// Every peer of the router is made to help it.
    fn restart(&mut self, network: &mut Network, step: Step) -> Step {
        let mut involved = Vec::new();
        for session in &mut network.sessions {
            if session.ends.iter().any(|end| end.router == step.router) {
                involved.extend(session.ends.each_ref().map(|end| end.router));
                for end in session.ends.iter_mut().filter(|end| end.restart == Restart::Off) {
                    end.restart = *self.dice.pick(&[Restart::Plain, Restart::WithNotification]);
                }
            }
        }
        for router in network.routers.iter_mut().filter(|router| involved.contains(&router.id)) {
            if router.end_of_rib == Marker::Never {
                router.end_of_rib = Marker::Late;
            }
        }
        Step { act: Act::RestartGracefully { forwarding: true }, ..step }
    }

    /// The two ends are given multisession or the N bit, without which a new family costs a reset.
    fn later_family(&mut self, network: &mut Network, step: Step) -> Option<Step> {
        let (session, _) = network.session_mut(step.router, step.peer)?;
        if session.families.len() < 2 {
            return None;
        }
        let family = *self.dice.pick(&session.families);
        session.families.retain(|other| *other != family);
        let survives_reset = self.dice.percent(30);
        for End { multisession, restart, .. } in &mut session.ends {
            if survives_reset {
                *restart = Restart::WithNotification;
            } else if *multisession == Grouping::SingleSession {
                *multisession = Grouping::PerFamily;
            }
        }
        Some(Step { family: Some(family), act: Act::AddFamily, ..step })
    }
}

/// Both routers must keep a session, for the other steps to choose from.
fn later_session(network: &mut Network, step: Step) -> Option<Step> {
    let pair = [step.router, step.peer];
    let session = network.session(step.router, step.peer)?.0.clone();
    if network.is_scripted(&session) || pair.iter().any(|id| network.sessions_of(*id).count() < 2) {
        return None;
    }
    network.sessions.retain(|other| *other != session);
    let session = super::Session { transport: Transport::Lan6, ..session };
    Some(Step { act: Act::AddSession(Box::new(session)), ..step })
}
