//! Unicast and multicast routes over internal and external sessions, and route reflection.

use anyhow::{Result, ensure};

use super::Scenario;
use super::check::{carry, exchange, originated, sample, stays};
use super::neighbor::{BIRD_TIMERS, Neighbor, OUR_ASN, address, our_config, ours, peer};
use crate::daemon::Family::{self, Ipv4, Ipv4Multicast, Ipv6, Ipv6Multicast};
use crate::daemon::Field::{AsPath, ClusterList, LocalPref, Med, NextHop, Originator};
use crate::daemon::{Bird, Ours, Router};
use crate::lab::Lab;

pub(super) const SCENARIOS: &[Scenario] = &[
    ("bird-external", |lab| bird(lab, 65002)),
    ("bird-internal", |lab| bird(lab, OUR_ASN)),
    ("frr-external", |lab| frr(lab, 4_200_000_002)),
    ("frr-internal", |lab| frr(lab, OUR_ASN)),
    ("gobgp-external", |lab| gobgp(lab, 65002)),
    ("gobgp-internal", |lab| gobgp(lab, OUR_ASN)),
    ("exabgp-external", |lab| exabgp(lab, 65002)),
    ("exabgp-internal", |lab| exabgp(lab, OUR_ASN)),
    ("reflector-for-all", reflector),
    ("bird-reflector", reflector_client),
    ("bird-frr-transit", transit),
    ("bird-two-octet-as", two_octet_as),
];

const UNICAST: &[Family] = &[Ipv4, Ipv6];
const WITH_MULTICAST: &[Family] = &[Ipv4, Ipv4Multicast, Ipv6, Ipv6Multicast];

fn bird(lab: &Lab, asn: u32) -> Result<()> {
    let neighbor = Neighbor::new(2, asn, WITH_MULTICAST);
    let bird = neighbor.bird(lab, "", "next hop self;")?;
    exchange(&ours(lab, &neighbor.peer(""))?, &bird, &neighbor)
}

fn frr(lab: &Lab, asn: u32) -> Result<()> {
    let neighbor = Neighbor::new(2, asn, WITH_MULTICAST);
    let frr = neighbor.frr(lab, &[], &[])?;
    exchange(&ours(lab, &neighbor.peer(""))?, &frr, &neighbor)
}

/// GoBGP's client cannot name a multicast family.
fn gobgp(lab: &Lab, asn: u32) -> Result<()> {
    let neighbor = Neighbor::new(2, asn, UNICAST);
    let gobgp = neighbor.gobgp(lab)?;
    exchange(&ours(lab, &neighbor.peer(""))?, &gobgp, &neighbor)
}

/// ExaBGP has multicast for IPv4 only, and can only receive it.
fn exabgp(lab: &Lab, asn: u32) -> Result<()> {
    let neighbor = Neighbor::new(2, asn, &[Ipv4, Ipv4Multicast, Ipv6]);
    let ours = ours(lab, &neighbor.peer(""))?;
    let exabgp = neighbor.exabgp(lab)?;
    exchange(&ours, &exabgp, &Neighbor::new(2, asn, UNICAST))?;
    let routes = [Ipv4Multicast, Ipv4].map(|family| sample(family, 1));
    carry(&ours, &[&exabgp], &routes, |route| route.with(NextHop, "192.0.2.1"))
}

/// BIRD and ExaBGP are our clients, and FRR and GoBGP are not (RFC 4456 §6).
fn reflector(lab: &Lab) -> Result<()> {
    let places = [2, 3, 4, 5].map(|host| Neighbor::new(host, OUR_ASN, UNICAST));
    let is_client = |n: usize| n < 2;
    let keys = |n| format!("route-reflector-client = {}", is_client(n));
    let peers: String = places.iter().enumerate().map(|(n, place)| place.peer(&keys(n))).collect();
    let _ours = ours(lab, &format!("cluster-id = '9.9.9.9'\n{peers}"))?;
    let routers: [&dyn Router; 4] = [
        &places[0].bird(lab, "", "next hop self;")?,
        &places[1].exabgp(lab)?,
        &places[2].frr(lab, &[], &[])?,
        &places[3].gobgp(lab)?,
    ];
    for (from, place) in places.iter().enumerate() {
        let served = (0..4).filter(|&to| to != from && (is_client(from) || is_client(to)));
        let to: Vec<_> = served.map(|to| routers[to]).collect();
        let routes = [Ipv4, Ipv6].map(|family| originated(place, family).with(Med, 30));
        carry(routers[from], &to, &routes, |route| {
            route.with(Originator, place.id()).with(ClusterList, "9.9.9.9").with(AsPath, "")
        })?;
    }
    let between_non_clients = originated(&places[2], Ipv4);
    routers[2].announce(&between_non_clients)?;
    routers[0].learns(&between_non_clients)?;
    stays(|| routers[3].lacks(&between_non_clients))
}

/// BIRD reflects between two of our speakers.
fn reflector_client(lab: &Lab) -> Result<()> {
    let place = Neighbor::over("ipv4", 2, OUR_ASN, UNICAST);
    let second_client = format!(
        "protocol bgp {{
           local as {OUR_ASN}; neighbor 192.0.2.3 as {OUR_ASN}; direct; rr client; {BIRD_TIMERS}
           {}
         }}",
        Bird::channels(UNICAST, "")
    );
    let config = place.bird_config("rr client;", "") + &second_client;
    let _bird = Bird::start(&lab.host(2)?, UNICAST, &config)?;
    let config = our_config(&place.peer(""));
    let first = Ours::start(&lab.host(1)?, &config)?;
    let second = Ours::start(&lab.host(3)?, &config.replace("192.0.2.1", "192.0.2.3"))?;
    for (host, from, to) in [(1, &first, &second), (3, &second, &first)] {
        let routes = [Ipv4, Ipv6].map(|family| {
            sample(family, host).with(NextHop, address(family.afi(), host)).with(LocalPref, 250)
        });
        carry(from, &[to], &routes, |route| {
            route.with(Originator, address("ipv4", host)).with(ClusterList, place.id())
        })?;
    }
    Ok(())
}

/// Between two other ASes we add ours to the path, and a MED goes no further than us.
fn transit(lab: &Lab) -> Result<()> {
    let (left, right) = (Neighbor::new(2, 65002, UNICAST), Neighbor::new(3, 65003, UNICAST));
    let (bird, frr) = (left.bird(lab, "", "next hop self;")?, right.frr(lab, &[], &[])?);
    let _ours = ours(lab, &(left.peer("next-hop = 'self'") + &right.peer("next-hop = 'self'")))?;
    let ways: [(&Neighbor, &dyn Router, &dyn Router); 2] =
        [(&left, &bird, &frr), (&right, &frr, &bird)];
    for (place, from, to) in ways {
        let routes = [Ipv4, Ipv6].map(|family| originated(place, family).with(Med, 30));
        carry(from, &[to], &routes, |route| {
            let route = route.with(AsPath, format!("{OUR_ASN} {}", place.asn)).with(Med, "");
            route.with(NextHop, address(route.family.afi(), 1))
        })?;
    }
    Ok(())
}

/// Four-octet AS numbers cross a two-octet session in AS4_PATH (RFC 6793 §4.2).
fn two_octet_as(lab: &Lab) -> Result<()> {
    let neighbor = Neighbor::new(2, 65002, &[Ipv4]);
    let prepend = "next hop self; export filter { bgp_path.prepend(4200000002); accept; };";
    let bird = neighbor.bird(lab, "enable as4 off;", prepend)?;
    let ours = ours(lab, &peer("address = '192.0.2.2'\nasn = 65002"))?;
    carry(&ours, &[&bird], &[sample(Ipv4, 1).with(AsPath, "4200000001 64999")], |route| {
        route.with(AsPath, "65000 4200000001 64999")
    })?;
    carry(&bird, &[&ours], &[originated(&neighbor, Ipv4)], |route| {
        route.with(AsPath, "65002 4200000002")
    })?;
    let status = bird.ask("show protocols all over_ipv4")?;
    let session = status.lines().find(|line| line.contains("Session:"));
    ensure!(session.is_some_and(|line| !line.contains("AS4")), "not a two-octet session: {status}");
    Ok(())
}
