//! Routes move between a speaker's tables exactly as its VRFs (RFC 4364 §4.3) and its
//! redistribution rules say.

use bgp_rib::policy::{Decision, Filter, PolicyRoute};
use bgp_rib::{RouteView, VrfConfig};
use bgp_wire::{
    Asn, AttributesBuf, Family, Label, NextHop, Nlri, RouteDistinguisher, Safi, attr_code,
};

use super::best_path::select;
use super::snapshot::{is_eligible, is_from_peer};
use super::{Checked, Snapshot};
use crate::Coverage;

const CHECKER: &str = "copies";

#[derive(Debug)]
struct Copy<'a> {
    vrf: Option<&'a str>,
    family: Family,
    nlri: Nlri,
    next_hop: Option<NextHop>,
    attributes: AttributesBuf,
    from: Family,
}

pub(super) fn check(snapshot: &Snapshot<'_>, coverage: &mut Coverage) -> Checked {
    let name = snapshot.name;
    // Each entry lists the copies that are equally right.
    let mut expected: Vec<Vec<Copy<'_>>> = Vec::new();
    let config = snapshot.config;
    for ((vrf, family, _), paths) in &snapshot.paths {
        let winners = |wanted: &dyn Fn(&RouteView) -> bool| {
            select(
                snapshot,
                paths.iter().filter(|path| is_eligible(path) && wanted(path)).collect(),
            )
            .0
            .into_iter()
        };
        let original =
            |path: &RouteView| path.copied_from.is_none_or(|from| from.is_vpn() != family.is_vpn());
        for own in config.vrfs.iter().filter(|own| Some(&own.name) == vrf.as_ref()) {
            let best = winners(&|_| true).filter(|path| path.copied_from.is_none());
            let best = best.filter(|path| passes(&own.export, path));
            let best = best.filter(|path| super::aggregates::suppressor(snapshot, path).is_none());
            expected.push(best.map(|path| exported(own, path)).collect());
        }
        for importer in config.vrfs.iter().filter(|importer| imports(importer, *family)) {
            let matches = |path: &RouteView| {
                let echo = path.copied_from.is_some_and(|from| !from.is_vpn())
                    && path.nlri.rd() == Some(importer.rd);
                !echo
                    && passes(&importer.import, path)
                    && path
                        .attributes
                        .view()
                        .route_targets()
                        .any(|target| importer.import_targets.contains(&target))
            };
            expected.push(winners(&matches).map(|path| imported(importer, path)).collect());
        }
        for rule in config.redistribute.iter().filter(|rule| vrf.is_none() && rule.from == *family)
        {
            expected.push(
                winners(&original)
                    .map(|path| copy(path, rule.to, path.nlri.rd(), rule.label))
                    .collect(),
            );
        }
    }
    expected.retain(|choices| !choices.is_empty());

    for choices in &expected {
        let first = &choices[0];
        let held =
            snapshot.paths.get(&(first.vrf.map(str::to_owned), first.family, first.nlri.key()));
        let found = held.into_iter().flatten().any(|path| choices.iter().any(|copy| copy.is(path)));
        ensure!(found, "{name} lacks {first:?}\n  among {held:?}");
        coverage.note(match (first.vrf, first.from.is_vpn() == first.family.is_vpn()) {
            (Some(_), _) => "copy: into a VRF",
            (None, false) => "copy: out of a VRF",
            (None, true) => "copy: redistributed",
        });
    }
    let copies =
        || snapshot.all_paths().filter(|path| path.copied_from.is_some() && !path.family.is_rtc());
    let surplus = || copies().find(|path| !expected.iter().flatten().any(|copy| copy.is(path)));
    ensure!(copies().count() == expected.len(), "{name} has a copy too many: {:?}", surplus());
    Ok(())
}

impl Copy<'_> {
    fn is(&self, path: &RouteView) -> bool {
        (path.vrf.as_deref(), path.family, path.nlri.clone())
            == (self.vrf, self.family, self.nlri.clone())
            && (path.next_hop, path.copied_from) == (self.next_hop, Some(self.from))
            && path.attributes == self.attributes
    }
}

/// The policies of a scenario's VRFs change nothing, and read only communities and the state that
/// `rpki` has checked.
fn passes(policy: &Filter, path: &RouteView) -> bool {
    let mut attributes = path.attributes.clone();
    let mut route =
        PolicyRoute::new(path.family, &path.nlri, &mut attributes, None, Asn(0), Asn(0));
    route.assume_states(path.rpki.unwrap_or(bgp_rib::OriginState::NotFound), None);
    policy.apply(&mut route) == Decision::Accept
}

/// The family of a VRF for that of a VPN, and the other way round.
fn counterpart(family: Family) -> Option<Family> {
    let pairs = [(Safi::UNICAST, Safi::VPN), (Safi::MULTICAST, Safi::VPN_MULTICAST)];
    let mut both_ways = pairs.into_iter().flat_map(|(plain, vpn)| [(plain, vpn), (vpn, plain)]);
    both_ways.find(|(from, _)| *from == family.safi).map(|(_, to)| Family::new(family.afi, to))
}

fn imports(vrf: &VrfConfig, family: Family) -> bool {
    family.is_vpn() && counterpart(family).is_some_and(|plain| vrf.families.contains(plain))
}

fn copy(
    path: &RouteView,
    family: Family,
    rd: Option<RouteDistinguisher>,
    label: Label,
) -> Copy<'static> {
    let prefix = path.nlri.ip_prefix().expect("only IP families are copied");
    let nlri =
        Nlri::from_parts(family, prefix, rd, Some(label.into())).expect("every part is there");
    Copy {
        vrf: None,
        family,
        nlri,
        next_hop: None,
        attributes: path.attributes.clone(),
        from: path.family,
    }
}

fn exported(vrf: &VrfConfig, path: &RouteView) -> Copy<'static> {
    let mut copy =
        copy(path, counterpart(path.family).expect("a VRF carries it"), Some(vrf.rd), vrf.label);
    copy.next_hop = path.next_hop.filter(|_| !is_from_peer(path));
    copy.attributes.set_route_targets(vrf.export_targets.iter().copied());
    copy.attributes.remove(attr_code::ORIGINATOR_ID);
    copy.attributes.remove(attr_code::CLUSTER_LIST);
    copy
}

fn imported<'a>(vrf: &'a VrfConfig, path: &RouteView) -> Copy<'a> {
    let plain = counterpart(path.family).expect("the VRF imports it");
    Copy { vrf: Some(&vrf.name), next_hop: path.next_hop, ..copy(path, plain, None, vrf.label) }
}
