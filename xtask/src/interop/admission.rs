//! Who may peer, and how much they may send: multihop, dynamic peers and prefix limits.

use anyhow::{Result, ensure};

use super::Scenario;
use super::check::{carry, never_reset, sample, says, stays};
use super::neighbor::{BIRD_TIMERS, Neighbor, OUR_ASN, our_config, ours, peer};
use crate::daemon::Family::Ipv4;
use crate::daemon::Field::NextHop;
use crate::daemon::{Bird, Ours, Route, Router};
use crate::lab::{Lab, wait};

pub(super) const SCENARIOS: &[Scenario] = &[
    ("bird-multihop", multihop),
    ("bird-dynamic-peers", dynamic),
    ("bird-max-prefixes", max_prefixes),
];

/// An external peer behind a router is out of reach until `multihop` allows the distance.
fn multihop(lab: &Lab) -> Result<()> {
    let (near, router, far) = (lab.host(1)?, lab.host(2)?, lab.bare_host("far")?);
    router.link("eth1", &far, "eth0")?;
    router.ip("address add 198.51.100.2/24 dev eth1")?;
    router.sysctl("net/ipv4/ip_forward", "1")?;
    far.ip("address add 198.51.100.3/24 dev eth0\nroute add default via 198.51.100.2")?;
    near.ip("route add 198.51.100.0/24 via 192.0.2.2")?;
    let config = format!(
        "router id 198.51.100.3;
         protocol bgp {{
           local 198.51.100.3 as 65003; neighbor 192.0.2.1 as {OUR_ASN}; multihop 2; {BIRD_TIMERS}
           {}
         }}",
        Bird::channels(&[Ipv4], "")
    );
    let bird = Bird::start(&far, &[Ipv4], &config)?;
    let config =
        |keys| our_config(&peer(&format!("address = '198.51.100.3'\nasn = 65003\n{keys}")));
    let ours = Ours::start(&near, &config(""))?;
    stays(|| {
        ensure!(ours.sessions("198.51.100.3")?.is_empty(), "a session came up without multihop");
        Ok(())
    })?;
    ours.reload(&config("multihop = 2"))?;
    carry(&ours, &[&bird], &[sample(Ipv4, 1)], |route| route.with(NextHop, "192.0.2.1"))?;
    carry(&bird, &[&ours], &[sample(Ipv4, 3)], |route| route.with(NextHop, "198.51.100.3"))
}

/// A range with room for two admits two, a third only when one leaves, and nobody from outside.
fn dynamic(lab: &Lab) -> Result<()> {
    let ours = ours(lab, &peer("range = '192.0.2.0/29'\nasn = 'external'\nmax-peers = 2"))?;
    let join = |host: u8| -> Result<(Bird, Route)> {
        let bird = Neighbor::new(host, 65000 + u32::from(host), &[Ipv4]).bird(lab, "", "")?;
        bird.announce(&sample(Ipv4, host))?;
        Ok((bird, sample(Ipv4, host)))
    };
    let (_outsider, from_outside) = join(9)?;
    let ((first, from_first), (second, from_second)) = (join(2)?, join(3)?);
    second.learns(&from_first)?;
    first.learns(&from_second)?;

    let (third, from_third) = join(4)?;
    says("Socket: Connection", || third.ask("show protocols over_ipv4"))?;
    stays(|| ours.lacks(&from_third).and(ours.lacks(&from_outside)))?;
    drop(first);
    second.loses(&from_first)?;
    second.learns(&from_third)?;
    third.learns(&from_second)?;
    ours.lacks(&from_outside)
}

/// The limit itself is allowed. One more ends the session with the Cease of RFC 4486.
fn max_prefixes(lab: &Lab) -> Result<()> {
    let neighbor = Neighbor::new(2, 65002, &[Ipv4]);
    let bird = neighbor.bird(lab, "disable after cease { prefix limit hit };", "")?;
    let ours = ours(lab, &neighbor.peer("max-prefixes = 3"))?;
    let routes = [20, 21, 22].map(|number| sample(Ipv4, number));
    routes.iter().try_for_each(|route| bird.announce(route))?;
    routes.iter().try_for_each(|route| ours.learns(route))?;
    never_reset(&ours, &neighbor.id())?;
    bird.announce(&sample(Ipv4, 23))?;
    says("Received: Maximum number of prefixes reached", || bird.ask("show protocols over_ipv4"))?;
    wait("its routes to go", || routes.iter().try_for_each(|route| ours.lacks(route)))
}
