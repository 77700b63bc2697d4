//! Labeled and VPN families, VRFs, and IPv4 routes with IPv6 next hops.

use anyhow::{Result, ensure};

use super::Scenario;
use super::check::{carry, exchange, never_reset, originated, sample, says};
use super::neighbor::{Neighbor, OUR_ASN, address, our_config, ours};
use crate::daemon::Family::{self, *};
use crate::daemon::Field::{Label, NextHop, Originator, Rd, Targets};
use crate::daemon::{Ours, Route, Router};
use crate::lab::{Lab, Signal, wait};

pub(super) const SCENARIOS: &[Scenario] = &[
    ("bird-ipv4-over-ipv6", |lab| bird(lab, FIVE_IPV4, "extended-next-hop = true")),
    ("bird-ipv6-labeled-and-vpn", |lab| bird(lab, &[Ipv6Labeled, Ipv6Vpn, Ipv6VpnMulticast], "")),
    ("bird-frr-own-label", own_label),
    ("bird-gobgp-labels-outlive-a-crash", labels_outlive_a_crash),
    ("bird-without-extended-next-hop", without_extended_next_hop),
    ("frr-vpn", frr),
    ("frr-vrf", vrf),
    ("gobgp-labeled-and-vpn", gobgp),
];

/// The SAFIs of RFC 8950 §3.
const FIVE_IPV4: &[Family] = &[Ipv4, Ipv4Multicast, Ipv4Labeled, Ipv4Vpn, Ipv4VpnMulticast];

/// Over IPv6 sessions, we originate to one BIRD, and reflect from it to another.
fn bird(lab: &Lab, families: &[Family], keys: &str) -> Result<()> {
    let places = [2, 3].map(|host| Neighbor::over("ipv6", host, OUR_ASN, families));
    let options = if keys.is_empty() { "" } else { "extended next hop;" };
    let (near, far) = (places[0].bird(lab, "", options)?, places[1].bird(lab, "", options)?);
    let keys = format!("route-reflector-client = true\n{keys}");
    let ours = ours(lab, &(places[0].peer(&keys) + &places[1].peer(&keys)))?;

    let routes: Vec<_> = families.iter().map(|&family| sample(family, 1)).collect();
    carry(&ours, &[&near], &routes, |route| route.with(NextHop, address("ipv6", 1)))?;

    // BIRD sends a route's label only with a next hop that is not its own.
    let beyond = |&family| sample(family, 2).with(NextHop, address("ipv6", 9));
    let routes: Vec<_> = families.iter().map(beyond).collect();
    carry(&near, &[&ours, &far], &routes, Route::clone)
}

/// A client that cannot take an IPv6 next hop loses a route that changes to one (RFC 8950 §5).
fn without_extended_next_hop(lab: &Lab) -> Result<()> {
    let places = [2, 3].map(|host| Neighbor::new(host, OUR_ASN, &[Ipv4]));
    let able = places[0].bird(lab, "", "extended next hop;")?;
    let unable = places[1].bird(lab, "", "")?;
    let keys = "route-reflector-client = true\nextended-next-hop = true";
    let ours = ours(lab, &(places[0].peer(keys) + &places[1].peer(keys)))?;
    let [old, new] = ["ipv4", "ipv6"].map(|afi| sample(Ipv4, 1).with(NextHop, address(afi, 9)));
    ours.announce(&old)?;
    able.learns(&old)?;
    unable.learns(&old)?;
    ours.announce(&new)?;
    able.learns(&new)?;
    unable.loses(&old)?;
    // BIRD would also drop the route if it were sent one that it cannot use, but it logs that.
    let log = unable.process.log();
    ensure!(!log.contains("<RMT>"), "BIRD complained: {log}");
    never_reset(&ours, &places[1].id())
}

/// FRR and we exchange VPN routes, and we reflect between FRR and GoBGP.
fn frr(lab: &Lab) -> Result<()> {
    let places = [2, 3].map(|host| Neighbor::new(host, OUR_ASN, &[Ipv4Vpn, Ipv6Vpn]));
    let (frr, gobgp) = (places[0].frr(lab, &[], &[])?, places[1].gobgp(lab)?);
    let peers = places.each_ref().map(|place| place.peer("route-reflector-client = true"));
    let ours = ours(lab, &peers.concat())?;
    exchange(&ours, &frr, &places[0])?;
    let ways: [(&dyn Router, &dyn Router); 2] = [(&frr, &gobgp), (&gobgp, &frr)];
    for (place, (from, to)) in places.iter().zip(ways) {
        let routes = [Ipv4Vpn, Ipv6Vpn].map(|family| originated(place, family));
        carry(from, &[to], &routes, |route| route.with(Originator, place.id()))?;
    }
    Ok(())
}

/// As a provider edge: BIRD is a customer in a VRF, and FRR is the far edge.
fn vrf(lab: &Lab) -> Result<()> {
    let (edge, customer) =
        (Neighbor::new(2, OUR_ASN, &[Ipv4Vpn]), Neighbor::new(3, 65003, &[Ipv4]));
    let (frr, bird) = (edge.frr(lab, &[], &[])?, customer.bird(lab, "", "next hop self;")?);
    let vrf = "[[vrf]]\nname = 'red'\nrd = '65000:1'\nlabel = 500
               import-targets = ['65000:100']\nexport-targets = ['65000:200']\n";
    let ours = ours(lab, &[vrf, &edge.peer(""), &customer.peer("vrf = 'red'")].concat())?;

    let site = originated(&customer, Ipv4);
    let exported = Route::new(Ipv4Vpn, &site.prefix).with(Rd, "65000:1");
    bird.announce(&site)?;
    frr.learns(&exported.with(Label, 500).with(Targets, "65000:200").with(NextHop, "192.0.2.1"))?;
    bird.withdraw(&site)?;
    frr.loses(&exported)?;

    let remote = sample(Ipv4Vpn, 2);
    let foreign = sample(Ipv4Vpn, 4).with(Targets, "65000:999");
    let imported = |route: &Route| Route::new(Ipv4, &route.prefix);
    frr.announce(&foreign)?;
    frr.announce(&remote)?;
    wait("both VPN routes", || ours.has(&foreign).and(ours.has(&remote)))?;
    bird.learns(&imported(&remote).with(NextHop, "192.0.2.1"))?;
    bird.lacks(&imported(&foreign))?;
    frr.withdraw(&remote)?;
    bird.loses(&imported(&remote))
}

/// As a border router in inter-AS option B (RFC 4364 §10): FRR is the edge, and BIRD the other AS.
fn own_label(lab: &Lab) -> Result<()> {
    let (edge, far) = (Neighbor::new(2, OUR_ASN, &[Ipv4Vpn]), Neighbor::new(3, 65003, &[Ipv4Vpn]));
    let (frr, bird) = (edge.frr(lab, &[], &[])?, far.bird(lab, "", "")?);
    let keys = ["label-range = '5000-5999'\n", &edge.peer(""), &far.peer("next-hop = 'self'")];
    let _ours = ours(lab, &keys.concat())?;
    let route = sample(Ipv4Vpn, 2);
    frr.announce(&route)?;
    bird.learns(&route.clone().with(Label, 5000).with(NextHop, "192.0.2.1"))?;
    frr.withdraw(&route)?;
    bird.loses(&route)
}

/// As a border router in option C. GoBGP gives labeled routes, and BIRD gets them with our labels and
/// helps us to restart. Each route has the same label afterwards, and a new one has neither.
fn labels_outlive_a_crash(lab: &Lab) -> Result<()> {
    let near = Neighbor::new(2, OUR_ASN, &[Ipv4Labeled]);
    let far = Neighbor::new(3, 65003, &[Ipv4Labeled]);
    let (gobgp, bird) = (near.gobgp(lab)?, far.bird(lab, "graceful restart;", "")?);
    let peers = near.peer("") + &far.peer("next-hop = 'self'\ngraceful-restart = true");
    let config = our_config(&format!("label-range = '5000-5159'\nstate-file = 'state'\n{peers}"));
    let host = lab.host(1)?;
    let mut ours = Ours::start(&host, &config)?;
    let given = [9, 8, 7].map(|n| sample(Ipv4Labeled, n).with(NextHop, near.id()));
    let passed = |index: usize, label| given[index].with(Label, label).with(NextHop, "192.0.2.1");
    for (index, label) in [(0, 5000), (1, 5001)] {
        gobgp.announce(&given[index])?;
        bird.learns(&passed(index, label))?;
    }
    says(&given[1].prefix, || Ok(std::fs::read_to_string(host.path("state"))?))?;

    ours.process.stop(Signal::SIGKILL)?;
    gobgp.withdraw(&given[0])?;
    gobgp.announce(&given[2])?;
    bird.has(&passed(0, 5000))?;
    let _ours = Ours::start(&host, &config)?;
    // The ten labels that the first run had reserved are passed over.
    bird.learns(&passed(2, 5010))?;
    bird.loses(&given[0])?;
    bird.learns(&passed(1, 5001))
}

fn gobgp(lab: &Lab) -> Result<()> {
    let neighbor = Neighbor::new(2, 65002, &[Ipv4Labeled, Ipv4Vpn, Ipv6Labeled, Ipv6Vpn]);
    let gobgp = neighbor.gobgp(lab)?;
    exchange(&ours(lab, &neighbor.peer(""))?, &gobgp, &neighbor)
}
