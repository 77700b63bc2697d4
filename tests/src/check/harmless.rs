//! A harmless change moves nothing. During a graceful restart, a refresh, or a reload that adds a session
//! or a family, no speaker loses a route that it has before and after, not even for a moment.
//!
//! This checker knows no rule of BGP. A new session may bring better paths, and BGP may explore on its
//! way to them, so a destination is judged only if no speaker's best path to it has been replaced.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bgp_fsm::Time;
use bgp_rib::sim::NodeId;
use bgp_rib::{FeedId, FeedItem, FeedOptions, PathStatus};
use bgp_wire::{Family, Label, Nlri};

use super::tables::{Subject, Tables};
use super::{Checked, convergence};
use crate::scenario::{Act, End, Grouping, Marker, Restart, Session, Step};
use crate::world::{Destination, World};

const CHECKER: &str = "harmless";

/// A restarted speaker waits 8 s for its peers' routes, so their sessions must be back well before.
const RETURN_TIME: Duration = Duration::from_secs(3);

/// Takes a step in a network that is at rest, and leaves it at rest.
pub(crate) fn check(world: &mut World, step: &Step) -> Checked {
    let Some(kind) = kind(world, step) else { return Ok(()) };
    let restarts = matches!(step.act, Act::RestartGracefully { .. });
    let (before, labels) = (Tables::of(world), stored_labels(world, step.router));
    let mut witnesses = world.speakers();
    witnesses.retain(|node| !restarts || world.id(*node) != step.router);
    let feeds: Vec<_> = witnesses.into_iter().flat_map(|node| open_feeds(world, node)).collect();

    if restarts {
        world.take_step(&Step { wait_ms: 0, act: Act::StopForRestart, ..step.clone() })?;
    }
    world.take_step(step)?;
    let start = world.sim.now();
    convergence(world)?;
    let lost: Vec<_> = feeds.into_iter().flat_map(|feed| withdrawals(world, feed)).collect();
    if kind.needs_sessions_back() && !is_back_in_time(world, step, start) {
        return Ok(());
    }
    world.coverage.note(format!("harmless: {kind:?}"));

    for (route, new) in stored_labels(world, step.router) {
        let Some(&old) = labels.get(&route) else { continue };
        ensure!(old == new, "{kind:?} at r{} changes its label for {route:?}", step.router);
        world.coverage.note(format!("harmless: a label outlives {kind:?}"));
    }
    let after = Tables::of(world);
    let replaced = replaced(&before, &after);
    for (id, destination @ (vrf, family, nlri)) in &lost {
        let is_kept = before.best(*id, destination).and(after.best(*id, destination)).is_some();
        // With RT constraint a speaker also holds VPN routes that nobody wants, as when its reflector
        // hands a membership back. If it loses one that is wanted, the speaker that wants it does too.
        let may_be_unwanted =
            kind.adds() && (family.is_vpn() || family.is_rtc()) && is_constrained(world, *id);
        ensure!(
            !is_kept || may_be_unwanted || follows_any(&replaced, nlri),
            "{kind:?} at r{} makes r{id} lose {family} {nlri:#} in VRF {vrf:?} for a while",
            step.router
        );
    }
    Ok(())
}

#[derive(Clone, Copy, Debug)]
enum Kind {
    Refresh,
    Restart,
    NewSession,
    FamilyOnItsOwnSession,
    FamilyByGracefulReset,
}

impl Kind {
    fn adds(self) -> bool {
        !matches!(self, Self::Refresh | Self::Restart)
    }

    fn needs_sessions_back(self) -> bool {
        matches!(self, Self::Restart | Self::FamilyByGracefulReset)
    }
}

/// What sort of harmless change a step is, if the network is configured for it to be one.
fn kind(world: &World, step: &Step) -> Option<Kind> {
    let network = &world.network;
    let sends_markers = |end: &End| {
        let router = network.router(end.router);
        router.is_some_and(|router| !router.script && router.end_of_rib != Marker::Never)
    };
    let is_graceful = |session: &Session, kinds: &[Restart]| {
        // A narrow pipe, or a long wait for memberships, may take more time than a restart allows.
        session.capacity == 0
            && session
                .ends
                .iter()
                .all(|end| Duration::from_secs(end.rtc_wait_s.into()) <= RETURN_TIME)
            && session.ends.iter().all(|end| kinds.contains(&end.restart) && sends_markers(end))
    };
    network.router(step.router).filter(|router| !router.script)?;
    match step.act {
        Act::Refresh | Act::Resend => Some(Kind::Refresh),
        Act::AddSession(_) => Some(Kind::NewSession),
        Act::RestartGracefully { forwarding: true } => {
            let mut sessions = network.sessions_of(step.router);
            let kinds = [Restart::Plain, Restart::WithNotification];
            sessions.all(|(session, ..)| is_graceful(session, &kinds)).then_some(Kind::Restart)
        }
        Act::AddFamily => {
            let (session, ..) = network.session(step.router, step.peer)?;
            let mut groupings = session.ends.iter().map(|end| end.multisession);
            if !network.is_scripted(session) && groupings.all(|it| it != Grouping::SingleSession) {
                return Some(Kind::FamilyOnItsOwnSession);
            }
            is_graceful(session, &[Restart::WithNotification])
                .then_some(Kind::FamilyByGracefulReset)
        }
        _ => None,
    }
}

/// The labels that a router has bound, if it has a file to keep them in.
fn stored_labels(world: &World, id: u8) -> BTreeMap<(Family, Nlri), Label> {
    if !world.network.router(id).is_some_and(|router| router.state_file) {
        return BTreeMap::new();
    }
    let bindings = world.sim.speaker(world.node(id)).labels(None, usize::MAX);
    bindings.into_iter().filter_map(|binding| Some((binding.route?, binding.label))).collect()
}

fn is_constrained(world: &World, id: u8) -> bool {
    let peers = &world.sim.speaker(world.node(id)).config().peers;
    peers.iter().flat_map(|peer| peer.session.families.iter()).any(|family| family.is_rtc())
}

fn is_back_in_time(world: &World, step: &Step, start: Time) -> bool {
    let node = world.node(step.router);
    let mut sessions = world.peers(node).flat_map(|(peer, _)| world.wire.live(node, peer));
    sessions.all(|flow| flow.established <= Some(start + RETURN_TIME))
}

/// That for which some speaker has another best path.
fn replaced(before: &Tables, after: &Tables) -> BTreeSet<Subject> {
    let mut replaced = BTreeSet::new();
    for ((id, destination @ (.., nlri)), paths) in &after.0 {
        let new = paths.iter().find(|path| path.status == PathStatus::Best);
        if before.best(*id, destination).zip(new).is_some_and(|(old, new)| old != new) {
            replaced.insert(Subject::of(nlri));
        }
    }
    replaced
}

/// Whether a destination is one of these, or an aggregate or a default route that may depend on one.
fn follows_any(subjects: &BTreeSet<Subject>, nlri: &Nlri) -> bool {
    let is_within = |subject: &Subject| match (subject, nlri.ip_prefix()) {
        (Subject::Prefix(inner), Some(outer)) => outer.prefix_len() == 0 || outer.contains(inner),
        _ => false,
    };
    subjects.contains(&Subject::of(nlri)) || subjects.iter().any(is_within)
}

/// One feed for the global tables, and one for each VRF.
fn open_feeds(world: &mut World, node: NodeId) -> Vec<(NodeId, Option<String>, FeedId)> {
    world.sim.with_speaker(node, |speaker, _| {
        let vrfs: Vec<_> = speaker.config().vrfs.iter().map(|vrf| Some(vrf.name.clone())).collect();
        let open = |vrf: Option<String>| {
            let mut options = FeedOptions::default();
            options.vrf = vrf.clone();
            (node, vrf, speaker.open_feed(options).expect("the VRF exists"))
        };
        vrfs.into_iter().chain([None]).map(open).collect()
    })
}

/// Reads a feed to its end, and closes it.
fn withdrawals(
    world: &mut World,
    (node, vrf, feed): (NodeId, Option<String>, FeedId),
) -> Vec<(u8, Destination)> {
    let id = world.id(node);
    world.sim.with_speaker(node, |speaker, _| {
        let mut lost = Vec::new();
        while let Some(item) = speaker.poll_feed(feed) {
            if let FeedItem::Withdrawn { family, nlri, .. } = item {
                lost.push((id, (vrf.clone(), family, nlri.key())));
            }
        }
        speaker.close_feed(feed);
        lost
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::check::fixture::at_rest;

    #[test]
    fn a_restart_that_a_peer_does_not_help_is_caught() {
        let mut world = at_rest(
            r#"{
                "routers": [{"id": 1}, {"id": 2, "routes": [{}]}],
                "sessions": [{"ends": [{"router": 1, "restart": "Plain"}, {"router": 2, "restart": "Plain"}]}]
            }"#,
        );
        let step =
            Step { router: 2, act: Act::RestartGracefully { forwarding: true }, ..Step::default() };
        assert_eq!(check(&mut world, &step), Ok(()));

        let unhelpful =
            |config: &mut bgp_rib::Config| config.peers[0].session.graceful_restart = None;
        world.sim.reconfigure(world.node(1), unhelpful).unwrap();
        convergence(&mut world).unwrap();
        let text = check(&mut world, &step).unwrap_err().text;
        assert!(
            text.starts_with("Restart at r2 makes r1 lose ipv4-unicast 100.0.0.0/24"),
            "{text}"
        );
    }
}
