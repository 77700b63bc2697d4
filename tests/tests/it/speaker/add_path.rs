//! RFC 7911.

use bgp_wire::Family;

use super::lab::*;

fn lab(family: Family) -> Lab {
    let both = |n| {
        with(client(n, &[family]), |peer| {
            (peer.session.add_path_send, peer.session.add_path_receive) =
                ([family].into(), [family].into());
        })
    };
    let mut lab = Lab::idle(config([2, 3, 4, 5].map(both)));
    // 2 only sends path ids, 3 only receives them, and the others know nothing of them.
    for (n, offers) in
        [(2, vec![add_path(family, 2)]), (3, vec![add_path(family, 1)]), (4, vec![]), (5, vec![])]
    {
        lab.connect(n, &offers);
    }
    lab.forget();
    lab
}

#[test]
fn every_path_is_sent_under_an_id_of_ours_and_only_when_it_changes() {
    let mut lab = lab(V4);
    lab.send(2, &classic(&with_path_id(70, &prefix(P)), "192.0.2.2", &path(&[1], &[])));
    lab.send(2, &classic(&with_path_id(80, &prefix(P)), "192.0.2.2", &path(&[1, 2], &[])));
    lab.announce(4, P, &path(&[1, 2, 3], &[]));
    lab.announce(3, P, &path(&[1, 2, 3, 4], &[]));
    lab.send(2, &update(&with_path_id(70, &prefix(P)), &[], &[]));
    lab.send(2, &update(&with_path_id(99, &prefix(P)), &[], &[]));
    lab.expect(
        3,
        &["#1 && AS_PATH 1,", "#2 && AS_PATH 1 2,", "#3 && AS_PATH 1 2 3,", "-203.0.113.0/24 #1"],
    );
    lab.expect(5, &["!# && AS_PATH 1,", "!# && AS_PATH 1 2,"]);
}

#[test]
fn labeled_and_vpn_nlri_carry_the_id_in_each_direction_that_has_it() {
    let labeled = (Family::IPV4_LABELED, address("192.0.2.2"), prefix_after(&hex("000641"), P));
    for (family, next_hop, nlri) in [labeled, (VPN4, vpn_address("192.0.2.2"), vpn_prefix(1, P))] {
        let mut lab = lab(family);
        lab.send(2, &reach(family, &next_hop, &with_path_id(70, &nlri), &path(&[], &[])));
        for (n, nlri) in [(3, with_path_id(1, &nlri)), (4, nlri.clone())] {
            let expected = [&next_hop[..], &[0], &nlri].concat();
            assert!(lab.last_update(n).windows(expected.len()).any(|window| window == expected));
        }
        lab.send(2, &unreach(family, &with_path_id(70, &nlri)));
        let withdrawn = [&nlri[..1], &hex("800000"), &nlri[4..]].concat();
        assert!(lab.last_update(3).ends_with(&with_path_id(1, &withdrawn)));
    }
}

#[test]
fn paths_of_one_peer_for_one_prefix_are_limited() {
    let mut lab = lab(V4);
    lab.hang_up(3);
    for ids in [0..500, 500..1000, 1000..1030] {
        let nlri: Octets = ids.flat_map(|id| with_path_id(id, &prefix(P))).collect();
        lab.send(
            2,
            &classic(&nlri, "192.0.2.2", &path(&[], &[attribute(0x80, 9, &[10, 0, 0, 1])])),
        );
    }
    assert_eq!(lab.status(2, V4).received, 1024);
    lab.expect_log("paths beyond 1024 for one destination");
}
