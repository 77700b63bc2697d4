//! A fabric of two leaves and two spines, with unnumbered links and ECMP. Traffic between the leaves
//! must survive whatever happens to one link.
//!
//! ```text
//! leaf 1 ─┬─ spine 1 ─┬─ leaf 2
//!         └─ spine 2 ─┘
//! ```

use anyhow::{Context, Result};

use super::neighbor::{BIRD_TIMERS, peer};
use super::{Scenario, fib};
use crate::daemon::Family::{Ipv4, Ipv6};
use crate::daemon::{Bird, Frr, Ours};
use crate::lab::{Host, Lab};

pub(super) const SCENARIOS: &[Scenario] = &[
    ("fabric", |lab| survives(lab, our_spine, Replacement::NewAddresses)),
    ("frr-fabric", |lab| survives(lab, frr_spine, Replacement::NewAddresses)),
    ("bird-fabric", |lab| survives(lab, bird_spine, Replacement::SameAddresses)),
];

const SPINE_ASN: u32 = 65100;

/// Starts the daemon of the spine with this number. It runs until the result is dropped.
type StartSpine = fn(&Host, u8) -> Result<Box<dyn Spine>>;

/// A spine's running daemon.
trait Spine {
    /// Enables the spine's end of a cable whose other end is enabled.
    fn plug_in(&self, (spine, down): End<'_>, _leaf: End<'_>) -> Result<()> {
        spine.ip(&format!("link set dev {down} up")).map(drop)
    }
}

/// A host and one of its interfaces.
type End<'a> = (&'a Host, &'a str);

impl Spine for Ours {}

impl Spine for Bird {}

/// FRR gets its carrier only when it is ready for it.
impl Spine for Frr {
    fn plug_in(&self, (_, down): End<'_>, (leaf, up): End<'_>) -> Result<()> {
        leaf.ip(&format!("link set dev {up} down"))?;
        self.enable_without_carrier(down)?;
        leaf.ip(&format!("link set dev {up} up")).map(drop)
    }
}

/// The link-local addresses of a cable that is made again.
#[derive(Clone, Copy)]
enum Replacement {
    /// As after a change of hardware, so each end must discover the other again.
    NewAddresses,
    /// BIRD 2.0 discovers no neighbours, and has their addresses in its configuration.
    SameAddresses,
}

struct Fabric {
    leaves: [Host; 2],
    spines: [Host; 2],
    /// For each leaf, the number in the address of each spine's end of their cable.
    gateways: [[u8; 2]; 2],
}

/// Each link that has come back must next carry all the traffic, which shows that it works.
fn survives(lab: &Lab, start_spine: StartSpine, replacement: Replacement) -> Result<()> {
    let mut fabric = Fabric::new(lab)?;
    let ([leaf, _], [first, second]) = (fabric.leaves.clone(), fabric.spines.clone());
    let daemons = [start_spine(&first, 1)?, start_spine(&second, 2)?];
    let _leaves = [our_leaf(&fabric.leaves[0], 1)?, our_leaf(&fabric.leaves[1], 2)?];
    fabric.carries_over(&[1, 2]).context("at the start")?;

    first.ip("link set dev leaf1 down")?;
    fabric.carries_over(&[2]).context("after a cut")?;
    daemons[0].plug_in((&first, "leaf1"), (&leaf, "spine1"))?;
    fabric.carries_over(&[1, 2]).context("after the link was restored")?;

    leaf.ip("link delete dev spine2")?;
    fabric.carries_over(&[1]).context("after a link was deleted")?;
    fabric.cable(1, 2, if matches!(replacement, Replacement::NewAddresses) { 4 } else { 0 })?;
    daemons[1].plug_in((&second, "leaf1"), (&leaf, "spine2"))?;
    fabric.carries_over(&[1, 2]).context("after the link was made again")?;

    leaf.ip("link set dev spine1 down")?;
    fabric.carries_over(&[2]).context("over the link that was made again")
}

impl Fabric {
    fn new(lab: &Lab) -> Result<Fabric> {
        let router = |name| -> Result<Host> {
            let host = lab.bare_host(name)?;
            host.sysctl("net/ipv4/ip_forward", "1")?;
            host.sysctl("net/ipv6/conf/all/forwarding", "1")?;
            Ok(host)
        };
        let mut fabric = Fabric {
            leaves: [router("leaf1")?, router("leaf2")?],
            spines: [router("spine1")?, router("spine2")?],
            gateways: Default::default(),
        };
        for (leaf, spine) in [(1, 1), (1, 2), (2, 1), (2, 2)] {
            fabric.cable(leaf, spine, 0)?;
            fabric.spines[usize::from(spine - 1)].ip(&format!("link set dev leaf{leaf} up"))?;
        }
        Ok(fabric)
    }

    /// Joins a leaf and a spine, and enables the leaf's end. Each end's address follows from its
    /// router's number and `offset`.
    fn cable(&mut self, leaf: u8, spine: u8, offset: u8) -> Result<()> {
        let (l, s) = (usize::from(leaf - 1), usize::from(spine - 1));
        let (down, up) = (format!("leaf{leaf}"), format!("spine{spine}"));
        let ends = [(&self.leaves[l], &up, 10 + leaf), (&self.spines[s], &down, 20 + spine)];
        self.leaves[l].unplugged_link(&up, &self.spines[s], &down)?;
        for (host, name, number) in ends {
            host.ip(&format!("link set dev {name} address 02:00:00:00:00:{}", number + offset))?;
        }
        self.leaves[l].ip(&format!("link set dev {up} up"))?;
        self.gateways[l][s] = 20 + spine + offset;
        Ok(())
    }

    /// Waits until each leaf reaches the other over exactly these spines, and pings pass.
    fn carries_over(&self, spines: &[u8]) -> Result<()> {
        for ((leaf, gateways), other) in self.leaves.iter().zip(self.gateways).zip([2, 1]) {
            let route = |address: String, via: &str| {
                let leg = |spine: &u8| {
                    let gateway = link_local(gateways[usize::from(spine - 1)]);
                    format!("{via} {gateway} dev spine{spine}")
                };
                match spines.iter().map(leg).collect::<Vec<_>>().as_slice() {
                    [leg] => format!("{address} {leg} metric 20"),
                    legs => format!("{address} metric 20 nexthop {}", legs.join(" nexthop ")),
                }
            };
            let [ipv4, ipv6] = loopbacks(other);
            fib::installs(leaf, &[&route(ipv4, "via inet6"), &route(ipv6, "via")])?;
        }
        let mut pairs = loopbacks(1).into_iter().zip(loopbacks(2));
        pairs.try_for_each(|(source, target)| fib::pings(&self.leaves[0], &source, &target))
    }
}

/// The address that Linux derives from the hardware address 02:00:00:00:00:`number`.
fn link_local(number: u8) -> String {
    format!("fe80::ff:fe00:{number}")
}

fn loopbacks(leaf: u8) -> [String; 2] {
    [format!("10.0.0.{leaf}"), format!("2001:db8::{leaf}")]
}

/// Our configuration for a router whose neighbours are on `NAME1` and `NAME2`.
fn unnumbered(asn: u32, id: &str, name: &str) -> String {
    let keys = "asn = 'external'\nfamilies = ['ipv4', 'ipv6']\nextended-next-hop = true";
    let peers = [1, 2].map(|number| peer(&format!("interface = '{name}{number}'\n{keys}")));
    format!("asn = {asn}\nrouter-id = '{id}'\n[kernel]\nmax-paths = 2\n{}", peers.concat())
}

fn our_leaf(host: &Host, number: u8) -> Result<Ours> {
    let addresses = loopbacks(number);
    let mut config = unnumbered(65000 + u32::from(number), &addresses[0], "spine");
    for (address, length) in addresses.iter().zip([32, 128]) {
        host.ip(&format!("address add {address} dev lo"))?;
        config += &format!("[[route]]\nprefix = '{address}/{length}'\n");
    }
    Ours::start(host, &config)
}

fn our_spine(host: &Host, number: u8) -> Result<Box<dyn Spine>> {
    Ok(Box::new(Ours::start(host, &unnumbered(SPINE_ASN, &format!("10.0.1.{number}"), "leaf"))?))
}

fn frr_spine(host: &Host, number: u8) -> Result<Box<dyn Spine>> {
    let config = format!(
        "router bgp {SPINE_ASN}
         bgp router-id 10.0.1.{number}
         no bgp ebgp-requires-policy
         coalesce-time 0
         neighbor leaves peer-group
         neighbor leaves remote-as external
         neighbor leaves timers connect 1
         neighbor leaf1 interface peer-group leaves
         neighbor leaf2 interface peer-group leaves
         address-family ipv6 unicast
         neighbor leaves activate"
    );
    Ok(Box::new(Frr::start_with_zebra(host, &config)?))
}

/// BIRD sends router advertisements, so the leaves find it as they find the others.
fn bird_spine(host: &Host, number: u8) -> Result<Box<dyn Spine>> {
    let sessions = [1, 2].map(|leaf| {
        format!(
            "protocol bgp {{
               local as {SPINE_ASN}; neighbor {} as 6500{leaf}; interface \"leaf{leaf}\";
               {BIRD_TIMERS} {}
             }}\n",
            link_local(10 + leaf),
            Bird::channels(&[Ipv4, Ipv6], "extended next hop;")
        )
    });
    let config = format!(
        "router id 10.0.1.{number};
         protocol radv {{ interface \"leaf*\" {{ max ra interval 4; default lifetime 0; }}; }}
         {}{}",
        Bird::kernel(&[Ipv4, Ipv6]),
        sessions.concat()
    );
    Ok(Box::new(Bird::start(host, &[Ipv4, Ipv6], &config)?))
}
