//! Feeds of changes, for watchers and for a forwarding plane.

use bgp_rib::policy::{Edit, Filter};
use bgp_rib::{Command, FeedId, FeedItem, FeedOptions, Routes};
use bgp_wire::{Family, Nlri};

use super::lab::*;
use super::vpn::vrf;

fn open_feed(lab: &mut Lab, change: fn(&mut FeedOptions)) -> FeedId {
    lab.sim.with_speaker(lab.dut, |speaker, _| {
        speaker.open_feed(with(FeedOptions::default(), change)).unwrap()
    })
}

fn read(lab: &mut Lab, feed: FeedId) -> Vec<String> {
    let describe = |item| match item {
        FeedItem::Best(route) => format!("+{}", route.nlri),
        FeedItem::Withdrawn { nlri, .. } => format!("-{nlri}"),
        FeedItem::Forward { prefix, gateways, .. } => {
            gateways.iter().fold(prefix.to_string(), |text, gateway| match gateway.labels {
                Some(labels) => format!("{text} {} label {labels}", gateway.address),
                None => format!("{text} {}", gateway.address),
            })
        }
        FeedItem::Received { nlri, paths, .. } => {
            paths.iter().fold(nlri.to_string(), |text, path| {
                let (next_hop, med) = (path.next_hop.unwrap(), path.attributes.view().med());
                format!("{text}; {next_hop} {med:?} {}", path.status)
            })
        }
        other => format!("{other:?}"),
    };
    lab.sim.with_speaker(lab.dut, |speaker, _| {
        std::iter::from_fn(|| speaker.poll_feed(feed)).map(describe).collect()
    })
}

#[test]
fn watcher_gets_a_snapshot_and_then_every_change_even_within_one_read() {
    let mut lab = Lab::up(config([internal(2, &[V4])]).with_routes(routes(V4, Q)));
    let (full, changes) =
        (open_feed(&mut lab, |options| options.snapshot = true), open_feed(&mut lab, |_| {}));
    assert_eq!(read(&mut lab, full), ["+198.51.100.0/24", "SnapshotEnd"]);
    lab.send(
        2,
        &[classic(&prefix(P), "192.0.2.2", &path(&[], &[])), update(&prefix(P), &[], &[])].concat(),
    );
    lab.command(Command::Withdraw(routes(V4, Q)));
    for feed in [full, changes] {
        assert_eq!(
            read(&mut lab, feed),
            ["+203.0.113.0/24", "-203.0.113.0/24", "-198.51.100.0/24"]
        );
    }
    assert_eq!(lab.speaker().usage().slots, 0);
}

#[test]
fn slow_watcher_is_told_so_and_still_ends_with_the_right_table() {
    let mut lab = Lab::new([]);
    let feed = open_feed(&mut lab, |_| {});
    let many =
        Routes::new(V4, (0..=255).map(|n| Nlri::parse(V4, &format!("10.0.{n}.0/24")).unwrap()));
    for _ in 0..200 {
        lab.command(Command::Announce(many.clone()));
        lab.command(Command::Withdraw(many.clone()));
    }
    lab.command(Command::Announce(routes(V4, P)));
    let items = read(&mut lab, feed);
    assert_eq!(
        (items.len(), &items[65_536][..], &items[65_537][..]),
        (65_538, "Lagged", "+203.0.113.0/24")
    );
}

#[test]
fn slow_watchers_queue_is_limited_in_octets_too() {
    let mut lab = Lab::new([]);
    let feed = open_feed(&mut lab, |_| {});
    let nlri = (0..600).map(|n| Nlri::parse(V4, &format!("10.{}.{}.0/24", n / 256, n % 256)));
    let mut large = Routes::new(V4, nlri.map(Result::unwrap));
    large.attributes.set_communities((0..8192).map(bgp_wire::Community));
    // Twice, since what was read must not count any more.
    for med in [1, 2] {
        large.attributes.set_med(Some(med));
        lab.command(Command::Announce(large.clone()));
        let items = read(&mut lab, feed);
        assert_eq!((items.len(), &items[512][..]), (601, "Lagged"));
    }
}

#[test]
fn forwarding_feed_gives_equal_next_hops_of_learned_routes() {
    let mut lab =
        Lab::up(config([2, 3, 4, 5].map(|n| external(n, &[V4]))).with_routes(routes(V4, Q)));
    let feed = open_feed(&mut lab, |options| options.forwarding = Some(2));
    [3, 4, 5].into_iter().for_each(|n| lab.announce(n, P, &path(&[7], &[])));
    lab.announce(2, P, &path(&[7, 8], &[]));
    assert_eq!(read(&mut lab, feed), ["203.0.113.0/24 192.0.2.3 192.0.2.4"]);
    [3, 4, 5].into_iter().for_each(|n| lab.hang_up(n));
    assert_eq!(read(&mut lab, feed), ["203.0.113.0/24 192.0.2.2"]);
    lab.command(Command::Announce(routes(V4, P)));
    assert_eq!(read(&mut lab, feed), ["203.0.113.0/24"]);
}

#[test]
fn received_feed_gives_every_peers_path_as_it_arrived() {
    let edited = with(internal(2, &[V4]), |peer| peer.import = editing(Edit::SetMed(7)));
    let rejected = with(internal(3, &[V4]), |peer| peer.import = Some(Filter::Reject));
    let mut lab = Lab::up(config([edited, rejected]).with_routes(routes(V4, Q)));
    lab.announce(3, P, &path(&[], &[]));
    let feed = open_feed(&mut lab, |options| (options.received, options.snapshot) = (true, true));
    let second = "192.0.2.3 None rejected: import policy \"reject\"";
    assert_eq!(read(&mut lab, feed), [&format!("{P}; {second}"), "SnapshotEnd"]);
    lab.announce(2, P, &path(&[], &[med(1)]));
    lab.withdraw(2, P);
    lab.hang_up(3);
    let both = format!("{P}; 192.0.2.2 Some(1) best; {second}");
    assert_eq!(read(&mut lab, feed), [&both, &format!("{P}; {second}"), P]);
    let mixed = with(FeedOptions::default(), |it| (it.received, it.forwarding) = (true, Some(1)));
    assert!(lab.sim.with_speaker(lab.dut, |speaker, _| speaker.open_feed(mixed)).is_err());
}

#[test]
fn forwarding_feed_gives_the_labels_of_labeled_and_imported_routes() {
    let site = with(external(3, &[V4]), |peer| peer.vrf = Some("red".to_owned()));
    let peers = [internal(2, &[Family::IPV4_LABELED, VPN4]), site];
    let mut lab = Lab::up(with(config(peers), |config| config.vrfs = vec![vrf("red", 1)]));
    let global = open_feed(&mut lab, |it| it.forwarding = Some(1));
    let labeled = open_feed(&mut lab, |it| {
        (it.forwarding, it.family) = (Some(1), Some(Family::IPV4_LABELED))
    });
    let red = open_feed(&mut lab, |it| (it.forwarding, it.vrf) = (Some(1), Some("red".to_owned())));
    // Only the label changes the second time, so the VRF's own path stays as it is.
    for (octets, label) in [("000641", 100), ("000c81", 200)] {
        let nlri = prefix_after(&hex(octets), P);
        lab.send(2, &reach(Family::IPV4_LABELED, &address("192.0.2.2"), &nlri, &path(&[], &[])));
        let nlri = prefix_after(&hex(&format!("{octets} 0000fde800000009")), Q);
        lab.send(2, &reach(VPN4, &vpn_address("192.0.2.99"), &nlri, &path(&[], &[targets(&[1])])));
        assert_eq!(read(&mut lab, labeled), [format!("{P} 192.0.2.2 label {label}")]);
        assert_eq!(read(&mut lab, red), [format!("{Q} 192.0.2.99 label {label}")]);
    }
    assert_eq!(read(&mut lab, global), [""; 0]);
    lab.expect(3, &[Q]);
}

#[test]
fn forwarding_feed_gives_the_label_of_an_import_that_the_vrfs_policy_changed() {
    let red = with(vrf("red", 1), |vrf| vrf.import = editing(Edit::SetMed(7)).unwrap());
    let mut lab = Lab::up(with(config([internal(2, &[VPN4])]), |config| config.vrfs = vec![red]));
    let feed =
        open_feed(&mut lab, |it| (it.forwarding, it.vrf) = (Some(1), Some("red".to_owned())));
    // The policy makes one route of all three, though the second differs in its MED.
    for (octets, metric, label) in [("000641", 1, 100), ("000c81", 2, 200), ("000641", 2, 100)] {
        let nlri = prefix_after(&hex(&format!("{octets} 0000fde800000009")), P);
        let attributes = path(&[], &[med(metric), hex("c01008 0002fde800000001")]);
        lab.send(2, &reach(VPN4, &vpn_address("192.0.2.2"), &nlri, &attributes));
        assert_eq!(read(&mut lab, feed), [format!("{P} 192.0.2.2 label {label}")]);
    }
}
