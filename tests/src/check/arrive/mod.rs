//! Packets arrive: where the links and the policies leave a way, every branch of a packet's walk
//! through the forwarding tables ends at its destination. Where they leave none, it does not loop.
//!
//! This checker knows nothing of next hops, of the decision, or of what a speaker has been told.

mod ways;

use bgp_rib::Way;
use bgp_rib::sim::{Fate, Hop, Protocol, Walk};

use super::Checked;
use crate::Coverage;
use crate::links::{State, Target, Topology, Version, World};
use ways::Ways;

const CHECKER: &str = "arrive";

pub(crate) fn check(world: &mut World) -> Checked {
    let mut coverage = std::mem::take(&mut world.coverage);
    let World { sim, topology, state, .. } = &*world;
    let ways = Ways::new(topology, state);
    // A host whose speaker has died forwards by old routes. The interior protocol goes on leading
    // its domain's traffic through it, which no speaker can help.
    let is_lost = |hop: &Hop| {
        let router = topology.routers[hop.node.index()].id;
        !state.is_running(router) && topology.domain_members(router).count() > 1
    };
    for version in Version::BOTH {
        for target in targets(topology, state, version) {
            let address = topology.address(target, version).addr();
            let connected = ways.sources(target, version);
            for router in topology.routers.iter().filter(|router| state.is_running(router.id)) {
                let walk = sim.walk(world.node(router.id), address);
                if walk.hops().iter().any(is_lost) {
                    continue;
                }
                let (from, now) = (router.id, sim.now());
                let loops = walk.hops().iter().any(|hop| matches!(hop.fate, Fate::Loop(_)));
                ensure!(!loops, "packets from r{from} to {address} loop at {now}:\n{walk}");
                ensure!(
                    walk.arrives() || !connected.contains(&from),
                    "packets from r{from} to {address} have a way, and are lost at {now}:\n{walk}"
                );
                note_walk(&mut coverage, &walk, connected.contains(&from));
            }
        }
    }
    for node in sim.nodes().filter(|node| sim.is_running(*node)) {
        if sim.speaker(node).next_hops().iter().any(|hop| hop.recursive && hop.cost.is_some()) {
            coverage.note("a next hop resolves through BGP");
        }
    }
    world.coverage = coverage;
    Ok(())
}

fn targets<'a>(topology: &'a Topology, state: &State, version: Version) -> Vec<Target<'a>> {
    let routers = topology.routers.iter().map(|router| router.id);
    let mut targets: Vec<_> =
        routers.flat_map(|id| [Target::Site(id), Target::Loopback(id)]).collect();
    let firsts =
        topology.routers.iter().filter(|router| topology.domain(router.id).id == router.id);
    targets.extend(firsts.map(|router| Target::Vacant(router.id)));
    targets.push(Target::Anycast);
    // A subnet is announced as a whole, so nothing is promised for one that is damaged.
    for link in topology.links.iter().filter(|link| link.is_numbered(version)) {
        if link.routers().all(|router| state.is_intact(link, router)) {
            targets.extend(link.routers().map(|router| Target::OnLink(link, router)));
        }
    }
    targets
}

fn note_walk(coverage: &mut Coverage, walk: &Walk, must_arrive: bool) {
    for (index, hop) in walk.hops().iter().enumerate() {
        let Some(route) = &hop.route else { continue };
        if let Fate::Discarded(_) = hop.fate {
            coverage.note("walk: is discarded");
        }
        let (Way::Legs(legs), Protocol::Bgp, true) = (&route.way, route.protocol, must_arrive)
        else {
            continue;
        };
        if walk.hops()[..index].iter().any(|earlier| earlier.node == hop.node) {
            coverage.note("walk: branches by ECMP");
        }
        if route.prefix.addr().is_ipv4() && legs[0].gateway.is_some_and(|via| via.is_ipv6()) {
            coverage.note("walk: IPv4 takes an IPv6 gateway");
        }
        if hop.depth >= 3 {
            coverage.note("walk: crosses four links");
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::{LinkScenario, Play};

    /// r1 reaches r2 directly, and by way of r3. Then the direct link fails.
    fn triangle(r1: &str, addressing: &str, act: &str) -> Option<String> {
        let link = |id, a, b| {
            format!(
                r#"{{"id": {id}, "addressing": "{addressing}",
                    "ends": [{{"router": {a}}}, {{"router": {b}}}]}}"#
            )
        };
        let links = [link(1, 1, 2), link(2, 1, 3), link(3, 2, 3)].join(",");
        let json = format!(
            r#"{{"topology": {{"routers": [{r1}, {{"id": 2}}, {{"id": 3}}], "links": [{links}]}},
                "steps": [{{"router": 1, "link": 1, "act": "{act}"}}]}}"#
        );
        let scenario: LinkScenario = serde_json::from_str(&json).unwrap();
        scenario.play(false).violation.map(|violation| violation.to_string())
    }

    #[test]
    fn link_local_next_hop_that_outlives_its_link_is_caught() {
        // A speaker that hears nothing of carrier keeps both the next hop and the session.
        let blind = r#"{"id": 1, "hides_carrier": true}"#;
        let violation = triangle(blind, "Unnumbered", "LoseCarrier").unwrap();
        assert!(violation.starts_with("[arrive] packets from r1 to 10.2.2.1 have a way"));
        assert!(violation.ends_with("via fe80::2 dev e1: lost on a cut link\n"), "{violation}");
        // It breaks no rule where nobody could see the cut.
        assert_eq!(triangle(blind, "Unnumbered", "CutSilently"), None);
    }

    #[test]
    fn tracking_or_fast_failover_alone_moves_the_packets_at_once() {
        for r1 in [r#"{"id": 1, "no_fast_failover": true}"#, r#"{"id": 1, "untracked": true}"#] {
            for addressing in ["Unnumbered", "DualStack", "Ipv4", "Ipv6"] {
                assert_eq!(triangle(r1, addressing, "LoseCarrier"), None, "{r1} {addressing}");
            }
        }
    }
}
