//! What the relation between peers does to routes: add-path, roles and route servers.

use anyhow::{Result, ensure};

use super::Scenario;
use super::check::{carry, originated, sample, says, stays};
use super::neighbor::{Neighbor, OUR_ASN, address, ours};
use crate::daemon::Family::{Ipv4, Ipv4Vpn, Ipv6};
use crate::daemon::Field::{AsPath, Med, NextHop, OnlyToCustomer};
use crate::daemon::{Route, Router};
use crate::lab::{Lab, wait};

pub(super) const SCENARIOS: &[Scenario] = &[
    ("bird-add-path", add_path),
    ("bird-roles", roles),
    ("bird-role-mismatch", role_mismatch),
    ("bird-frr-route-server", route_server),
];

/// One BIRD sends us two paths to each prefix, and we pass both to another (RFC 7911).
fn add_path(lab: &Lab) -> Result<()> {
    let families = [Ipv4, Ipv6, Ipv4Vpn];
    let places = [2, 3].map(|host| Neighbor::new(host, OUR_ASN, &families));
    let (near, far) =
        (places[0].bird(lab, "", "add paths;")?, places[1].bird(lab, "", "add paths;")?);
    let keys = "add-path = 'both'\nroute-reflector-client = true";
    let ours = ours(lab, &(places[0].peer(keys) + &places[1].peer(keys)))?;
    let receivers: [&dyn Router; 2] = [&ours, &far];
    for family in families {
        let paths = [8, 9].map(|via| sample(family, 2).with(NextHop, address(family.afi(), via)));
        let hold = |wanted: &[Route]| {
            receivers.iter().try_for_each(|router| {
                wait(&format!("{} to hold exactly {wanted:?}", router.name()), || {
                    let held = router.paths(family, &paths[0].prefix)?;
                    ensure!(held.len() == wanted.len(), "it holds {held:?}");
                    wanted.iter().try_for_each(|path| router.has(path))
                })
            })
        };
        paths.iter().try_for_each(|path| near.announce(path))?;
        hold(&paths)?;
        near.withdraw(&paths[0])?;
        hold(&paths[1..])?;
        near.withdraw(&paths[1])?;
        hold(&[])?;
    }
    Ok(())
}

/// RFC 9234 §5, with two providers and a customer. BIRD as the second provider has no role, so
/// only we can stop a leak to it.
fn roles(lab: &Lab) -> Result<()> {
    let places = [2, 3, 4].map(|host| Neighbor::new(host, 65000 + u32::from(host), &[Ipv4]));
    let provider = places[0].bird(lab, "local role provider; require roles;", "")?;
    let plain_provider = places[1].bird(lab, "", "")?;
    let customer = places[2].bird(lab, "local role customer; require roles;", "")?;
    let roles = ["role = 'customer'", "role = 'customer'", "role = 'provider'"];
    let peers: String = places.iter().zip(roles).map(|(place, role)| place.peer(role)).collect();
    let ours = ours(lab, &peers)?;

    carry(&customer, &[&provider, &plain_provider], &[sample(Ipv4, 4)], |route| {
        route.with(OnlyToCustomer, "")
    })?;
    carry(&ours, &[&customer], &[sample(Ipv4, 1)], |route| route.with(OnlyToCustomer, OUR_ASN))?;
    carry(&plain_provider, &[&ours, &customer], &[sample(Ipv4, 3)], |route| {
        route.with(OnlyToCustomer, 65003)
    })?;
    let from_above = sample(Ipv4, 2);
    provider.announce(&from_above)?;
    customer.learns(&from_above.with(OnlyToCustomer, 65002))?;
    stays(|| plain_provider.lacks(&from_above))
}

fn role_mismatch(lab: &Lab) -> Result<()> {
    let neighbor = Neighbor::new(2, 65002, &[Ipv4]);
    let bird = neighbor.bird(lab, "local role provider;", "")?;
    let ours = ours(lab, &neighbor.peer("role = 'provider'"))?;
    says("Role mismatch", || bird.ask("show protocols over_ipv4"))?;
    says("role", || {
        let peers = ours.json("show peers")?;
        Ok(peers[0]["sessions"][0]["last_error"].to_string().to_lowercase())
    })?;
    ensure!(ours.sessions(&neighbor.id())?.is_empty(), "two providers have a session");
    Ok(())
}

/// Between its clients a route server changes neither path, next hop nor MED (RFC 7947 §2.2).
fn route_server(lab: &Lab) -> Result<()> {
    let places = [2, 3].map(|host| Neighbor::new(host, 65000 + u32::from(host), &[Ipv4, Ipv6]));
    // BIRD sends a MED to another AS only if its export filter sets it.
    let channel =
        "next hop self; export filter { if source = RTS_BGP then reject; bgp_med = 30; accept; };";
    let (bird, frr) = (places[0].bird(lab, "", channel)?, places[1].frr(lab, &[], &[])?);
    let peers = places.each_ref().map(|place| place.peer("route-server-client = true"));
    let _ours = ours(lab, &peers.concat())?;
    let ways: [(&dyn Router, &dyn Router); 2] = [(&bird, &frr), (&frr, &bird)];
    for (place, (from, to)) in places.iter().zip(ways) {
        let routes = [Ipv4, Ipv6].map(|family| originated(place, family).with(Med, 30));
        carry(from, &[to], &routes, |route| route.with(AsPath, place.asn))?;
    }
    Ok(())
}
