//! The feed that tells an MPLS data plane what to do with each label of ours.

use bgp_rib::{Command, FeedId, FeedItem, FeedOptions};

use super::lab::*;
use super::labels::{LABELED, announce, border, withdraw};
use super::vpn::vrf;

pub(super) fn open_labels(lab: &mut Lab, snapshot: bool) -> FeedId {
    let options = with(FeedOptions::default(), |it| (it.labels, it.snapshot) = (true, snapshot));
    lab.sim.with_speaker(lab.dut, |speaker, _| speaker.open_feed(options)).unwrap()
}

pub(super) fn items(lab: &mut Lab, feed: FeedId) -> Vec<String> {
    let describe = |item| match item {
        FeedItem::Label(binding) => format!("{} {}", binding.label, binding.action),
        FeedItem::LabelGone { label, .. } => format!("{label} gone"),
        other => format!("{other:?}"),
    };
    let next = || lab.sim.with_speaker(lab.dut, |speaker, _| speaker.poll_feed(feed));
    let mut all: Vec<_> = std::iter::from_fn(next).map(describe).collect();
    all.dedup();
    all
}

#[test]
fn feed_gives_every_label_then_each_change_of_its_action_and_its_end() {
    let mut lab = Lab::up(with(border(1999), |config| config.vrfs = vec![vrf("red", 1)]));
    announce(&mut lab, 4, P, "000641");
    let (feed, late) = (open_labels(&mut lab, true), open_labels(&mut lab, false));
    assert_eq!(
        items(&mut lab, feed),
        ["1000 swap to 100 via 192.0.2.4", "1001 look up in vrf red", "SnapshotEnd"]
    );
    announce(&mut lab, 2, P, "000031");
    assert_eq!(items(&mut lab, feed), ["1000 pop via 192.0.2.2"]);
    lab.reload(|config| config.vrfs[0].name = "blue".into());
    lab.command(Command::Announce(routes(LABELED, "10.0.0.0/8 label 50")));
    assert_eq!(items(&mut lab, feed), ["50 pop", "1001 look up in vrf blue"]);
    [2, 4].into_iter().for_each(|n| withdraw(&mut lab, n, P));
    assert_eq!(items(&mut lab, feed), ["1000 gone"]);
    assert_eq!(items(&mut lab, late), ["50 pop", "1000 gone", "1001 look up in vrf blue"]);
}

#[test]
fn unread_feed_keeps_neither_routes_nor_a_queue() {
    let mut lab = Lab::up(border(1999));
    let feed = open_labels(&mut lab, false);
    for _ in 0..20 {
        announce(&mut lab, 2, P, "000641");
        withdraw(&mut lab, 2, P);
    }
    assert_eq!((lab.speaker().usage().slots, items(&mut lab, feed)), (0, vec![]));
}

#[test]
fn data_plane_keeps_its_labels_when_the_speaker_stops_for_a_restart() {
    let mut lab = Lab::up(border(1999));
    let feed = open_labels(&mut lab, false);
    announce(&mut lab, 2, P, "000641");
    assert_eq!(items(&mut lab, feed).len(), 1);
    lab.command(Command::StopForRestart);
    assert_eq!(items(&mut lab, feed), [""; 0]);
}

#[test]
fn feed_of_labels_is_refused_with_the_options_of_another() {
    let mut lab = Lab::up(border(1999));
    let mut refusal = |change: fn(&mut FeedOptions)| {
        let options = with(FeedOptions::default(), change);
        lab.sim.with_speaker(lab.dut, |speaker, _| speaker.open_feed(options)).unwrap_err()
    };
    assert!(refusal(|it| (it.labels, it.received) = (true, true)).to_string().contains("no other"));
    assert!(refusal(|it| it.label_state = true).to_string().contains("RestoreLabels"));
}
