//! No route outlives its session, except as stale for as long as graceful restart allows.

use std::time::Duration;

use bgp_fsm::Time;
use bgp_rib::sim::NodeId;
use bgp_rib::{FamilyStatus, PeerStatus};
use bgp_wire::{Capability, Family};

use super::Checked;
use crate::world::{Flow, World};

const CHECKER: &str = "stale";

/// Flushing is sliced work, and a host may be slow.
const GRACE: Duration = Duration::from_secs(1);

/// The `stale_time` of every scenario, or the default where graceful restart is off.
const STALE_TIME: Duration = Duration::from_secs(20);
const REFRESH_TIME: Duration = Duration::from_secs(180);

pub(super) fn check(world: &World, node: NodeId, peers: &[PeerStatus]) -> Checked {
    let now = world.sim.now();
    for (other, name) in world.peers(node) {
        let status = peers.iter().filter(|status| status.address == name);
        for &FamilyStatus { family, received, stale, .. } in
            status.flat_map(|status| &status.families)
        {
            let mut sessions = world
                .wire
                .sessions(node, other)
                .filter(|flow| flow.terms().families.contains(family));
            let (latest, before) = (sessions.next(), sessions.next());
            let (count, until) = match latest {
                None => (received, None),
                Some(flow) if flow.closed.is_some() => (received, kept_until(flow, family)),
                Some(flow) => (stale, stale_until(flow, before, family)),
            };
            ensure!(
                count == 0 || until.is_some_and(|until| now <= until + GRACE),
                "at {now}, {} still has {count} old {family} path(s) from {name}, due to go at {until:?}",
                world.sim.name(node),
            );
        }
    }
    Ok(())
}

/// For a session that has ended. Memberships on a connection of their own stay until it is back.
fn kept_until(flow: &Flow, family: Family) -> Option<Time> {
    if family.is_rtc() && flow.terms().both_offer(Capability::MULTISESSION) {
        return Some(Time::from_micros(u64::MAX));
    }
    let notification = flow.sent_notification.as_ref().or(flow.read_notification.as_ref());
    let hard = notification.is_some_and(|notification| notification.is_hard_reset());
    let time = flow.terms().restart_time(family, notification.is_some()).filter(|_| !hard);
    Some(flow.closed? + time.unwrap_or_default())
}

/// For a session that is up: RFC 4724 §4.2 and RFC 7313 §4.
fn stale_until(flow: &Flow, before: Option<&Flow>, family: Family) -> Option<Time> {
    let (up, end) = (flow.established?, flow.read_end.get(&family).copied());
    if let Some(&begin) = flow.read_begin.get(&family) {
        return Some(end.unwrap_or(begin + REFRESH_TIME));
    }
    let split = family.is_rtc()
        && before.is_some_and(|old| old.terms().both_offer(Capability::MULTISESSION));
    if split {
        return Some(end.unwrap_or(up + REFRESH_TIME));
    }
    let kept = up <= kept_until(before?, family)? + GRACE && flow.terms().kept_forwarding(family);
    Some(if kept { (up + STALE_TIME).min(end.unwrap_or(up + STALE_TIME)) } else { up })
}
