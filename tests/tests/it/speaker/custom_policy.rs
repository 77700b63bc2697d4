//! What a policy written in Rust can see, and running it again.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use bgp_rib::policy::{Decision, Filter, Policy, PolicyRoute};
use bgp_rib::{Command, Redistribution, RouteSource};
use bgp_wire::Family;

use super::lab::*;
use super::vpn::vrf;

#[derive(Debug, Default)]
struct Spy {
    reads_peer: bool,
    rejects: AtomicBool,
    seen: Mutex<BTreeSet<String>>,
}

impl Policy for Spy {
    fn apply(&self, route: &mut PolicyRoute<'_>) -> Decision {
        let source = match route.source.unwrap() {
            RouteSource::Peer { address, .. } => address.to_string(),
            other => format!("{other:?}"),
        };
        assert_eq!(route.peer.and_then(|peer| peer.ip()), route.peer_address);
        let peer = route.peer_address.map_or("-".to_owned(), |address| address.to_string());
        self.seen.lock().unwrap().insert(format!("{source} {peer} {}", route.vrf.unwrap_or("-")));
        if self.rejects.load(Ordering::Relaxed) { Decision::Reject(0) } else { Decision::Accept }
    }

    fn reads_peer(&self) -> bool {
        self.reads_peer
    }
}

impl Spy {
    fn new(reads_peer: bool) -> (Arc<Self>, Option<Filter>) {
        let spy = Arc::new(Self { reads_peer, ..Self::default() });
        (Arc::clone(&spy), Some(Filter::Custom(spy)))
    }

    fn seen(&self) -> Vec<String> {
        std::mem::take(&mut *self.seen.lock().unwrap()).into_iter().collect()
    }
}

#[test]
fn policy_sees_the_source_always_and_the_peer_only_if_it_asks() {
    for (reads_peer, expected) in [
        (false, &["192.0.2.2 - -"][..]),
        (true, &["192.0.2.2 192.0.2.2 -", "192.0.2.2 192.0.2.3 -", "192.0.2.2 192.0.2.4 -"]),
    ] {
        let (spy, filter) = Spy::new(reads_peer);
        let peer = |n| {
            with(client(n, &[V4]), |it| (it.import, it.export) = (filter.clone(), filter.clone()))
        };
        Lab::new([2, 3, 4].map(peer)).announce(2, P, &path(&[], &[]));
        assert_eq!(spy.seen(), expected);
    }
}

#[test]
fn policy_that_two_vrfs_share_is_told_each() {
    let (spy, filter) = Spy::new(false);
    let site = |n, name: &str| {
        with(client(n, &[V4]), |it| {
            (it.vrf, it.import, it.export) = (Some(name.to_owned()), filter.clone(), filter.clone())
        })
    };
    let blue = with(vrf("blue", 2), |blue| blue.import_targets = vrf("red", 1).export_targets);
    let config = config([site(2, "red"), site(3, "red"), site(4, "blue")]);
    let mut lab = Lab::up(with(config, |config| config.vrfs = vec![vrf("red", 1), blue]));
    lab.announce(2, P, &path(&[], &[]));
    assert_eq!(spy.seen(), ["192.0.2.2 - blue", "192.0.2.2 - red"]);
}

#[test]
fn rerun_applies_new_answers_on_import_and_on_export_without_a_refresh() {
    for on_import in [true, false] {
        let (spy, filter) = Spy::new(false);
        let peer = |n| {
            with(client(n, &[V4]), |it| {
                *if on_import { &mut it.import } else { &mut it.export } = filter.clone()
            })
        };
        let mut lab =
            Lab::new([2, 3, 4, 5].map(|n| if n < 5 { peer(n) } else { client(n, &[V4]) }));
        lab.announce(2, P, &path(&[], &[]));
        lab.forget();
        for (rejects, news) in [(true, "-203.0.113.0/24"), (false, "+203.0.113.0/24")] {
            spy.rejects.store(rejects, Ordering::Relaxed);
            lab.command(Command::rerun_policies(None));
            [3, 4].into_iter().for_each(|n| lab.expect(n, &[news]));
            lab.expect(5, &[news][..usize::from(on_import)]);
            lab.expect(2, &[]);
        }
    }
}

#[test]
fn rerun_for_one_peer_leaves_the_others_and_redistribution_alone() {
    let (spy, filter) = Spy::new(false);
    let peers = [2, 3].map(|n| with(client(n, &[V4]), |peer| peer.export = filter.clone()));
    let rule =
        with(Redistribution::new(V4, Family::IPV4_MULTICAST), |rule| rule.policy = filter.unwrap());
    let mut lab =
        Lab::up(with(config(peers).with_routes(routes(V4, P)), |it| it.redistribute = vec![rule]));
    spy.rejects.store(true, Ordering::Relaxed);
    lab.command(Command::rerun_policies(Some(ip(2).into())));
    lab.expect(2, &["-203.0.113.0/24"]);
    lab.expect(3, &[]);
    assert_eq!(lab.paths(P, None).len(), 2);
    lab.command(Command::rerun_policies(None));
    assert_eq!(lab.paths(P, None).len(), 1);
}
