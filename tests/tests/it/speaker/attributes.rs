//! Odd and malformed attributes, and two-octet peers (RFC 7606, 7607, 9774, 6793).

use super::lab::*;

#[test]
fn malformed_attribute_withdraws_the_route_and_keeps_the_session() {
    let as_set = attribute(0x40, 2, &hex("0101 00000007"));
    for attributes in
        [path(&[7, 0], &[]), path(&[], &[attribute(0xc0, 8, &[1; 5])]), path(&[], &[as_set])]
    {
        let mut lab = Lab::new([client(2, &[V4]), client(3, &[V4])]);
        lab.announce(2, P, &path(&[], &[]));
        lab.announce(2, P, &attributes);
        lab.expect(3, &["+203.0.113.0/24", "-203.0.113.0/24"]);
        lab.expect(2, &[]);
        lab.expect_log("peer 192.0.2.2: malformed UPDATE for 203.0.113.0/24");
    }
}

#[test]
fn as_set_counts_as_one_where_it_is_allowed() {
    let mut lab = Lab::new([
        client(2, &[V4]),
        with(client(3, &[V4]), |peer| peer.session.allow_as_set = true),
    ]);
    lab.announce(2, P, &path(&[1, 2], &[]));
    lab.announce(3, P, &path(&[], &[attribute(0x40, 2, &hex("0103 00000007 00000008 00000009"))]));
    assert_eq!(lab.statuses(P), ["best", "lost: longer AS path"]);
    assert_eq!(lab.paths(P, None)[0].next_hop, Some(ip(3).into()));
}

#[test]
fn malformed_aggregator_is_dropped_and_the_route_kept() {
    let mut lab = Lab::new([client(2, &[V4]), client(3, &[V4])]);
    lab.announce(2, P, &path(&[], &[attribute(0xc0, 7, &[1; 3])]));
    lab.expect(3, &["+203.0.113.0/24 && !AGGREGATOR"]);
}

#[test]
fn unknown_transitive_attributes_pass_with_the_partial_bit_and_others_stop() {
    let mut lab = Lab::new([client(2, &[V4]), external(3, &[V4])]);
    lab.announce(2, P, &path(&[], &[hex("c0ff02abcd"), hex("80c80101"), hex("c0c900")]));
    let attributes = hex("40010100 400206 0201 0000fde8 400304c0000201 e0c900 e0ff02abcd");
    assert_eq!(lab.last_update(3), update(&[], &[attributes], &prefix(P)));
}

#[test]
fn two_octet_peer_gets_as4_attributes_only_where_they_are_needed() {
    let mut lab = Lab::idle(config([client(2, &[V4]), external(3, &[V4])]));
    lab.connect(2, &[]);
    lab.connect_with(3, &message(1, &hex("04 fdeb 005a 0a000003 00")));
    lab.announce(2, P, &path(&[7], &[attribute(0xc0, 7, &hex("00000007 01010101"))]));
    let attributes = hex("40010100 400206 0202 fde8 0007 400304c0000201 c00706 0007 01010101");
    assert_eq!(lab.last_update(3), update(&[], &[attributes], &prefix(P)));

    lab.announce(2, P, &path(&[70_000], &[attribute(0xc0, 7, &hex("00011170 01010101"))]));
    let attributes = hex("40010100 400206 0202 fde8 5ba0 400304c0000201 c00706 5ba0 01010101");
    let as4 = hex("c0110a 0202 0000fde8 00011170 c01208 00011170 01010101");
    assert_eq!(lab.last_update(3), update(&[], &[attributes, as4], &prefix(P)));

    lab.forget();
    let old = [hex("40010100 400206 0202 fdeb 5ba0"), hex("c01106 0201 00011171")];
    lab.announce(3, Q, &old);
    lab.expect(2, &["AS_PATH 65003 70001, && !AS4"]);
}
