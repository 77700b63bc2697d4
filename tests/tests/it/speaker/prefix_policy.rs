//! Policies that read the prefix. The speaker runs them once for each class of destinations, and must
//! end as a plain interpreter does that runs them for each route.

use std::collections::BTreeMap;
use std::time::Duration;

use bgp_fsm::Rng;
use bgp_rib::policy::{
    CommunityKind, Condition, ConditionTemplate, Decision, Edit, Filter, PolicyRoute, PrefixRange,
    Rule, RuleAction, RulePolicy,
};
use bgp_rib::sim::{Host, NodeId, Sim};
use bgp_rib::{Command, Config, PeerConfig, RouteQuery, Routes};
use bgp_wire::{Asn, AttributesBuf, Community, Nlri};
use ipnet::IpNet;

use super::lab::*;

/// Peers 3 and 4 share their policy, and peer 5 has one of its own.
const RECEIVERS: [u8; 3] = [3, 4, 5];

type Table = BTreeMap<Nlri, Vec<Community>>;

fn prefix(rng: &mut Rng, shortest: u8) -> IpNet {
    let address = [100, 0, rng.below(16) as u8, rng.next_u64() as u8];
    IpNet::new_assert(address.into(), shortest + rng.below(4) as u8).trunc()
}

fn policy(rng: &mut Rng) -> Filter {
    let not_to_peer =
        ConditionTemplate::community(CommunityKind::Standard, ["0:$peer-as"]).unwrap();
    // One policy in eight has more tests than a class has bits.
    let count = if rng.below(8) == 0 { 70 } else { 1 + rng.below(5) as u16 };
    let rule = |number| {
        let range = |_| PrefixRange::new(prefix(rng, 21), 24..=24 + rng.below(4) as u8).unwrap();
        let within = Condition::Prefix(vec![std::sync::Arc::new((0..2).map(range).collect())]);
        let tag = Edit::AddCommunities(vec![Community::new(1, number)]);
        match rng.below(6 + u64::from(count)) {
            0 => Rule::reject().when(within),
            1 => Rule::reject().when(within).when(Condition::Template(not_to_peer.clone())),
            2 => Rule::accept().when(within).then(tag),
            3 => Rule::new(RuleAction::Continue).when(Condition::Not(within.into())).then(tag),
            _ => Rule::new(RuleAction::Continue).when(within).then(tag),
        }
    };
    (0..count).map(rule).fold(RulePolicy::accepting("random"), RulePolicy::with_rule).into()
}

fn set_policies(config: &mut Config, rng: &mut Rng) {
    let (shared, own) = (policy(rng), policy(rng));
    config.peers[0].import = Some(policy(rng));
    for (peer, export) in config.peers[1..].iter_mut().zip([&shared, &shared, &own]) {
        peer.export = Some(export.clone());
    }
}

fn interpret(filter: &Option<Filter>, peer: u8, table: &Table) -> Table {
    let run = |(nlri, communities): (&Nlri, &Vec<Community>)| {
        let mut attributes = AttributesBuf::new();
        attributes.set_communities(communities.iter().copied());
        let asn = Asn(65000 + u32::from(peer));
        let mut route = PolicyRoute::new(V4, nlri, &mut attributes, None, Asn(65000), asn);
        let is_accepted = filter.as_ref().unwrap().apply(&mut route) == Decision::Accept;
        is_accepted.then(|| (nlri.clone(), attributes.view().communities().collect()))
    };
    table.iter().filter_map(run).collect()
}

fn table(sim: &Sim, node: NodeId) -> Table {
    let routes = sim.speaker(node).routes(&RouteQuery::default()).unwrap().into_iter();
    routes.map(|route| (route.nlri, route.attributes.view().communities().collect())).collect()
}

#[test]
fn every_peer_ends_with_what_the_interpreter_gives_route_by_route() {
    for seed in 0..16 {
        let (mut sim, mut rng) = (Sim::new(seed), Rng::new(seed));
        let mut hub = config([2, 3, 4, 5].map(|n| external(n, &[V4])));
        set_policies(&mut hub, &mut rng);
        let hub = sim.add_speaker(Host::new("hub").address(ip(1)), hub).unwrap();
        let [feeder, receivers @ ..] = [2, 3, 4, 5].map(|n| {
            let peer = with(PeerConfig::new(ip(1), Asn(65000).into()), |peer| {
                (peer.import, peer.export) = (Some(Filter::Accept), Some(Filter::Accept))
            });
            let config = Config::new(Asn(65000 + u32::from(n)), [10, 0, 0, n].into());
            sim.add_speaker(Host::new(n.to_string()).address(ip(n)), config.with_peer(peer))
                .unwrap()
        });
        for round in 0..3 {
            for barred in 65003..65007 {
                let mut routes = Routes::new(V4, (0..40).map(|_| prefix(&mut rng, 24).into()));
                routes.attributes.set_communities([Community::new(barred / 65006, barred)]);
                sim.command(feeder, Command::Announce(routes)).unwrap();
            }
            if round == 2 {
                sim.reconfigure(hub, |config| set_policies(config, &mut rng)).unwrap();
            }
            sim.run_for(Duration::from_secs(40));
            let peers = &sim.speaker(hub).config().peers;
            let accepted = interpret(&peers[0].import, 2, &table(&sim, feeder));
            assert_eq!(table(&sim, hub), accepted, "seed {seed}, round {round}");
            assert!(!accepted.is_empty());
            for ((n, node), peer) in RECEIVERS.into_iter().zip(receivers).zip(&peers[1..]) {
                let expected = interpret(&peer.export, n, &accepted);
                assert_eq!(table(&sim, node), expected, "seed {seed}, round {round}, peer {n}");
            }
        }
    }
}

#[test]
fn destinations_of_one_class_share_an_update_however_they_are_mixed() {
    let numbered = |n: u8| IpNet::new_assert([100, 0, n, 0].into(), 24);
    let even = (0..200).step_by(2).filter_map(|n| PrefixRange::new(numbered(n), 24..=24));
    let rule = Rule::accept().when(Condition::Prefix(vec![std::sync::Arc::new(even.collect())]));
    let export = RulePolicy::accepting("p").with_rule(rule.then(Edit::SetMed(5)));
    let mut lab = Lab::new([with(external(2, &[V4]), |peer| peer.export = Some(export.into()))]);
    lab.sim.receive(lab.socket(2));
    lab.command(Command::Announce(Routes::new(V4, (0..200).map(|n| numbered(n).into()))));
    let messages = lab.sim.receive(lab.socket(2));
    assert_eq!(messages.iter().filter(|message| message[18] == 2).count(), 2);
}
