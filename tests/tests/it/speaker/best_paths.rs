//! Add-path of only the best paths.

use std::num::NonZeroU8;

use bgp_rib::PeerConfig;

use super::lab::*;

const NO_ADVERTISE: u32 = 0xffff_ff02;

/// Peer 2 takes the `most` best paths, and peers 3 to 6 are sources.
fn lab(most: u8) -> Lab {
    let taker = with(client(2, &[V4]), |peer: &mut PeerConfig| {
        (peer.session.add_path_send, peer.add_path_best) = ([V4].into(), NonZeroU8::new(most));
    });
    let mut lab = Lab::idle(config([taker].into_iter().chain((3..=6).map(|n| client(n, &[V4])))));
    lab.connect(2, &[add_path(V4, 1)]);
    (3..=6).for_each(|n| lab.connect(n, &[]));
    lab.forget();
    lab
}

#[test]
fn only_the_best_paths_are_sent_and_one_that_moves_up_replaces_one_that_goes() {
    let mut lab = lab(2);
    lab.announce(3, P, &path(&[1, 1], &[]));
    lab.announce(4, P, &path(&[2, 2, 2], &[]));
    lab.announce(5, P, &path(&[3, 3, 3, 3], &[]));
    lab.expect(2, &["#1 && AS_PATH 1 1,", "#2 && AS_PATH 2 2 2,"]);
    lab.announce(6, P, &path(&[4], &[]));
    lab.expect(2, &["+203.0.113.0/24 #2 && AS_PATH 4,"]);
    lab.withdraw(3, P);
    lab.expect(2, &["+203.0.113.0/24 #1 && AS_PATH 2 2 2,"]);
    let sent = lab.paths(P, Some(2)).into_iter().map(|path| path.export.unwrap().to_string());
    assert!(sent.eq(["sent", "sent", "not sent: it is not the best path"]));
}

#[test]
fn paths_that_the_peer_may_not_have_take_no_place_among_its_best() {
    let mut lab = lab(1);
    lab.announce(2, P, &path(&[], &[]));
    lab.announce(3, P, &path(&[1], &[community(NO_ADVERTISE)]));
    lab.announce(4, P, &path(&[2, 2], &[]));
    lab.announce(5, P, &path(&[3, 3, 3], &[]));
    lab.expect(2, &["AS_PATH 2 2,"]);
}

#[test]
fn best_path_is_among_them_though_it_won_only_by_the_med_of_a_path_that_is_withheld() {
    let mut lab = lab(1);
    lab.announce(4, P, &path(&[2], &[]));
    lab.announce(5, P, &path(&[1], &[med(1), community(NO_ADVERTISE)]));
    lab.announce(3, P, &path(&[1], &[med(9)]));
    lab.expect(2, &["#1 && AS_PATH 2,"]);
}

#[test]
fn reload_changes_the_number_of_paths_and_resets_nothing() {
    let mut lab = lab(1);
    (3..=5).for_each(|n| lab.announce(n, P, &path(&[n.into()], &[])));
    lab.forget();
    lab.reload(|config| config.peers[0].add_path_best = None);
    lab.expect(2, &["#2 && !AS_PATH 3,", "#3 && !AS_PATH 3,"]);
    lab.reload(|config| config.peers[0].add_path_best = NonZeroU8::new(2));
    lab.expect(2, &["-203.0.113.0/24 #"]);
    assert_eq!(lab.why(P, 2), "sent");
}
