//! Routes of every family, from lines, flags and JSON.

use bgp_wire::{Family, FamilySet};
use clap::Parser;

use super::*;

fn routes(line: &str) -> Result<Vec<Routes>, RouteError> {
    RouteSpec::default().with_line(line)?.unwrap().announcements()
}

fn from_flags(args: &str) -> RouteSpec {
    #[derive(Parser)]
    struct Flags {
        #[command(flatten)]
        spec: RouteSpec,
    }
    Flags::parse_from(["announce"].into_iter().chain(args.split(' '))).spec
}

#[test]
fn every_family_can_be_written_and_reads_back_from_how_it_prints() {
    let esi = "ethernet-segment rd 1:1 esi 00:11:22:33:44:55:66:77:88:99 ip 192.0.2.1";
    let mut covered = FamilySet::new();
    for (line, family, printed) in [
        ("10.0.0.0/8", "ipv4-unicast", "10.0.0.0/8"),
        ("192.0.2.1", "ipv4-unicast", "192.0.2.1/32"),
        ("1:2:3::/48", "ipv6-unicast", "1:2:3::/48"),
        ("10.0.0.0/8 family 1/2", "ipv4-multicast", "10.0.0.0/8"),
        ("::/0 family ipv6-multicast", "ipv6-multicast", "::/0"),
        ("10.0.0.0/8 label 100/200", "ipv4-labeled", "10.0.0.0/8 label 100/200"),
        ("::/0 family 6pe", "ipv6-labeled", "::/0 label 3"),
        ("10.0.0.0/8 rd 1:2 label 16", "ipv4-vpn", "1:2:10.0.0.0/8 label 16"),
        ("192.0.2.1:2:10.0.0.0/8", "ipv4-vpn", "192.0.2.1:2:10.0.0.0/8 label 3"),
        ("1:2:3::/48 rd 4:5 label 16", "ipv6-vpn", "4:5:1:2:3::/48 label 16"),
        ("10.0.0.0/8 rd 1:2 family 1/129", "ipv4-vpn-multicast", "1:2:10.0.0.0/8"),
        ("1:2:3::/16 family 2/129", "ipv6-vpn-multicast", "1:2:3::/16"),
        ("vpls rd 1:1 ve 5 offset 1 size 8 label 800", "l2vpn-vpls", ""),
        ("auto-discovery rd 1:1 pe 192.0.2.1", "l2vpn-vpls", ""),
        ("ethernet-ad rd 1:1 esi 00:00:00:00:00:00:00:00:00:01 tag 4 label 9", "l2vpn-evpn", ""),
        ("mac-ip rd 1:1 tag 0 mac 02:00:00:00:00:01 ip 10.0.0.1 label 9", "l2vpn-evpn", ""),
        ("multicast rd 1:1 tag 0 ip 192.0.2.1", "l2vpn-evpn", ""),
        (esi, "l2vpn-evpn", ""),
        ("ip-prefix rd 1:1 tag 0 prefix 10.0.0.0/8 gateway 10.0.0.1 label 9", "l2vpn-evpn", ""),
        ("65000:1:2 family rtc", "ipv4-rtc", "65000:1:2"),
        ("65000:[::1]:2 family ipv6-rtc", "ipv6-rtc", "65000:[::1]:2"),
        ("default family l2vpn-rtc", "l2vpn-rtc", "default"),
    ] {
        let printed = if printed.is_empty() { line } else { printed };
        let found = routes(line).unwrap();
        assert_eq!(found[0].family.to_string(), family, "{line}");
        assert_eq!(found[0].nlri[0].to_string(), printed);
        let whole = RouteSpec {
            prefix: vec![printed.into()],
            family: Some(family.into()),
            ..RouteSpec::default()
        };
        assert_eq!(whole.announcements().unwrap(), found, "{line}");
        covered.insert(found[0].family);
    }
    assert_eq!(covered.len(), Family::KNOWN.len());
}

#[test]
fn each_key_sets_its_attribute() {
    let line = "10.0.0.0/8 next-hop 2001:db8::1 fe80::1 origin egp as-path 1 2 med 3 local-pref 4 \
                communities no-export 5:6 large-communities 7:8:9 route-targets 1:1,[::1]:1 \
                extended-communities encap:8 target:2:2 vrf red";
    let found = routes(line).unwrap().remove(0);
    assert_eq!(found.next_hop.unwrap().to_string(), "2001:db8::1 fe80::1");
    assert_eq!(found.vrf.as_deref(), Some("red"));
    let view = found.attributes.view();
    assert_eq!(view.origin(), Some(bgp_wire::Origin::Egp));
    assert_eq!((view.med(), view.local_pref()), (Some(3), Some(4)));
    assert_eq!(view.as_path().to_string(), "1 2");
    assert_eq!(format!("{:?}", Vec::from_iter(view.communities())), "[5:6, no-export]");
    assert_eq!(format!("{:?}", Vec::from_iter(view.large_communities())), "[7:8:9]");
    assert_eq!(format!("{:?}", Vec::from_iter(view.route_targets())), "[1:1, 2:2, [::1]:1]");
    assert!(view.extended_communities().any(|one| one.to_string() == "encap:8"));
}

#[test]
fn a_tunnel_is_one_of_ingress_replication() {
    let with = |tunnel| routes(&format!("multicast rd 1:1 ip 192.0.2.1 pmsi-tunnel {tunnel}"));
    let found = with("192.0.2.9 VNI 65538").unwrap().remove(0);
    let tunnel = found.attributes.view().get(22).unwrap();
    assert_eq!((tunnel.flags, tunnel.value), (0xc0, &[0, 6, 1, 0, 2, 192, 0, 2, 9][..]));
    for wrong in ["192.0.2.9", "vni 5", "192.0.2.9 vni 16777216"] {
        assert!(with(wrong).unwrap_err().to_string().contains("is no tunnel"), "{wrong}");
    }
}

#[test]
fn line_flags_and_json_give_the_same_routes() {
    let expected = routes("10.0.0.0/8 ::/0 as-path 1 2 med 5 communities 1:1 2:2").unwrap();
    assert_eq!(expected.len(), 2);
    for line in [
        "\u{feff} 10.0.0.0/8\t::/0 --AS-PATH \"AS1 0.2\" MED=5 --communities=2:2,1:1 # remark\r\n",
        "10.0.0.0/8 ::/0 as_path [ 1 2 ] community [1:1 2:2] med 5 next-hop self",
    ] {
        assert_eq!(routes(line).unwrap(), expected, "{line}");
    }
    let flags =
        from_flags("10.0.0.0/8 ::/0 --as-path 1,2 --med 5 --communities 1:1 --community 2:2");
    let json = r#"{"prefix": ["10.0.0.0/8", "::/0"], "as_path": [1, 2], "med": 5, "communities": "1:1 2:2", "vrf": null}"#;
    for json in [json, &serde_json::to_string(&flags).unwrap()] {
        let spec: RouteSpec = serde_json::from_str(json).unwrap();
        assert_eq!(spec.announcements().unwrap(), expected, "{json}");
    }
}

#[test]
fn line_overrides_the_flags_and_inherits_the_rest() {
    let spec =
        from_flags("- --med 1 --local-pref 2").with_line("10.0.0.0/8 med 3").unwrap().unwrap();
    assert_eq!(spec.announcements(), routes("10.0.0.0/8 med 3 local-pref 2"));
    for nothing in ["", " \r\n", "# 10.0.0.0/8"] {
        assert_eq!(spec.with_line(nothing), Ok(None));
    }
}

#[test]
fn faulty_route_names_the_cause_and_the_cure() {
    for (line, expected) in [
        ("10.0.0.1/8", "host bits set; write 10.0.0.0/8"),
        ("2001:db8::1/32", "host bits set; write 2001:db8::/32"),
        ("1:2:10.0.0.1/8", "host bits set; write 10.0.0.0/8"),
        ("10.0.0.0/8 mde 5", "did you mean \"med\"?"),
        ("10.0.0.0/8 med", "med: give it a value"),
        ("10.0.0.0/8 med 1 med 2", "given twice"),
        ("10.0.0.0/8 med -1", "from 0 to 4294967295"),
        ("10.0.0.0/8 family ipv6", "use ipv4-unicast"),
        ("10.0.0.0/8 family vpnv4", "rd: a VPN route needs one"),
        ("10.0.0.0/8 family ipv4 label 5", "label: routes of ipv4-unicast have none"),
        ("10.0.0.0/8 family 1/133", "no table for 1/133"),
        ("10.0.0.0/8 rd 1:1 vrf red", "remove those, or the vrf"),
        ("10.0.0.0/8 communities 70000:1", "large community"),
        ("mac-ip rd 1:1", "add \"mac\""),
        ("# routes\r10.0.0.0/8\r", "LF or CRLF"),
        ("med 5", "none is given"),
    ] {
        let error = routes(line).unwrap_err().to_string();
        assert!(error.contains(expected), "{line}: {error}");
    }
}

#[test]
fn attributes_that_fit_no_update_are_refused_rather_than_cut() {
    let many: Vec<_> = (0..17_000).map(|n| format!("1:{n}")).collect();
    let error = routes(&format!("10.0.0.0/8 communities {}", many.join(","))).unwrap_err();
    assert!(error.to_string().contains("fit no UPDATE"));
}
