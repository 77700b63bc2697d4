//! A route server whose one export policy names its members, and which hides no path (RFC 7947 §2.3).

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use bgp_fsm::{RemoteAsn, Rng};
use bgp_rib::policy::{
    CommunityKind, Condition, ConditionTemplate, Edit, Filter, PrefixSet, Rule, RuleAction,
    RulePolicy,
};
use bgp_rib::sim::{Host, NodeId, Sim};
use bgp_rib::{Command, Config, Event, PeerConfig, RouteSource, Routes};
use bgp_wire::{Asn, Community, Family, LargeCommunity, Nlri};
use ipnet::IpNet;

use super::lab::*;

fn naming(kind: CommunityKind, pattern: &str) -> Condition {
    Condition::Template(ConditionTemplate::community(kind, [pattern]).unwrap())
}

/// `0:PEER` and `65000:0:PEER` keep a route from that member, and `65000:1:PEER` prepends toward it.
fn control() -> RulePolicy {
    let prepend =
        Rule::new(RuleAction::Continue).when(naming(CommunityKind::Large, "65000:1:$peer-as"));
    RulePolicy::accepting("control")
        .with_rule(
            Rule::reject().named("not to it").when(naming(CommunityKind::Standard, "0:$peer-as")),
        )
        .with_rule(Rule::reject().when(naming(CommunityKind::Large, "65000:0:$peer-as")))
        .with_rule(prepend.then(Edit::PrependFirst(2)))
}

fn member(n: u8) -> PeerConfig {
    with(external(n, &[V4]), |peer| {
        (peer.route_server_client, peer.export) = (true, Some(control().into()));
    })
}

/// The COMMUNITIES attribute with `0:65004`.
fn not_to_4() -> Octets {
    hex("c00804 0000fdec")
}

#[test]
fn client_that_may_not_have_the_best_path_gets_the_second_and_follows_both() {
    let mut lab = Lab::new([2, 3, 4].map(member));
    lab.announce(2, P, &path(&[65002], &[not_to_4()]));
    lab.expect(4, &[]);
    lab.announce(3, P, &path(&[65003, 7, 8], &[]));
    lab.expect(4, &["via 192.0.2.3"]);
    assert!(lab.why(P, 4).contains("not to it"));

    lab.announce(3, P, &path(&[65003, 9], &[]));
    lab.expect(4, &["AS_PATH 65003 9"]);
    // The best path changes, and is still barred.
    lab.announce(2, P, &path(&[65002], &[not_to_4(), hex("800404 00000005")]));
    lab.expect(4, &[]);
    lab.announce(2, P, &path(&[65002], &[]));
    lab.expect(4, &["via 192.0.2.2"]);
    lab.announce(2, P, &path(&[65002], &[not_to_4()]));
    lab.expect(4, &["via 192.0.2.3"]);
    lab.withdraw(3, P);
    lab.expect(4, &["-203.0.113.0/24"]);
}

#[test]
fn client_whose_own_path_is_best_gets_the_best_of_the_others() {
    let mut lab = Lab::new([2, 3].map(member));
    lab.announce(2, P, &path(&[65002], &[]));
    lab.announce(3, P, &path(&[65003, 7], &[]));
    lab.expect(2, &["via 192.0.2.3"]);
}

#[test]
fn reload_that_bars_every_path_withdraws_a_second_choice() {
    let mut lab = Lab::new([2, 3, 4].map(member));
    lab.announce(2, P, &path(&[65002], &[not_to_4()]));
    lab.announce(3, P, &path(&[65003, 7], &[]));
    lab.expect(4, &["via 192.0.2.3"]);
    lab.reload(|config| config.peers[2].export = Some(Filter::Reject));
    lab.expect(4, &["-203.0.113.0/24"]);
}

const MEMBERS: u8 = 6;
const PREFIXES: u8 = 80;

/// Real speakers around a route server. Every other one has an AS of four octets.
struct Exchange {
    sim: Sim,
    server: NodeId,
    members: Vec<NodeId>,
    offers: BTreeMap<(u8, u8), Offer>,
}

/// What one member says of one prefix.
#[derive(Clone, Copy)]
struct Offer {
    length: u8,
    barred: Option<u8>,
    prepended: Option<u8>,
}

fn asn_of(member: u8) -> Asn {
    Asn(u32::from(member) + if member.is_multiple_of(2) { 64_600 } else { 4_200_000_000 })
}

fn numbered(number: u8) -> IpNet {
    IpNet::new_assert(Ipv4Addr::new(100, 0, number, 0).into(), 24)
}

impl Exchange {
    fn new(seed: u64) -> Self {
        let mut sim = Sim::new(seed);
        let host = |last: u8| Host::new(last.to_string()).address(IpNet::new_assert(ip(last), 24));
        let peer = |address: IpAddr| {
            with(PeerConfig::new(address, RemoteAsn::External), |peer| {
                (peer.import, peer.export) = (Some(Filter::Accept), Some(Filter::Accept));
            })
        };
        let mut config = Config::new(Asn(65000), Ipv4Addr::new(192, 0, 2, 1));
        let members = (0..MEMBERS).map(|member| {
            config.peers.push(with(peer(ip(10 + member)), |peer| {
                (peer.route_server_client, peer.export) = (true, Some(control().into()));
            }));
            let own = Config::new(asn_of(member), Ipv4Addr::new(192, 0, 2, 10 + member));
            sim.add_speaker(host(10 + member), own.with_peer(peer(ip(1)))).unwrap()
        });
        let members = members.collect();
        let server = sim.add_speaker(host(1), config).unwrap();
        sim.settle();
        Self { sim, server, members, offers: BTreeMap::new() }
    }

    /// One member announces or withdraws a run of prefixes.
    fn change(&mut self, rng: &mut Rng) {
        let mut below = |limit: u8| rng.below(limit.into()) as u8;
        let (member, first) = (below(MEMBERS), below(PREFIXES));
        let numbers = first..(first + 1 + below(40)).min(PREFIXES);
        let mut routes =
            Routes::new(Family::IPV4_UNICAST, numbers.clone().map(|it| Nlri::from(numbered(it))));
        let node = self.members[usize::from(member)];
        if below(4) == 0 {
            numbers.for_each(|number| _ = self.offers.remove(&(number, member)));
            self.sim.command(node, Command::Withdraw(routes)).unwrap();
            return;
        }
        let [barred, prepended] = [2, 5].map(|odds| (below(odds) == 0).then(|| below(MEMBERS)));
        let offer = Offer { length: below(3), barred, prepended };
        let standard = barred.and_then(|it| u16::try_from(asn_of(it).0).ok());
        let large = [(0, barred.filter(|_| standard.is_none())), (1, prepended)];
        let large = large
            .iter()
            .filter_map(|&(what, to)| Some(LargeCommunity::new(65000, what, asn_of(to?).0)));
        routes.attributes.set_communities(standard.map(|asn| Community::new(0, asn)));
        routes.attributes.set_large_communities(large);
        routes.attributes.prepend_as(Asn(7), offer.length.into());
        self.offers.extend(numbers.map(|number| ((number, member), offer)));
        self.sim.command(node, Command::Announce(routes)).unwrap();
    }

    /// Each member has the shortest path of another's that is not barred, from the lowest router id.
    fn check(&self, is_closed: impl Fn(u8, u8) -> bool) {
        for (member, &node) in (0..).zip(&self.members) {
            let mut query = bgp_rib::RouteQuery::default();
            query.from = Some(ip(1).into());
            let received =
                self.sim.speaker(node).routes(&query).unwrap().into_iter().map(|route| {
                    assert!(matches!(route.source, RouteSource::Peer { .. }));
                    let path = route.attributes.view().as_path();
                    (
                        route.nlri.ip_prefix().unwrap(),
                        (path.neighbor().unwrap(), path.length() as u8),
                    )
                });
            let expected =
                (0..PREFIXES).filter(|&it| !is_closed(member, it)).filter_map(|number| {
                    let offers = self.offers.range((number, 0)..(number + 1, 0));
                    let permitted = offers
                        .filter(|((_, from), it)| *from != member && it.barred != Some(member));
                    let ((_, from), offer) =
                        permitted.min_by_key(|((_, from), it)| (it.length, *from))?;
                    let extra = if offer.prepended == Some(member) { 2 } else { 0 };
                    Some((numbered(number), (asn_of(*from), 1 + offer.length + extra)))
                });
            assert_eq!(
                BTreeMap::from_iter(received),
                BTreeMap::from_iter(expected),
                "member {member}"
            );
        }
    }
}

#[test]
fn each_member_has_the_best_path_that_it_may_have_through_churn_resets_and_reloads() {
    for seed in 0..12 {
        let (mut exchange, mut rng) = (Exchange::new(seed), Rng::new(seed));
        let mut closed = None;
        for round in 0..10 {
            (0..1 + rng.below(8)).for_each(|_| exchange.change(&mut rng));
            let (server, chosen) = (exchange.server, rng.below(MEMBERS.into()) as u8);
            match round % 5 {
                1 => exchange.sim.reset(server, exchange.members[usize::from(chosen)]),
                2 => {
                    _ = exchange.sim.command(server, Command::resend(ip(10 + chosen).into(), None))
                }
                3 if closed.is_none() => {
                    // From now on one member's policy reads the prefix too.
                    let low: PrefixSet =
                        ["100.0.0.0/19 le 24".parse().unwrap()].into_iter().collect();
                    let policy = control()
                        .with_rule(Rule::reject().when(Condition::Prefix(vec![low.into()])));
                    let change = |config: &mut Config| {
                        config.peers[usize::from(chosen)].export = Some(policy.into())
                    };
                    exchange.sim.reconfigure(server, change).unwrap();
                    closed = Some(chosen);
                }
                _ => {}
            }
            exchange.sim.run_for(std::time::Duration::from_secs(40));
            exchange.check(|member, number| closed == Some(member) && number < 32);
        }
    }
}

#[test]
fn log_says_once_a_session_is_up_that_a_community_cannot_hold_the_peers_as() {
    let exchange = Exchange::new(0);
    let notices = exchange.sim.events(exchange.server).filter_map(|event| match event {
        Event::Notice { text, .. } => Some(text),
        _ => None,
    });
    let notices: Vec<_> = notices.collect();
    assert_eq!(notices.len(), usize::from(MEMBERS / 2));
    assert!(
        notices.iter().any(|it| it.starts_with("AS 4200000001 does not fit in 0:$peer-as")),
        "{notices:?}"
    );
}
