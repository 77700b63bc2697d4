//! An optimisation changes nothing: the same network ends with the same wanted routes with and without
//! route target constraint, multisession and shared encoding. This checker knows no rule of BGP.

use std::collections::BTreeMap;

use bgp_rib::PathStatus;
use bgp_wire::RtMembership;

use super::Checked;
use super::export::asks_for;
use super::tables::{Path, Tables, whole};
use crate::Coverage;
use crate::scenario::{End, Grouping, Network};
use crate::world::{Destination, World};

const CHECKER: &str = "optimisation";

pub(super) fn check(world: &World, tables: &Tables, coverage: &mut Coverage) -> Checked {
    without_constraint(world, tables, coverage)?;
    // Neither of these may change any table, so one more run does for both.
    let mut ends = world.network.sessions.iter().flat_map(|session| &session.ends);
    if ends.any(|end| end.multisession != Grouping::SingleSession) {
        coverage.note("optimisation: compared with multisession off");
    }
    let difference = tables.differ_from(world.twin(plainest), whole);
    ensure!(
        difference.is_none(),
        "against the run without multisession and shared encoding, {}",
        difference.unwrap_or_default()
    );
    Ok(())
}

fn plainest(network: &mut Network) {
    network.unshared = true;
    // With multisession, a speaker asks for the routes of a VPN family that may yet come up.
    let differs = |end: &End| end.extra_families.iter().any(|family| family.is_vpn());
    for session in network.sessions.iter_mut().filter(|session| !session.ends.iter().any(differs)) {
        session.ends.iter_mut().for_each(|end| end.multisession = Grouping::SingleSession);
    }
}

/// A router wants what its VRFs import, and what its operator's memberships ask for. The way that such
/// a route takes may differ, but not where it began, its targets, or the label that it ends with.
fn without_constraint(world: &World, tables: &Tables, coverage: &mut Coverage) -> Checked {
    if !world.network.is_backbone() || world.irregular {
        return Ok(());
    }
    let twin = world.twin(|network| {
        for session in &mut network.sessions {
            session.families.retain(|family| !family.is_rtc());
            for end in &mut session.ends {
                (end.extra_families, end.multisession) = Default::default();
            }
        }
    });
    let judged = world.speakers().into_iter().map(|node| (world.id(node), node));
    let judged = judged.filter(|(id, _)| !world.network.confines_memberships(*id));
    let asked: BTreeMap<_, _> = judged.map(|(id, node)| (id, world.memberships(node))).collect();
    let wanted = |id, (vrf, family, _): &Destination, path: &Path| {
        let asks = |(rtc, membership): &(bgp_wire::Family, RtMembership)| {
            rtc.afi == family.afi && asks_for(membership, &path.attributes)
        };
        let asked = asked.get(&id)?;
        let is_wanted = match path.status {
            PathStatus::Rejected(_) => false,
            PathStatus::Best if family.is_vpn() => asked.iter().any(asks),
            _ => vrf.is_some(),
        };
        let view = path.attributes.view();
        is_wanted.then(|| {
            let origin: Vec<_> = view.large_communities().collect();
            (path.nlri.clone(), origin, view.route_targets().collect::<Vec<_>>())
        })
    };
    let is_imported = |path: &Path| path.copied_from.is_some() && path.next_hop.is_some();
    if tables.0.iter().any(|((_, (vrf, ..)), paths)| vrf.is_some() && paths.iter().any(is_imported))
    {
        coverage.note("optimisation: imports compared with RTC off");
    }
    let difference = tables.differ_from(twin, wanted);
    ensure!(
        difference.is_none(),
        "against the run without RTC, {}",
        difference.unwrap_or_default()
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use bgp_rib::policy::{Condition, Rule, RulePolicy};
    use bgp_wire::Family;

    use super::*;
    use crate::check::fixture::{at_rest, pair};

    fn verdict(world: &mut World) -> String {
        world.sim.settle();
        check(world, &Tables::of(world), &mut Coverage::default()).unwrap_err().text
    }

    #[test]
    fn a_membership_that_is_lost_on_its_way_is_caught() {
        let mut world = at_rest(
            r#"{
                "routers": [
                    {"id": 1, "vrfs": [{"id": 1, "import": [0]}]},
                    {"id": 2, "vrfs": [{"id": 1, "export": [0]}], "routes": [{"vrf": 1}]}
                ],
                "sessions": [{"ends": [{"router": 1}, {"router": 2}], "families": ["ipv4-vpn", "ipv4-rtc"]}]
            }"#,
        );
        let rule = Rule::reject().when(Condition::Family([Family::IPV4_RTC].into()));
        let lossy = RulePolicy::accepting("lossy").with_rule(rule).into();
        world.sim.reconfigure(world.node(1), |it| it.peers[0].export = Some(lossy)).unwrap();
        let text = verdict(&mut world);
        assert!(text.starts_with("against the run without RTC, r1, VRF Some"), "{text}");
    }

    #[test]
    fn a_route_that_only_a_plainer_run_has_is_caught() {
        let mut world = pair();
        world.sim.reconfigure(world.node(2), |config| config.routes.clear()).unwrap();
        let text = verdict(&mut world);
        assert!(text.starts_with("against the run without multisession and shared"), "{text}");
    }
}
