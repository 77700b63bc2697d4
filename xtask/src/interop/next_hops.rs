//! How next hops resolve, and which routes may go into the kernel. BIRD plays the neighbours.

use anyhow::{Result, ensure};

use super::check::{never_reset, says, stays};
use super::neighbor::OUR_ASN;
use super::uplinks::{LOOPBACKS, PREFER, Session, Uplinks, peers};
use super::{Scenario, fib};
use crate::daemon::Family::{Ipv4, Ipv6};
use crate::daemon::Field::{Communities, NextHop};
use crate::daemon::{Route, Router};
use crate::lab::{Lab, wait};

pub(super) const SCENARIOS: &[Scenario] = &[
    ("bird-announces-our-subnet", our_subnet),
    ("bird-anycast-inside-a-lan", anycast),
    ("bird-blackhole-next-hop", blackhole),
    ("bird-lost-loopback-own-aggregate", |lab| {
        lost_loopback(lab, "[[route]]\nprefix = '10.255.0.0/16'\nkernel = 'blackhole'", "179")
    }),
    ("bird-lost-loopback-static-aggregate", |lab| lost_loopback(lab, "", "static")),
    ("bird-recursive-next-hop", recursion),
    ("bird-installs-ipv6-from-ipv4-session", ipv6_on_ipv4_session),
];

const V4: &str = "203.0.113.0/24";
const V6: &str = "2001:db8:f::/48";

fn route(prefix: &str) -> Route {
    Route::new(if prefix.contains(':') { Ipv6 } else { Ipv4 }, prefix)
}

/// Each neighbour in turn announces the subnets of the first link, and routes that would take its
/// gateway and peer away from them. They stay out for as long as the link works.
fn our_subnet(lab: &Lab) -> Result<()> {
    let net = Uplinks::new(lab)?;
    let sessions = [Session::pair(1), Session::pair(2)];
    let birds = [net.bird(&sessions[0], "", "")?, net.bird(&sessions[1], "", "")?];
    let ours = net.ours(&format!("[kernel]\n{}", peers(&sessions.concat())))?;
    let subnets = ["10.0.1.0/24", "2001:db8:1::/64"].map(route);
    let longer = ["10.0.1.0/25", "10.0.1.2/32", "2001:db8:1::/120", "2001:db8:1::2/128"].map(route);
    let later = [V4, V6].map(route);
    let installed = [
        format!("{V4} via 10.0.1.2 dev e1 metric 20"),
        format!("{V6} via fe80::2 dev e1 metric 20"),
    ];
    for bird in &birds {
        for route in subnets.iter().chain(&longer) {
            bird.announce(route)?;
        }
        subnets.iter().chain(&longer).try_for_each(|route| ours.learns(route))?;
        later.iter().try_for_each(|route| birds[0].announce(route))?;
        fib::installs(&net.near, &[&installed[0], &installed[1]])?;
        fib::pings(&net.near, "10.0.1.1", "10.0.1.2")?;
        fib::pings(&net.near, "2001:db8:1::1", "2001:db8:1::2")?;
        later.iter().try_for_each(|route| birds[0].withdraw(route))?;
        subnets.iter().chain(&longer).try_for_each(|route| bird.withdraw(route))?;
        subnets.iter().chain(&longer).chain(&later).try_for_each(|route| ours.loses(route))?;
    }
    sessions.concat().iter().try_for_each(|session| never_reset(&ours, &session.name()))?;

    // Without its link, the subnet is a destination like any other.
    subnets.iter().try_for_each(|route| birds[1].announce(route))?;
    net.cut(1)?;
    let around = [
        "10.0.1.0/24 via 10.0.2.2 dev e2 metric 20",
        "2001:db8:1::/64 via fe80::2 dev e2 metric 20",
    ];
    fib::installs(&net.near, &around)?;
    net.restore(1)?;
    fib::installs(&net.near, &[])?;
    sessions[0].iter().try_for_each(|session| ours.established(&session.name(), 1).map(drop))
}

/// An address inside the first link's subnets is served behind the second link.
fn anycast(lab: &Lab) -> Result<()> {
    let net = Uplinks::new(lab)?;
    let bird = net.bird(&Session::pair(2), "", "")?;
    let _ours =
        net.ours(&format!("[kernel]\n{}", peers(&[Session::pair(1), Session::pair(2)].concat())))?;
    for prefix in ["10.0.1.53/32", "2001:db8:1::53/128"] {
        net.far(2).ip(&format!("address add {prefix} dev lo"))?;
        bird.announce(&route(prefix))?;
    }
    let installed =
        ["10.0.1.53 via 10.0.2.2 dev e2 metric 20", "2001:db8:1::53 via fe80::2 dev e2 metric 20"];
    fib::installs(&net.near, &installed)?;
    fib::pings(&net.near, LOOPBACKS[0], "10.0.1.53")?;
    fib::pings(&net.near, LOOPBACKS[1], "2001:db8:1::53")
}

/// Remotely triggered blackholing (RFC 5635): the import policy gives a route with the BLACKHOLE
/// community (RFC 7999) a next hop that the host discards.
fn blackhole(lab: &Lab) -> Result<()> {
    let net = Uplinks::new(lab)?;
    let birds = [net.bird(&Session::pair(1), "", "")?, net.bird(&Session::pair(2), "", "")?];
    let mut config = format!("[kernel]\n{}", peers(&Session::pair(2)));
    config.extend(Session::pair(1).map(|session| session.peer("trigger", "")));
    config += "[[policy]]\nname = 'trigger'\ndefault = 'accept'\n";
    for (family, next_hop) in [("ipv4", "198.51.100.66"), ("ipv6", "100::66")] {
        config += &format!(
            "[[policy.rule]]\nfamily = '{family}'\ncommunity = '65535:666'\n\
             set-next-hop = '{next_hop}'\naction = 'accept'\n"
        );
    }
    let discards = |verb: &str| {
        net.near
            .ip(&format!("route {verb} blackhole 198.51.100.66\nroute {verb} unreachable 100::66"))
    };
    discards("add")?;
    let ours = net.ours(&config)?;
    let routes = [V4, V6].map(|prefix| route(prefix).with(Communities, "65535:666"));
    routes.iter().try_for_each(|route| birds[0].announce(route))?;
    let installed =
        [format!("blackhole {V4} metric 20"), format!("unreachable {V6} dev lo metric 20")];
    fib::installs(&net.near, &[&installed[0], &installed[1]])?;
    routes.iter().try_for_each(|route| birds[1].learns(route))?;

    discards("delete")?;
    fib::installs(&net.near, &[])?;
    routes.iter().try_for_each(|route| birds[1].loses(route))?;
    says("the next hop is unreachable", || ours.ask(&format!("show routes {V4}")))
}

/// The next hops are two loopbacks under an aggregate's discard route, which `protocol` has made.
/// When the interior route to the better one goes, traffic moves and is not discarded.
fn lost_loopback(lab: &Lab, aggregate: &str, protocol: &str) -> Result<()> {
    let net = Uplinks::new(lab)?;
    let [first, second] = [1, 2].map(|cable| Session { asn: OUR_ASN, ..Session::ipv4(cable) });
    let mut birds = Vec::new();
    for session in [first, second] {
        let cable = session.cable;
        net.far(cable).ip("address add 203.0.113.1 dev lo")?;
        net.near.ip(&format!("route add 10.255.0.{cable} via 10.0.{cable}.2"))?;
        let bird = net.bird(&[session], "", &format!("next hop address 10.255.0.{cable};"))?;
        bird.announce(&route(V4))?;
        birds.push(bird);
    }
    let discard = "blackhole 10.255.0.0/16 metric 20";
    if aggregate.is_empty() {
        net.near.ip(&format!("route add {discard} proto {protocol}"))?;
    }
    let peers = first.peer("prefer", "") + &second.peer("accept", "");
    let _ours = net.ours(&format!("[kernel]\n{aggregate}\n{peers}{PREFER}"))?;
    wait("the aggregate", || {
        let routes = fib::routes(&net.near, &format!("proto {protocol}"))?;
        ensure!(routes.iter().any(|route| route == discard), "the kernel has {routes:?}");
        Ok(())
    })?;
    let installs = |route: Option<&str>| {
        let own = (!aggregate.is_empty()).then_some(discard);
        fib::installs(&net.near, &route.into_iter().chain(own).collect::<Vec<_>>())
    };
    for cable in [1, 2] {
        installs(Some(&format!("{V4} via 10.0.{cable}.2 dev e{cable} metric 20")))?;
        fib::pings(&net.near, LOOPBACKS[0], "203.0.113.1")?;
        net.near.ip(&format!("route delete 10.255.0.{cable}"))?;
    }
    installs(None)
}

/// An internal route's next hop is covered only by an external route (RFC 4271 §9.1.2.1). A route
/// that covers its own next hop cannot take that one's place.
fn recursion(lab: &Lab) -> Result<()> {
    let net = Uplinks::new(lab)?;
    let sessions = [Session::ipv4(1), Session { asn: OUR_ASN, ..Session::ipv4(2) }];
    let external = net.bird(&sessions[..1], "", "")?;
    let internal = net.bird(&sessions[1..], "", "next hop address 10.255.0.7;")?;
    let ours = net.ours(&format!("[kernel]\n{}", peers(&sessions)))?;
    net.far(1).ip("address add 203.0.113.1 dev lo")?;
    let cover = route("10.255.0.0/16");
    internal.announce(&route(V4))?;
    external.announce(&cover)?;
    let installed = [V4, &cover.prefix].map(|it| format!("{it} via 10.0.1.2 dev e1 metric 20"));
    fib::installs(&net.near, &[&installed[0], &installed[1]])?;
    fib::pings(&net.near, LOOPBACKS[0], "203.0.113.1")?;
    external.learns(&route(V4))?;

    internal.announce(&route("10.255.0.0/24"))?;
    says("10.255.0.0/24", || ours.ask("show routes --all"))?;
    external.withdraw(&cover)?;
    fib::installs(&net.near, &[])?;
    external.loses(&route(V4))?;
    stays(|| fib::holds(&net.near, "179", &[]))
}

/// The next hop is the interface's own IPv6 addresses (RFC 2545 §3), since no kernel installs a
/// mapped one. On a link without any, the route is withheld until the link has some.
fn ipv6_on_ipv4_session(lab: &Lab) -> Result<()> {
    let net = Uplinks::new(lab)?;
    let sessions = [1, 2].map(|cable| Session { families: &[Ipv4, Ipv6], ..Session::ipv4(cable) });
    let birds = [net.bird(&sessions[..1], "", "")?, net.bird(&sessions[1..], "", "")?];
    net.near.ip("address add 2001:db8:f::1 dev lo
         address delete 2001:db8:2::1/64 dev e2
         address delete fe80::1/64 dev e2")?;
    let routes = [V4, V6].map(|prefix| format!("[[route]]\nprefix = '{prefix}'\n")).concat();
    let ours = net.ours(&(routes + &peers(&sessions)))?;
    let reaches_us = |cable: u8| {
        let gateway = format!("2001:db8:{cable}::1");
        birds[usize::from(cable - 1)].learns(&route(V6).with(NextHop, gateway))?;
        fib::pings(net.far(cable), &format!("2001:db8:{cable}::2"), "2001:db8:f::1")
    };
    reaches_us(1)?;
    birds[1].learns(&route(V4))?;
    says("IPv6 address", || ours.ask(&format!("show routes {V6} --to 10.0.2.2")))?;
    birds[1].lacks(&route(V6))?;

    net.near
        .ip("address add 2001:db8:2::1/64 dev e2 nodad\naddress add fe80::1/64 dev e2 nodad")?;
    reaches_us(2)?;
    let logs = birds.each_ref().map(|bird| bird.process.log()).concat();
    ensure!(!logs.contains("Invalid NEXT_HOP"), "BIRD refused a next hop: {logs}");
    Ok(())
}
