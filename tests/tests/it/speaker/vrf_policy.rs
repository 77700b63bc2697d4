//! The policies of VRFs, and the site of origin.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bgp_rib::policy::{
    CommunityKind, CommunityPattern, Condition, Decision, Edit, Filter, Policy, PolicyRoute, Rule,
    RulePolicy,
};
use bgp_rib::{Command, PeerConfig, VrfConfig};

use super::lab::*;
use super::vpn::{vpn_route, vrf};

const TARGET: &str = "c01008 0002fde800000001";

fn site(n: u8) -> PeerConfig {
    with(external(n, &[V4]), |peer| peer.vrf = Some("red".to_owned()))
}

/// Peers 2 and 4 are in the core, and 3 is a site.
fn edge(change: impl FnOnce(&mut VrfConfig)) -> Lab {
    let peers = [internal(2, &[VPN4]), site(3), internal(4, &[VPN4])];
    Lab::up(with(config(peers), |config| config.vrfs = vec![with(vrf("red", 1), change)]))
}

/// A VPN route with the community 1:`tag`.
fn tagged(tag: u8) -> Octets {
    vpn_route(9, P, &[attribute(0xc0, 8, &[0, 1, 0, tag]), hex(TARGET)])
}

fn for_tag_4(rule: Rule) -> Filter {
    let pattern = CommunityPattern::parse(CommunityKind::Standard, "1:4");
    let condition = Condition::Community(vec![pattern.unwrap()]);
    RulePolicy::accepting("tags").with_rule(rule.when(condition)).into()
}

#[test]
fn vrf_chooses_among_paths_as_its_import_policy_leaves_them() {
    let mut lab = edge(|vrf| vrf.import = for_tag_4(Rule::accept().then(Edit::SetLocalPref(200))));
    let sets = lab.speaker().usage().attribute_sets;
    lab.send(2, &tagged(2));
    lab.send(4, &tagged(4));
    lab.expect(3, &["COMMUNITIES 1:2", "COMMUNITIES 1:4"]);

    lab.reload(|config| config.vrfs[0].import = for_tag_4(Rule::reject()));
    lab.expect(3, &["COMMUNITIES 1:2"]);
    lab.hang_up(2);
    lab.expect(3, &["-203.0.113.0/24"]);
    lab.reload(|config| config.vrfs[0].import = Filter::Accept);
    lab.expect(3, &["COMMUNITIES 1:4"]);
    lab.hang_up(4);
    assert_eq!(lab.speaker().usage().attribute_sets, sets);
}

#[test]
fn vrf_export_policy_sees_the_export_targets_and_may_add_to_them() {
    let rule = Rule::accept().then(Edit::AddRouteTargets(vec!["65000:7".parse().unwrap()]));
    let mut lab = edge(|vrf| vrf.export = RulePolicy::rejecting("more").with_rule(rule).into());
    lab.announce(3, P, &path(&[65003], &[]));
    lab.expect(2, &["label 1001 && target:65000:1 && target:65000:7"]);
    lab.reload(|config| config.vrfs[0].export = Filter::Reject);
    lab.expect(2, &["ipv4-vpn -"]);
}

#[test]
fn local_vrfs_that_prefer_each_others_routes_both_keep_exporting() {
    for on_import in [true, false] {
        let in_blue = with(site(4), |peer| peer.vrf = Some("blue".to_owned()));
        let mut lab = Lab::up(with(config([internal(2, &[VPN4]), site(3), in_blue]), |config| {
            config.vrfs = vec![vrf("red", 1), vrf("blue", 2)];
        }));
        lab.announce(3, P, &path(&[65003], &[]));
        lab.announce(4, P, &path(&[65004], &[]));
        lab.reload(|config| {
            for vrf in &mut config.vrfs {
                vrf.import_targets = vec!["65000:1".parse().unwrap(), "65000:2".parse().unwrap()];
                let policy = if on_import { &mut vrf.import } else { &mut vrf.export };
                *policy = editing(Edit::SetLocalPref(200)).unwrap();
            }
        });
        assert_eq!(lab.speaker().usage().jobs, 0);
        assert_eq!(lab.status(2, VPN4).sent, 2);
    }
}

#[derive(Debug, Default)]
struct Switch(AtomicBool);

impl Policy for Switch {
    fn apply(&self, route: &mut PolicyRoute<'_>) -> Decision {
        assert_eq!((route.vrf, route.family), (Some("red"), V4));
        if self.0.load(Ordering::Relaxed) { Decision::Accept } else { Decision::Reject(0) }
    }
}

#[test]
fn custom_policies_of_a_vrf_run_again_on_command() {
    let switch = Arc::new(Switch::default());
    let policy = Filter::Custom(switch.clone());
    let mut lab = edge(|vrf| (vrf.import, vrf.export) = (policy.clone(), policy));
    lab.send(2, &tagged(2));
    lab.announce(3, Q, &path(&[65003], &[]));
    lab.expect(2, &[]);
    lab.expect(3, &[]);
    switch.0.store(true, Ordering::Relaxed);
    lab.command(Command::rerun_policies(None));
    lab.expect(2, &[Q]);
    lab.expect(3, &[P]);
}

#[test]
fn route_does_not_return_to_its_site_of_origin() {
    let of = |n, name: &str| with(site(n), |peer| peer.site_of_origin = name.parse().ok());
    let (ours, other) = ("origin:65000:7", "origin:65000:8");
    let peers = [internal(2, &[VPN4]), of(3, ours), of(4, ours), of(5, other)];
    let mut lab = Lab::up(with(config(peers), |config| config.vrfs = vec![vrf("red", 1)]));
    lab.announce(3, P, &path(&[65003], &[]));
    let communities = hex("c01010 0002fde800000001 0003fde800000007");
    assert!(lab.last_update(2).ends_with(&communities));
    // The same site is attached to another edge too.
    lab.send(2, &vpn_route(9, Q, &[communities]));
    lab.expect(3, &[]);
    lab.expect(4, &[]);
    lab.expect(5, &[P, Q]);
    assert_eq!(lab.why(P, 4), "not sent: it carries the peer's site of origin");

    lab.reload(|config| config.peers[1].site_of_origin = None);
    lab.expect(3, &[Q]);
    lab.expect(4, &[P]);
}
