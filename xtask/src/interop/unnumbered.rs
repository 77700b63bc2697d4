//! Peering over links that have only link-local addresses, with IPv4 routes via IPv6 (RFC 8950).

use anyhow::{Result, ensure};

use super::check::{carry, sample};
use super::neighbor::{BIRD_TIMERS, OUR_ASN, our_config, peer};
use super::{Scenario, fib};
use crate::daemon::Family::{Ipv4, Ipv6};
use crate::daemon::Field::{AsPath, NextHop};
use crate::daemon::{Bird, Frr, Ours, Route, Router};
use crate::lab::{Host, Lab};

pub(super) const SCENARIOS: &[Scenario] = &[
    ("frr-unnumbered", |lab| frr(lab, "", "", configured)),
    ("frr-unnumbered-password", |lab| {
        frr(lab, "neighbor eth0 password secret", "password = 'secret'\npassive = true", configured)
    }),
    ("frr-unnumbered-added-peer", |lab| {
        frr(lab, "neighbor eth0 password secret", "password = 'secret'\npassive = true", added)
    }),
    ("bird-same-link-local-twice", same_address_twice),
    ("ping-over-unnumbered-links", ping),
];

pub(super) const BOTH: &str =
    "asn = 'external'\nfamilies = ['ipv4', 'ipv6']\nextended-next-hop = true";

/// Joins two hosts with a cable whose ends have these link-local addresses and no others.
pub(super) fn cable(ends: [(&Host, &str, &str); 2]) -> Result<()> {
    ends[0].0.link(ends[0].1, ends[1].0, ends[1].1)?;
    for (host, interface, address) in ends {
        host.ip(&format!(
            "link set dev {interface} down
             link set dev {interface} addrgenmode none up
             address add {address}/64 dev {interface}"
        ))?;
    }
    Ok(())
}

/// Starts our speaker with `peer` in its configuration.
fn configured(host: &Host, peer: &str) -> Result<Ours> {
    Ours::start(host, &our_config(peer))
}

/// Starts our speaker without peers, and then gives it `peer` with `bgp add-peer`.
fn added(host: &Host, peer: &str) -> Result<Ours> {
    let ours = Ours::start(host, &our_config(""))?;
    host.write("peer.toml", peer)?;
    ours.ask("add-peer peer.toml")?;
    Ok(ours)
}

/// Neither side is told the other's address. Each finds it from router advertisements, which must
/// not make us the neighbour's default router.
fn frr(lab: &Lab, option: &str, keys: &str, start: fn(&Host, &str) -> Result<Ours>) -> Result<()> {
    let (near, far) = (lab.bare_host("near")?, lab.bare_host("far")?);
    cable([(&near, "eth0", "fe80::a"), (&far, "eth0", "fe80::b")])?;
    let config = format!(
        "router bgp 65002
         bgp router-id 192.0.2.2
         no bgp ebgp-requires-policy
         no bgp network import-check
         neighbor eth0 interface v6only remote-as external
         neighbor eth0 timers connect 1
         {option}
         address-family ipv6 unicast
         neighbor eth0 activate"
    );
    let frr = Frr::start_with_zebra(&far, &config)?;
    let ours = start(&near, &peer(&format!("interface = 'eth0'\n{BOTH}\n{keys}")))?;
    let routes = |host| [sample(Ipv4, host), sample(Ipv6, host)];
    carry(&ours, &[&frr], &routes(1), |route| route.with(NextHop, "fe80::a"))?;
    carry(&frr, &[&ours], &routes(2), |route| route.with(AsPath, 65002))?;
    fib::holds(&far, "ra", &[])
}

/// Two neighbours are both fe80::1. They are two peers, and their routes have two next hops.
fn same_address_twice(lab: &Lab) -> Result<()> {
    let near = lab.bare_host("near")?;
    let (mut birds, mut config) = (Vec::new(), "kernel = { max-paths = 2 }\n".to_owned());
    let shared = Route::new(Ipv4, "203.0.113.0/24");
    // One of them dials us, and we dial the other.
    for (number, options, keys) in [(1, "", "passive = true"), (2, "passive;", "")] {
        let (far, interface) = (lab.bare_host(&format!("far{number}"))?, format!("eth{number}"));
        cable([(&near, &interface, "fe80::9"), (&far, "eth0", "fe80::1")])?;
        let bird = format!(
            "router id 10.0.0.{number};
             protocol bgp {{
               local as 6500{number}; neighbor fe80::9 as {OUR_ASN}; interface \"eth0\";
               {BIRD_TIMERS} {options} {}
             }}",
            Bird::channels(&[Ipv4, Ipv6], "extended next hop;")
        );
        let bird = Bird::start(&far, &[Ipv4, Ipv6], &bird)?;
        [&sample(Ipv6, number), &shared].into_iter().try_for_each(|route| bird.announce(route))?;
        birds.push(bird);
        config += &peer(&format!("address = 'fe80::1%{interface}'\n{BOTH}\n{keys}"));
    }
    let _ours = Ours::start(&near, &our_config(&config))?;
    let first = "2001:db8:180::/41 via fe80::1 dev eth1 metric 20";
    let second = "2001:db8:280::/41 via fe80::1 dev eth2 metric 20";
    let both = "203.0.113.0/24 metric 20 nexthop via inet6 fe80::1 dev eth1 nexthop via inet6 fe80::1 dev eth2";
    fib::installs(&near, &[first, second, both])?;
    birds[1].learns(&sample(Ipv6, 1))?;
    birds.remove(0);
    fib::installs(&near, &[second, "203.0.113.0/24 via inet6 fe80::1 dev eth2 metric 20"])
}

/// Three speakers in a row carry IPv4 and IPv6 traffic, and no link has an IPv4 address.
fn ping(lab: &Lab) -> Result<()> {
    let hosts = [lab.bare_host("left")?, lab.bare_host("middle")?, lab.bare_host("right")?];
    let mut speakers = Vec::new();
    for (number, (host, interfaces)) in
        (1..).zip(hosts.iter().zip([&["east"][..], &["west", "east"], &["west"]]))
    {
        host.sysctl("net/ipv4/ip_forward", "1")?;
        host.sysctl("net/ipv6/conf/all/forwarding", "1")?;
        let mut config = format!("asn = 6500{number}\nrouter-id = '10.0.0.{number}'\n[kernel]\n");
        for prefix in [format!("10.0.0.{number}/32"), format!("2001:db8::{number}/128")] {
            host.ip(&format!("address add {prefix} dev lo"))?;
            config += &format!("[[route]]\nprefix = '{prefix}'\n");
        }
        config.extend(interfaces.iter().map(|name| peer(&format!("interface = '{name}'\n{BOTH}"))));
        speakers.push(Ours::start(host, &config)?);
    }
    // The links come after the speakers, which must notice them.
    let [left, middle, right] = &hosts;
    left.link("east", middle, "west")?;
    middle.link("east", right, "west")?;
    fib::pings(left, "10.0.0.1", "10.0.0.3")?;
    fib::pings(left, "2001:db8::1", "2001:db8::3")?;
    let addresses = middle.ip("address show dev west\naddress show dev east")?;
    ensure!(!addresses.contains("inet "), "a middle link has an IPv4 address: {addresses}");

    // A link that is taken down loses its routes and its address, and gets both back.
    middle.ip("link set dev east down")?;
    middle.ip("link set dev east up")?;
    fib::pings(left, "10.0.0.1", "10.0.0.3")
}
