//! The keys of a provider edge.

use bgp_rib::policy::Filter;

use super::*;

const VRF: &str = "[[vrf]]\nname = 'red'\nrd = '65000:1'\n";

#[test]
fn vrf_names_its_policies_and_none_may_set_a_next_hop() {
    let policy = |edit| {
        format!(
            "[[policy]]\nname = 'p'\ndefault = 'accept'\n[[policy.rule]]\naction = 'accept'\n{edit}\n"
        )
    };
    let text = format!("{VRF}import = 'p'\nexport = 'reject'\n{}", policy("set-med = 1"));
    let vrf = loaded(&text).config.vrfs.remove(0);
    assert!(matches!((vrf.import, vrf.export), (Filter::Rules(_), Filter::Reject)));
    let text = format!("{VRF}export = 'p'\n{}", policy("set-next-hop = 'self'"));
    assert!(refused(&text).to_string().contains("its export policy sets a next hop"));
}

#[test]
fn site_of_origin_is_a_route_origin_with_or_without_its_name() {
    for text in ["65000:7", "origin:65000:7", "soo:65000:7"] {
        let site = peer(&format!("site-of-origin = '{text}'")).site_of_origin;
        assert_eq!(site.unwrap().0, [0, 3, 0xfd, 0xe8, 0, 0, 0, 7]);
    }
    assert_eq!(peer("site-of-origin = false").site_of_origin, None);
    let error = refused(&format!("{PEER}site-of-origin = 'target:65000:7'"));
    assert!(error.to_string().contains("is no site of origin"));
}

#[test]
fn aigp_is_a_flag_of_a_peer_and_a_metric_of_a_route() {
    assert!(peer("aigp = true").aigp && !peer("").aigp);
    let route = |metric| format!("[[route]]\nprefix = '10.0.0.0/8'\naigp = {metric}");
    let routes = loaded(&route("4294967296")).config.routes.remove(0);
    assert!(
        routes
            .attributes
            .view()
            .as_bytes()
            .ends_with(&[0x80, 26, 11, 1, 0, 11, 0, 0, 0, 1, 0, 0, 0, 0])
    );
    assert!(
        refused(&route("'18446744073709551615'")).to_string().contains("is not a whole number")
    );
}

#[test]
fn sid_of_a_route_must_suit_its_family() {
    assert!(peer("").prefix_sid && !peer("prefix-sid = false").prefix_sid);
    let route = |keys: &str| format!("{VRF}[[route]]\nprefix = '10.0.0.0/8'\n{keys}");
    let transposed = "srv6-l3-service = '2001:db8:: End.DT4 structure 40/24/16/0 transposed 16@64'";
    for (keys, printed) in [
        (&*format!("{transposed}\nrd = '1:1'"), "srv6-l3-service 2001:db8:: end.dt4 structure"),
        (&format!("{transposed}\nvrf = 'red'"), "transposed 16@64"),
        ("label = 3\nlabel-index = 7", "PREFIX_SID label-index 7"),
    ] {
        assert!(loaded(&route(keys)).config.routes[0].attributes.to_string().contains(printed));
    }
    for (keys, cause) in [
        (transposed, "more bits are transposed"),
        ("label-index = 7", "routes of ipv4-unicast have none"),
        ("srv6-l2-service = '2001:db8:: end.dx2'", "routes of ipv4-unicast have none"),
        ("srv6-l3-service = '2001:db8::'", "is not an SRv6 SID"),
        ("srv6-l3-service = '2001:db8:: end.dt4 structure 40/24/16'", "is not an SRv6 SID"),
        ("srv6-l3-service = '2001:db8::1 end.dt4 structure 40/24/16/0'", "beyond its parts"),
        ("srv6-l3-service = '2001:db8:: end.dt2m'", "needs a structure"),
    ] {
        assert!(refused(&route(keys)).to_string().contains(cause), "{keys}");
    }
}
