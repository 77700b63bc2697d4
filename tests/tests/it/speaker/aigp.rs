//! The accumulated IGP metric (RFC 7311).

use bgp_rib::{Command, NextHopSetting, PeerConfig, Step};

use super::lab::*;

pub(super) fn aigp(metric: u64) -> Octets {
    [hex("801a0b 01000b"), metric.to_be_bytes().to_vec()].concat()
}

pub(super) fn enabled(peer: PeerConfig) -> PeerConfig {
    with(peer, |peer| peer.aigp = true)
}

#[test]
fn aigp_is_neither_used_nor_sent_unless_the_session_has_it() {
    let peers = [client(2, &[V4]), client(3, &[V4]), enabled(client(4, &[V4])), client(5, &[V4])];
    let mut lab = Lab::new(peers);
    lab.announce(2, P, &path(&[7], &[]));
    lab.announce(3, P, &path(&[7, 8], &[aigp(5)]));
    lab.announce(3, Q, &path(&[], &[aigp(5)]));
    assert_eq!(lab.statuses(P), ["best", "lost: longer AS path"]);
    lab.expect(4, &["via 192.0.2.2", "via 192.0.2.3 && !AIGP"]);
    lab.withdraw(3, Q);
    lab.forget();

    lab.reload(|config| config.peers[1].aigp = true);
    assert_eq!(lab.statuses(P), ["best", "lost: higher or no AIGP metric"]);
    lab.expect(4, &["via 192.0.2.3 && AIGP 5"]);
    lab.expect(5, &["via 192.0.2.3 && !AIGP"]);
}

#[test]
fn aigp_decides_after_local_pref_and_before_the_path_in_any_order_of_arrival() {
    let preferred = attribute(0x40, 5, &200u32.to_be_bytes());
    for (winner, loser) in [
        (path(&[7, 8], &[aigp(1)]), path(&[7], &[aigp(1 << 32)])),
        (path(&[7, 8], &[aigp(u64::MAX - 1)]), path(&[7], &[])),
        (path(&[7], &[aigp(1)]), path(&[7, 8], &[aigp(1)])),
        (path(&[7, 8], &[preferred]), path(&[7], &[aigp(1)])),
        // An attribute without an AIGP TLV counts for nothing.
        (path(&[7], &[]), path(&[7, 8], &[hex("801a03 090003")])),
    ] {
        for order in [[2, 3], [3, 2]] {
            let mut lab = Lab::new([2, 3].map(|n| enabled(client(n, &[V4]))));
            for n in order {
                lab.announce(n, P, if n == 3 { &winner } else { &loser });
            }
            assert_eq!(lab.paths(P, None)[0].next_hop, Some(ip(3).into()), "{winner:?}");
        }
    }
    assert!(Step::Originated < Step::Aigp && Step::Aigp < Step::AsPath);
}

#[test]
fn aigp_grows_by_the_cost_where_we_become_the_next_hop_and_follows_that_cost() {
    let own = |n| with(client(n, &[V4]), |peer| peer.next_hop = NextHopSetting::Own);
    let peers = [client(2, &[V4]), client(3, &[V4]), own(4), own(5)].map(enabled);
    let mut lab = Lab::up(with(config(peers), |config| config.track_next_hops = true));
    lab.announce(2, P, &path(&[], &[aigp(100)]));
    lab.expect(3, &["AIGP 100"]);
    lab.expect(4, &["AIGP 101"]);
    lab.command(Command::set_next_hop(ip(2), Some(30)));
    lab.expect(4, &["AIGP 130"]);
    assert!(lab.last_update(3).windows(14).any(|window| window == aigp(100)));

    // The decision adds the cost too.
    lab.announce(3, P, &path(&[], &[aigp(120)]));
    lab.expect(4, &["AIGP 121"]);
    lab.command(Command::set_next_hop(ip(2), Some(10)));
    lab.expect(4, &["AIGP 110"]);
    lab.announce(2, Q, &path(&[], &[aigp(u64::MAX - 2)]));
    assert!(lab.last_update(5).windows(14).any(|window| window == aigp(u64::MAX)));
}

#[test]
fn only_the_first_aigp_tlv_changes() {
    let mut lab = Lab::new([client(2, &[V4]), external(3, &[V4])].map(enabled));
    let value = |first| {
        hex(&format!("801a1a 090004aa 01000b 00000000000000{first} 01000b 0000000000000007"))
    };
    lab.announce(2, P, &path(&[], &[value("05")]));
    assert!(lab.last_update(3).ends_with(&[value("06"), prefix(P)].concat()));
}

#[test]
fn malformed_aigp_is_discarded_and_the_route_kept() {
    for malformed in [
        "c01a0b 01000b 0000000000000005",
        "801a0b 01000b ffffffffffffffff",
        "801a07 010007 00000005",
        "801a0a 01000b 00000000000005",
        "801a03 090002",
        "801a0c 01000b 0000000000000005 09",
    ] {
        let mut lab = Lab::new([2, 3].map(|n| enabled(client(n, &[V4]))));
        lab.announce(2, P, &path(&[], &[hex(malformed)]));
        lab.expect(3, &["+203.0.113.0/24 && !AIGP"]);
    }
}
