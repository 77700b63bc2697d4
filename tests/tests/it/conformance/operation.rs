//! What an operator's orders promise, where ranges, reloads and restarts meet.

use bgp_rib::{Command, PeerConfig};

use crate::speaker::lab::*;

fn range(change: impl FnOnce(&mut PeerConfig)) -> Lab {
    let range = with(client(0, &[V4]), |peer| peer.address = "192.0.2.0/28".parse().unwrap());
    Lab::idle(config([with(range, change)]).with_routes(routes(V4, P)))
}

fn dial(lab: &mut Lab, more: &[Octets]) {
    lab.connect_with(2, &open(65000, [10, 0, 0, 2], &[&[capability(2, &[])], more].concat()));
}

fn is_up(lab: &Lab) -> bool {
    lab.speaker().peer(&ip(2).into()).is_some_and(|peer| peer.families[0].active)
}

#[test]
fn disabled_peer_of_a_range_stays_out_until_it_is_enabled() {
    let mut lab = range(|_| {});
    dial(&mut lab, &[]);
    lab.command(Command::disable(ip(2).into(), None, None));
    dial(&mut lab, &[]);
    assert!(!is_up(&lab));
    lab.command(Command::enable(ip(2).into(), None));
    assert!(lab.speaker().peers().is_empty());
    dial(&mut lab, &[]);
    assert!(is_up(&lab));
}

#[test]
fn peer_of_a_range_is_held_down_after_too_many_prefixes_and_then_forgotten() {
    let mut lab = range(|peer| peer.max_prefixes = Some(1));
    dial(&mut lab, &[]);
    lab.send(2, &classic(&[prefix(P), prefix(Q)].concat(), "192.0.2.2", &path(&[], &[])));
    dial(&mut lab, &[]);
    assert!(!is_up(&lab));
    lab.wait(5);
    assert!(lab.speaker().peers().is_empty());
}

#[test]
fn draining_all_peers_covers_those_that_come_later() {
    let mut lab = range(|_| {});
    for (drain, heard) in [(true, "LOCAL_PREF 0"), (false, "LOCAL_PREF 100")] {
        lab.command(if drain { Command::drain(None) } else { Command::undrain(None) });
        dial(&mut lab, &[]);
        lab.expect(2, &[heard, "End-of-RIB"]);
        lab.hang_up(2);
        lab.forget();
    }
}

#[test]
fn restarted_speaker_waits_the_whole_deferral_time_for_the_peers_of_a_range() {
    let mut lab = range(|peer| peer.session.graceful_restart = Some(Default::default()));
    lab.command(Command::restarted([V4].into()));
    dial(&mut lab, &[graceful_restart(0, &[V4], false)]);
    let ours = lab.sim.receive(lab.socket(2)).remove(0);
    let with_r_and_f = hex("4006 c078 0001 01 80");
    assert!(ours.windows(with_r_and_f.len()).any(|window| window == with_r_and_f));
    lab.send(2, &end_of_rib(V4));
    lab.wait(115);
    lab.expect(2, &[]);
    lab.wait(5);
    lab.expect(2, &["+203.0.113.0/24", "End-of-RIB"]);
}

#[test]
fn two_speakers_that_restart_together_do_not_wait_for_each_other() {
    let graceful = |n| {
        with(internal(n, &[V4]), |peer| peer.session.graceful_restart = Some(Default::default()))
    };
    let mut lab = Lab::idle(config([graceful(2)]).with_routes(routes(V4, P)));
    let mut other = config([graceful(1)]).with_routes(routes(V4, Q));
    (other.router_id, other.peers[0].session.passive) = ([192, 0, 2, 2].into(), false);
    let nodes = [lab.dut, lab.sim.add_speaker("2", other).unwrap()];
    for node in nodes {
        lab.sim.command(node, Command::restarted([V4].into())).unwrap();
    }
    lab.wait(1);
    assert_eq!(nodes.map(|node| lab.sim.routes(node).len()), [2, 2]);
}

#[test]
fn change_of_allow_as_set_asks_the_peer_for_its_routes_again() {
    let mut lab = Lab::new([external(2, &[V4])]);
    for allowed in [true, false] {
        lab.reload(|config| config.peers[0].session.allow_as_set = allowed);
        lab.expect(2, &["ipv4-unicast request"]);
        lab.announce(2, P, &path(&[], &[attribute(0x40, 2, &hex("01 01 00000007"))]));
        assert_eq!(lab.status(2, V4).accepted, u64::from(allowed));
    }
}
