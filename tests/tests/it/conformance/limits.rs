//! Legal messages in numbers that must not cost a speaker more than their size.

use std::time::Duration;

use bgp_fsm::Time;
use bgp_rib::policy::Filter;
use bgp_rib::{Command, Endpoints, PathStatus, Speaker};
use bytes::BytesMut;

use crate::speaker::lab::*;
use crate::speaker::vpn::vrf;

#[test]
fn refreshes_that_never_end_leave_a_bounded_number_of_generations() {
    let mut lab = Lab::idle(config([internal(2, &[V4])]));
    lab.connect(2, &[capability(70, &[])]);
    for n in 0..200 {
        let route = classic(&[16, 10, n], "192.0.2.2", &path(&[], &[]));
        lab.send(2, &[route_refresh(V4, 1), route].concat());
    }
    assert_eq!(lab.speaker().usage().sources, 17);
    lab.send(2, &route_refresh(V4, 2));
    assert_eq!(lab.speaker().usage().paths, 1);
}

#[test]
fn one_prefix_under_many_distinguishers_enters_a_vrf_in_short_slices() {
    const COUNT: u16 = 600;
    let mut lab = Lab::idle(with(config([]), |config| config.vrfs = vec![vrf("red", 1)]));
    let mut all = routes(VPN4, "1:0:0.0.0.0/0");
    all.attributes.set_route_targets(["65000:1".parse().unwrap()]);
    all.nlri.extend((1..COUNT).flat_map(|rd| routes(VPN4, &format!("1:{rd}:0.0.0.0/0")).nlri));
    let after_one_slice = lab.sim.with_speaker(lab.dut, |speaker, now| {
        speaker.handle_command(now, Command::Announce(all)).unwrap();
        speaker.handle_timeout(now);
        speaker.usage().paths - u64::from(COUNT)
    });
    assert!(after_one_slice < 200, "{after_one_slice} decisions, each among all copies before it");
    lab.wait(1);
    assert_eq!(lab.speaker().usage().paths, 2 * u64::from(COUNT));
}

#[test]
fn next_hops_that_differ_only_in_their_link_local_half_are_tracked_as_one() {
    let mut lab = Lab::up(with(config([internal(2, &[V6])]), |c| c.track_next_hops = true));
    for n in 1..=3 {
        let next_hop = address(&format!("2001:db8::99 fe80::{n}"));
        lab.send(2, &reach(V6, &next_hop, &[16, 0x20, n], &path(&[], &[])));
    }
    lab.send(2, &unreach(V6, &[16, 0x20, 1]));
    for (cost, selected) in [(None, 0), (Some(5), 2)] {
        lab.sim.set_cost(lab.dut, ip6(0x99), cost);
        lab.wait(1);
        let routes = lab.sim.routes(lab.dut);
        assert_eq!(
            routes.iter().filter(|route| route.status == PathStatus::Best).count(),
            selected
        );
    }
    lab.hang_up(2);
    assert_eq!(lab.speaker().usage().next_hops, 0);
}

/// The clock is that of a slow machine: each path that comes or goes takes 100 µs.
#[test]
fn table_that_takes_longer_than_a_hold_time_of_3_s_to_come_and_go_drops_no_session() {
    let hold_time = Duration::from_secs(3);
    let bystander = with(internal(3, &[V4]), |peer| {
        (peer.session.hold_time, peer.export) = (hold_time, Some(Filter::Reject));
    });
    let (mut now, keepalive) = (Time::ZERO, message(4, &[]));
    let mut speaker = Speaker::new(config([internal(2, &[V4]), bystander]), 1, now).unwrap();
    let [feeder, bystander] = [2, 3].map(|n| {
        let conn =
            speaker.handle_accept(now, Endpoints::new((ip(1), 179).into(), (ip(n), 1).into()));
        let open = open(65000, [10, 0, 0, n], &[capability(2, &[])]);
        speaker.handle_bytes(now, conn, &[open, keepalive.clone()].concat());
        conn
    });
    let (mut paths, mut last_sent) = (0, now);
    for turn in 0..400 {
        if let Ok(block) = u8::try_from(turn) {
            let nlri: Octets = (0..=255).flat_map(|n| [24, 10, block, n]).collect();
            speaker.handle_bytes(now, feeder, &classic(&nlri, "192.0.2.2", &path(&[], &[])));
        } else {
            speaker.handle_closed(now, feeder, "reset");
        }
        speaker.handle_bytes(now, bystander, &keepalive);
        speaker.handle_timeout(now);
        let before = std::mem::replace(&mut paths, speaker.usage().paths);
        now += Duration::from_micros(100 * before.abs_diff(paths));
        assert!(now < last_sent + hold_time, "the peer heard nothing for too long in turn {turn}");
        let mut sent = BytesMut::new();
        speaker.poll_transmit(now, bystander, 4096, &mut sent);
        last_sent = if sent.is_empty() { last_sent } else { now };
    }
    assert!(paths == 0 && now > Time::ZERO + 4 * hold_time);
    assert!(speaker.peer(&ip(3).into()).unwrap().families[0].active);
}
