//! The keys that concern the host: its kernel, its routes and its links.

use bgp_rib::policy::Filter;
use bgp_rib::{Discard, HostRedistribution, HostSource, LinkLocalForm};
use bgp_wire::{Family, Label};

use super::*;

const POLICY: &str = "[[policy]]\nname = 'p'\n";

#[test]
fn kernel_export_is_a_policy_or_a_list_of_one() {
    let export =
        |value| loaded(&format!("[kernel]\nexport = {value}\n{POLICY}")).config.kernel_export;
    assert!(matches!(export("'p'"), Filter::Rules(_)));
    assert_eq!(export("['P']"), export("'p'"));
    assert_eq!(export("['reject']"), Filter::Reject);
}

#[test]
fn vpn_next_hops_are_tracked_only_on_request_and_apart_from_unicast_ones() {
    let tracked = |keys| {
        let config = loaded(&format!("[kernel]\n{keys}")).config;
        (config.track_next_hops, config.track_vpn_next_hops)
    };
    assert_eq!(tracked(""), (true, false));
    assert_eq!(tracked("enabled = false\ntrack-vpn-next-hops = true"), (false, true));
}

#[test]
fn discard_applies_to_every_prefix_of_a_route_and_warns_without_kernel_routes() {
    let routes = "[[route]]\nprefix = ['10.0.0.0/8', '2001:db8::/32']\nkernel = ' Blackhole'\n\
                  [[route]]\nprefix = '10.1.0.0/16'\nkernel = 'unreachable'\n\
                  [[route]]\nprefix = '10.2.0.0/16'\n";
    let found = loaded(&format!("{routes}[kernel]"));
    let discards = Vec::from_iter(found.config.routes.iter().map(|routes| routes.kernel));
    let (blackhole, unreachable) = (Some(Discard::Blackhole), Some(Discard::Unreachable));
    assert_eq!(discards, [blackhole, blackhole, unreachable, None]);
    assert_eq!(found.warnings, []);
    assert_eq!(Vec::from_iter(loaded(routes).warnings.iter().map(|it| it.line)), [5, 8]);
}

#[test]
fn rules_for_the_hosts_routes_stand_among_those_for_families() {
    let config = loaded(&format!(
        "[[redistribute]]\nfrom = 'Connected'\n\
         [[redistribute]]\nfrom = 'ipv4'\nto = 'ipv4-multicast'\n\
         [[redistribute]]\nfrom = 'kernel'\nto = 'ipv6-labeled'\ninterfaces = ['lo', 'Eth*']\n\
         policy = 'reject'\nlabel = 100\n{POLICY}"
    ))
    .config;
    let mut kernel = HostRedistribution::new(HostSource::Kernel);
    (kernel.to, kernel.label) = (Some(Family::IPV6_LABELED), Label::new(100).unwrap());
    (kernel.interfaces, kernel.policy) = (vec!["Eth*".into(), "lo".into()], Filter::Reject);
    assert_eq!(config.redistribute_host, [HostRedistribution::new(HostSource::Connected), kernel]);
    assert_eq!(config.redistribute.len(), 1);
}

#[test]
fn peer_takes_fast_failover_from_its_group_unless_it_has_its_own() {
    let group = "group = 'g'\n[[group]]\nname = 'g'\nfast-failover = false";
    assert!(peer("").fast_failover);
    assert!(!peer(group).fast_failover);
    assert!(peer(&format!("fast-failover = true\n{group}")).fast_failover);
}

#[test]
fn link_local_form_follows_the_family_unless_it_is_given() {
    assert_eq!(peer("").link_local_form, LinkLocalForm::Auto);
    assert_eq!(peer("link-local-form = 'twice'").link_local_form, LinkLocalForm::Twice);
}

#[test]
fn source_has_an_address_for_each_ip_version_in_any_order() {
    let source = |value| {
        format!("{:?}", loaded(&format!("[kernel]\nsource = {value}")).kernel.unwrap().source)
    };
    assert_eq!(source("['2001:db8::1', '192.0.2.1']"), "[192.0.2.1, 2001:db8::1]");
    assert_eq!(source("'2001:db8::1'"), "[2001:db8::1]");
    assert_eq!([source("[]"), source("false")], ["[]"; 2]);
}

#[test]
fn router_advertisements_can_be_kept_off_everywhere_or_on_some_interfaces() {
    let quiet = |value| loaded(&format!("router-advertisements = {value}")).quiet_interfaces;
    assert_eq!([loaded("").quiet_interfaces, quiet("true")], [[""; 0]; 2]);
    assert_eq!(quiet("false"), ["*"]);
    assert_eq!(quiet("{ except = ['eth1', 'eth0'] }"), ["eth0", "eth1"]);
}
