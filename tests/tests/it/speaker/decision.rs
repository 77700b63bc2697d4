//! The decision process, step by step (RFC 4271 §9.1, RFC 4456 §9).

use bgp_rib::Command;

use super::lab::*;

/// Peer 3 would lose the last tie-breaks to peer 2, so it wins only by the step under test.
#[track_caller]
fn third_wins(second: Vec<Octets>, third: Vec<Octets>, step: &str) {
    for order in [[2, 3], [3, 2]] {
        let mut lab = Lab::new([internal(2, &[V4]), internal(3, &[V4])]);
        order.into_iter().for_each(|n| lab.announce(n, P, if n == 2 { &second } else { &third }));
        assert_eq!(lab.paths(P, None)[0].next_hop, Some(ip(3).into()));
        assert_eq!(lab.statuses(P), ["best".to_owned(), format!("lost: {step}")]);
    }
}

fn originator(n: u8) -> Octets {
    attribute(0x80, 9, &[10, 0, 0, n])
}

#[test]
fn local_preference_comes_before_path_length() {
    third_wins(path(&[1], &[]), path(&[1, 2], &[local_pref(101)]), "lower local preference");
}

#[test]
fn path_length_comes_before_origin() {
    third_wins(path(&[1, 2], &[]), path(&[1], &[attribute(0x40, 1, &[2])]), "longer AS path");
}

#[test]
fn origin_comes_before_med() {
    third_wins(path(&[1], &[attribute(0x40, 1, &[1])]), path(&[1], &[med(9)]), "higher origin");
}

#[test]
fn missing_med_is_the_lowest() {
    third_wins(path(&[1], &[med(1)]), path(&[1], &[]), "higher MED");
}

#[test]
fn originator_id_stands_for_the_router_id_and_med_stays_within_its_as() {
    third_wins(path(&[1], &[originator(9)]), path(&[2], &[med(5)]), "higher router id");
}

#[test]
fn shorter_cluster_list_comes_before_the_peer_address() {
    let list = |ids: &str| attribute(0x80, 10, &address(ids));
    let (second, third) =
        ([originator(9), list("1.1.1.1 2.2.2.2")], [originator(9), list("1.1.1.1")]);
    third_wins(path(&[], &second), path(&[], &third), "longer cluster list");
}

#[test]
fn lowest_peer_address_is_the_last_tie_break() {
    let mut lab = Lab::new([internal(2, &[V4]), internal(3, &[V4])]);
    [3, 2].into_iter().for_each(|n| lab.announce(n, P, &path(&[], &[originator(9)])));
    assert_eq!(lab.paths(P, None)[0].next_hop, Some(ip(2).into()));
    assert_eq!(lab.statuses(P)[1], "lost: higher peer address");
}

#[test]
fn external_path_beats_an_internal_one_and_its_local_pref_is_ignored() {
    let mut lab = Lab::new([internal(2, &[V4]), external(3, &[V4])]);
    lab.announce(2, P, &path(&[65003], &[]));
    lab.announce(3, P, &path(&[65003], &[local_pref(1)]));
    assert_eq!(lab.statuses(P), ["best", "lost: another path is external"]);
}

/// 2 beats 3 and 3 beats 4 by router id, but 4 beats 2 by MED.
#[test]
fn order_of_arrival_never_matters_though_med_is_not_transitive() {
    let paths = [(2, path(&[1], &[med(20)])), (3, path(&[2], &[])), (4, path(&[1], &[med(10)]))];
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        let mut lab = Lab::new([2, 3, 4].map(|n| internal(n, &[V4])));
        order.into_iter().for_each(|index| lab.announce(paths[index].0, P, &paths[index].1));
        assert_eq!(lab.paths(P, None)[0].next_hop, Some(ip(3).into()));
        // A path that was not the best can still decide which one is.
        lab.withdraw(4, P);
        assert_eq!(lab.paths(P, None)[0].next_hop, Some(ip(2).into()));
    }
}

#[test]
fn looped_paths_are_kept_with_their_reason_and_replace_the_old_one() {
    let cases = [
        (path(&[1, 65000], &[]), "rejected: our AS is in the path"),
        (path(&[], &[originator(1)]), "rejected: the originator id is ours"),
        (
            path(&[], &[attribute(0x80, 10, &address("9.9.9.9 10.0.0.1"))]),
            "rejected: our cluster id is in the cluster list",
        ),
    ];
    for (attributes, reason) in cases {
        let mut lab = Lab::new([client(2, &[V4]), client(3, &[V4])]);
        lab.announce(2, P, &path(&[], &[]));
        lab.announce(2, P, &attributes);
        assert_eq!(lab.statuses(P), [reason]);
        lab.expect(3, &["+203.0.113.0/24", "-203.0.113.0/24"]);
    }
}

#[test]
fn first_as_is_checked_only_where_configured() {
    let mut lab = Lab::new([
        external(2, &[V4]),
        with(external(3, &[V4]), |peer| peer.enforce_first_as = true),
    ]);
    [2, 3].into_iter().for_each(|n| lab.announce(n, P, &path(&[7], &[])));
    assert_eq!(lab.statuses(P), ["best", "rejected: the path does not start with the peer's AS"]);
}

#[test]
fn route_that_moves_to_a_new_next_hop_is_not_withdrawn_while_the_driver_looks_it_up() {
    let peers = [internal(2, &[V4]), client(3, &[V4])];
    let mut lab = Lab::up(with(config(peers), |config| config.track_next_hops = true));
    lab.announce(2, P, &path(&[], &[]));
    lab.send(2, &classic(&prefix(P), "192.0.2.99", &path(&[], &[])));
    lab.expect(3, &["via 192.0.2.2", "via 192.0.2.99"]);
}

#[test]
fn tracked_next_hops_decide_by_cost_and_reachability() {
    let peers = [internal(2, &[V4]), internal(3, &[V4]), client(4, &[V4])];
    let mut lab = Lab::up(with(config(peers), |config| config.track_next_hops = true));
    [2, 3].into_iter().for_each(|n| lab.announce(n, P, &path(&[], &[])));
    lab.expect(4, &["via 192.0.2.2"]);
    lab.command(Command::set_next_hop(ip(2), Some(5)));
    assert_eq!(lab.statuses(P), ["best", "lost: higher cost to the next hop"]);
    lab.command(Command::set_next_hop(ip(3), None));
    assert_eq!(lab.statuses(P), ["best", "rejected: the next hop is unreachable"]);
    lab.command(Command::set_next_hop(ip(2), None));
    lab.expect(4, &["via 192.0.2.3", "via 192.0.2.2", "-203.0.113.0/24"]);
}
