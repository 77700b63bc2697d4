//! Route target constraint must lose no route that flows without it, also across AS borders.

use bgp_fsm::{Confederation, RemoteAsn};
use bgp_rib::policy::{Edit, Filter, Rule, RulePolicy};
use bgp_rib::sim::Sim;
use bgp_rib::{AllowOwnAs, Config, PeerConfig, RouteQuery, Routes};
use bgp_wire::{Asn, Community, Family};

use super::lab::*;
use super::vpn::vrf;

const RTC: Family = Family::IPV4_RTC;
const RTC6: Family = Family::IPV6_RTC;

/// Router `n` has the address and the identifier 192.0.2.`n`, and its place in the list is `n - 1`.
struct Network(Vec<Config>);

impl Network {
    fn new(ases: &[u32]) -> Self {
        Self(
            (1..).zip(ases).map(|(n, &asn)| Config::new(Asn(asn), [192, 0, 2, n].into())).collect(),
        )
    }

    /// Joins two routers for `ipv6-vpn` and `more`, with every route accepted. Returns `a`'s end.
    fn join(&mut self, a: u8, b: u8, more: &[Family]) -> &mut PeerConfig {
        for (own, other) in [(b, a), (a, b)] {
            let mut peer = PeerConfig::new(ip(other), RemoteAsn::Exact(self.router(other).asn));
            peer.session.families = more.iter().copied().chain([VPN6]).collect();
            (peer.import, peer.export) = (Some(Filter::Accept), Some(Filter::Accept));
            self.router(own).peers.push(peer);
        }
        self.router(a).peers.last_mut().unwrap()
    }

    fn router(&mut self, n: u8) -> &mut Config {
        &mut self.0[usize::from(n) - 1]
    }

    /// Gives a router a VRF with the route 2001:db8:`n`::/48, which uses the target 65000:`target`.
    fn site(&mut self, n: u8, target: u32) {
        let rd = format!("1:{n}").parse().unwrap();
        self.router(n)
            .vrfs
            .push(with(vrf("red", target), |vrf| (vrf.rd, vrf.families) = (rd, [V6].into())));
        let own = Routes::unicast(format!("2001:db8:{n}::/48").parse().unwrap());
        self.router(n).routes.push(with(own, |own| own.vrf = Some("red".into())));
    }

    /// For each of these routers, the sites whose routes its VRF ends with. No seed may differ.
    fn sites_seen_by(&self, routers: &[u8]) -> Vec<String> {
        let run = |seed| {
            let mut sim = Sim::new(seed);
            let nodes: Vec<_> = (1..)
                .zip(&self.0)
                .map(|(n, it)| sim.add_speaker(format!("r{n}"), it.clone()).unwrap())
                .collect();
            sim.settle();
            let query = with(RouteQuery::default(), |query| query.vrf = Some("red".into()));
            let sites = |&n: &u8| -> String {
                let routes = sim.speaker(nodes[usize::from(n) - 1]).routes(&query).unwrap();
                routes
                    .iter()
                    .map(|route| {
                        route.nlri.to_string().replace("2001:db8:", "").replace("::/48", "")
                    })
                    .collect()
            };
            routers.iter().map(sites).collect::<Vec<_>>()
        };
        (1..4).for_each(|seed| assert_eq!(run(seed), run(0)));
        run(0)
    }
}

fn rewriting(target: u32) -> Option<Filter> {
    let rule = Rule::accept()
        .then(Edit::RemoveCommunities(vec![
            bgp_rib::policy::CommunityPattern::parse(
                bgp_rib::policy::CommunityKind::RouteTarget,
                "*",
            )
            .unwrap(),
        ]))
        .then(Edit::AddRouteTargets(vec![format!("65000:{target}").parse().unwrap()]));
    Some(RulePolicy::accepting("rewrite").with_rule(rule).into())
}

#[test]
fn transit_as_asks_a_dual_homed_neighbour_on_behalf_of_another() {
    // Outside: the family of the routes' own AFI, the same as inside, or none at all.
    for (outside, add_path) in [(&[RTC6][..], false), (&[RTC6], true), (&[RTC], false)] {
        // A reflector, three border routers, and then the two neighbours.
        let mut network = Network::new(&[100, 100, 100, 100, 200, 300]);
        (2..=4).for_each(|n| network.join(1, n, &[RTC]).route_reflector_client = true);
        [(2, 5), (3, 5), (4, 6)].into_iter().for_each(|(a, b)| _ = network.join(a, b, outside));
        [5, 6].into_iter().for_each(|n| network.site(n, 1));
        for session in network
            .0
            .iter_mut()
            .flat_map(|it| &mut it.peers)
            .map(|it| &mut it.session)
            .filter(|_| add_path)
        {
            (session.add_path_send, session.add_path_receive) =
                (session.families.clone(), session.families.clone());
        }
        assert_eq!(network.sites_seen_by(&[5, 6]), ["56", "56"], "{outside:?}");
    }
}

#[test]
fn default_membership_of_a_dual_homed_neighbour_does_not_hide_anothers() {
    let mut network = Network::new(&[100, 100, 100, 100, 200, 300]);
    (2..=4).for_each(|n| network.join(1, n, &[RTC]).route_reflector_client = true);
    [2, 3].into_iter().for_each(|n| network.join(5, n, &[RTC]).default_membership = true);
    network.join(4, 6, &[]);
    [(5, 1), (6, 2)].into_iter().for_each(|(n, target)| network.site(n, target));
    network.router(6).vrfs[0].import_targets = vrf("red", 1).export_targets;
    assert_eq!(network.sites_seen_by(&[6]), ["56"]);
}

#[test]
fn sites_that_share_an_as_hear_of_each_other_through_a_hub_that_strips_it() {
    let mut network = Network::new(&[100, 65001, 65001]);
    for n in [2, 3] {
        network.join(1, n, &[RTC]).export = editing(Edit::RemovePrivateAs);
        network.site(n, 1);
    }
    assert_eq!(network.sites_seen_by(&[2, 3]), ["23", "23"]);
}

#[test]
fn route_flows_where_a_border_rewrites_its_target_on_export_or_on_import() {
    for on_export in [true, false] {
        // An edge and a border router in each of two ASes.
        let mut network = Network::new(&[100, 100, 200, 200]);
        [(1, 2), (3, 4)].into_iter().for_each(|(a, b)| _ = network.join(a, b, &[RTC]));
        match on_export {
            true => network.join(2, 3, &[RTC]).export = rewriting(9),
            false => network.join(3, 2, &[RTC]).import = rewriting(9),
        }
        [(1, 1), (4, 9)].into_iter().for_each(|(n, target)| network.site(n, target));
        assert_eq!(network.sites_seen_by(&[4]), ["14"]);
    }
}

#[test]
fn membership_that_must_stay_home_does_not_hide_one_that_need_not() {
    // The external peer is on the reflector itself, or on another of its clients.
    for border in [1, 4] {
        let mut network = Network::new(&[100, 100, 100, 100, 200]);
        (2..=4).for_each(|n| network.join(1, n, &[RTC]).route_reflector_client = true);
        network.join(border, 5, &[RTC]);
        network.router(2).peers[0].export =
            editing(Edit::AddCommunities(vec![Community::NO_EXPORT]));
        [2, 3, 5].into_iter().for_each(|n| network.site(n, 1));
        assert_eq!(network.sites_seen_by(&[3]), ["235"]);
    }
}

#[test]
fn sites_that_share_an_as_exchange_memberships_with_allow_own_as_or_as_override() {
    for (allowed, as_override, seen) in [
        (AllowOwnAs::Times(0), false, ["2", "3"]),
        (AllowOwnAs::Times(1), false, ["23", "23"]),
        (AllowOwnAs::Origin, false, ["23", "23"]),
        (AllowOwnAs::Times(0), true, ["23", "23"]),
    ] {
        let mut network = Network::new(&[1, 65002, 65002]);
        for n in [2, 3] {
            network.join(1, n, &[RTC]).as_override = as_override;
            network.router(n).peers[0].allow_own_as = allowed;
            network.site(n, 1);
        }
        assert_eq!(network.sites_seen_by(&[2, 3]), seen);
    }
}

#[test]
fn memberships_cross_the_members_of_a_confederation_and_its_border() {
    let mut network = Network::new(&[65001, 65002, 65003, 65004, 5]);
    for (a, b) in [(1, 2), (2, 3), (3, 1), (3, 4), (5, 2)] {
        network.join(a, b, &[RTC]);
    }
    let confederation = Confederation::new(Asn(100), (65001..=65004).map(Asn));
    (1..=4).for_each(|n| network.router(n).confederation = Some(confederation.clone()));
    network.router(5).peers[0].session.remote_asn = Asn(100).into();
    [(1, 1), (3, 2), (4, 1), (5, 1)].into_iter().for_each(|(n, target)| network.site(n, target));
    assert_eq!(network.sites_seen_by(&[1, 3, 4, 5]), ["145", "3", "145", "145"]);
}
