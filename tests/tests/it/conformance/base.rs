//! Clauses of RFC 4271 and of the RFCs that amend it.

use bgp_rib::sim::Host;
use bgp_rib::{Command, Routes};
use bgp_wire::{Aggregator, Asn, RawAttribute};

use crate::speaker::lab::*;

#[test]
fn med_of_an_external_route_stays_home_even_if_its_path_is_empty() {
    let mut lab = Lab::new([external(2, &[V4]), external(3, &[V4])]);
    lab.announce(2, P, &path(&[], &[med(7)]));
    lab.expect(3, &["+203.0.113.0/24 && !MED"]);
}

#[test]
fn our_address_of_the_other_ip_version_is_no_next_hop_either() {
    let addresses = ["192.0.2.1/29", "2001:db8::1/64", "fe80::1/64"].map(|a| a.parse().unwrap());
    let host = Host::new("dut").interface("eth0", "lan", addresses);
    let mut lab = Lab::on(host, config([internal(2, &[V6])]));
    lab.connect(2, &[]);
    for ours in ["2001:db8::1", "fe80::1"] {
        lab.send(2, &reach(V6, &address(ours), &prefix(P6), &path(&[], &[])));
        assert_eq!(lab.statuses(P6), ["rejected: the next hop is our own address"]);
    }
}

#[test]
fn route_that_every_peer_would_find_malformed_is_not_originated() {
    type Change = fn(&mut Routes);
    let cases: [(Change, &str); 5] = [
        (
            |routes| {
                let path: bgp_wire::AsPathBuf = "(64512) 65009".parse().unwrap();
                routes.attributes.set_as_path(path.as_path());
            },
            "confederation",
        ),
        (
            |routes| {
                let by: Aggregator = "1 192.0.2.1".parse().unwrap();
                routes.attributes.set_aggregator(Some(with(by, |by| by.asn = Asn(0))));
            },
            "AGGREGATOR: it holds AS 0",
        ),
        (
            |routes| routes.attributes.set_raw(RawAttribute { flags: 0, code: 8, value: &[1; 5] }),
            "COMMUNITIES: its length is wrong",
        ),
        (
            |routes| routes.attributes.set_raw(RawAttribute { flags: 0x40, code: 99, value: &[] }),
            "it is marked well-known",
        ),
        (|routes| routes.next_hop = Some("0.1.2.3".parse().unwrap()), "cannot be a next hop"),
    ];
    let mut lab = Lab::new([]);
    for (change, cause) in cases {
        let refusal = lab.sim.command(lab.dut, Command::Announce(with(routes(V4, P), change)));
        assert!(refusal.is_err_and(|error| error.to_string().contains(cause)), "{cause}");
    }
}

#[test]
fn log_of_a_malformed_update_holds_the_whole_message() {
    let mut lab = Lab::new([internal(2, &[V4])]);
    let bad = classic(&prefix(P), "192.0.2.2", &path(&[7], &[attribute(0xc0, 8, &[1; 5])]));
    lab.send(2, &bad);
    let digits: String = bad.iter().map(|octet| format!("{octet:02x}")).collect();
    lab.expect_log(&digits);
}

#[test]
fn route_server_passes_no_export_on_to_its_client() {
    let served = with(external(3, &[V4]), |peer| peer.route_server_client = true);
    let mut lab = Lab::new([external(2, &[V4]), served, external(4, &[V4])]);
    lab.announce(2, P, &path(&[65002], &[attribute(0xc0, 8, &hex("ffffff01"))]));
    lab.expect(3, &["no-export"]);
    lab.expect(4, &[]);
}

#[test]
fn route_is_sent_to_an_as_that_is_in_its_path() {
    let mut lab = Lab::new([external(2, &[V4]), external(3, &[V4])]);
    lab.announce(2, P, &path(&[65002, 65003], &[]));
    lab.expect(3, &["AS_PATH 65000 65002 65003"]);
}

#[test]
fn non_transitive_extended_community_stays_in_the_as() {
    let mut lab = Lab::new([client(2, &[V4]), client(3, &[V4]), external(4, &[V4])]);
    let both = attribute(0xc0, 16, &hex("4300 000000000001  0002 fde800000001"));
    lab.announce(2, P, &path(&[], std::slice::from_ref(&both)));
    assert!(lab.last_update(3).ends_with(&[both, prefix(P)].concat()));
    assert!(lab.last_update(4).ends_with(&[targets(&[1]), prefix(P)].concat()));
}
