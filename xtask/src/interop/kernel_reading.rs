//! Following the kernel where its notifications are missing, ambiguous or lost.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::check::{says, stays};
use super::kernel::{V4, V6, config, internal, neighbor};
use super::neighbor::OUR_ASN;
use super::{Scenario, fib};
use crate::daemon::Ours;
use crate::lab::{Host, Lab, Signal, output};

pub(super) const SCENARIOS: &[Scenario] = &[
    ("kernel-nexthop-objects", |lab| objects(lab, "1")),
    ("kernel-nexthop-objects-without-compat", |lab| objects(lab, "0")),
    ("kernel-dead-leg", dead_leg),
    ("kernel-leg-without-ipv6", leg_without_ipv6),
    ("kernel-own-address", own_address),
    ("kernel-routes-in-one-place", routes_in_one_place),
    ("kernel-overflow", overflow),
    ("kernel-scan-beside-foreign-deletions", scan_beside_foreign_deletions),
];

/// The next hops of [`V4`] and [`V6`], which are on none of our links.
const FAR_V4: &str = "10.0.0.2";
const FAR_V6: &str = "2001:db8:a::2";

/// Our host, with a second link `eth1`, and a peer whose routes have the far next hops.
struct Rig {
    host: Host,
    ours: Ours,
    source: Ours,
    _router: Host,
}

impl Rig {
    fn new(lab: &Lab) -> Result<Rig> {
        let (host, source, router) =
            (lab.host(1)?, neighbor(lab, 2, "")?, lab.bare_host("router")?);
        host.link("eth1", &router, "eth0")?;
        host.ip("address add 198.51.100.1/24 dev eth1")?;
        source.ask(&format!("announce {V4} --next-hop {FAR_V4}"))?;
        source.ask(&format!("announce {V6} --next-hop {FAR_V6}"))?;
        let ours = Ours::start(&host, &config("", ""))?;
        says("the next hop is unreachable", || ours.ask(&format!("show routes {V6}")))?;
        Ok(Rig { host, ours, source, _router: router })
    }

    /// Makes each change, and waits for our only route to have those hops, or to go.
    fn follows(&self, prefix: &str, steps: &[(&str, &[&str])]) -> Result<()> {
        for (change, hops) in steps {
            self.host.ip(change)?;
            let route = match hops {
                [] => None,
                [hop] => Some(format!("{prefix} via {hop} metric 20")),
                _ => Some(format!("{prefix} metric 20 nexthop via {}", hops.join(" nexthop via "))),
            };
            fib::installs(&self.host, route.as_deref().as_slice())?;
        }
        Ok(())
    }
}

/// The kernel drops IPv4 routes with their object and says nothing. Without compatibility mode, a
/// route shows only its object's number.
fn objects(lab: &Lab, compat_mode: &str) -> Result<()> {
    let rig = Rig::new(lab)?;
    rig.host.sysctl("net/ipv4/nexthop_compat_mode", compat_mode)?;
    rig.host.ip(&format!(
        "nexthop add id 7 via 192.0.2.7 dev eth0
         nexthop add id 8 via 198.51.100.8 dev eth1
         nexthop add id 9 via 192.0.2.9 dev eth0
         nexthop add id 10 group 8/9
         nexthop add id 16 via 2001:db8::6 dev eth0
         route add {FAR_V4} via 192.0.2.50 metric 50"
    ))?;
    let (fallback, by_group) = (&["192.0.2.50 dev eth0"], format!("route add {FAR_V4} nhid 10"));
    rig.follows(
        V4,
        &[
            (&format!("route add {FAR_V4} nhid 7"), &["192.0.2.7 dev eth0"]),
            ("nexthop replace id 7 via 192.0.2.77 dev eth0", &["192.0.2.77 dev eth0"]),
            ("nexthop delete id 7", fallback),
            (&format!("{by_group}\nnexthop delete id 9"), &["198.51.100.8 dev eth1"]),
            // The group goes with its last member, and the route with the group.
            ("link set dev eth1 down", fallback),
            (&format!("route delete {FAR_V4} metric 50"), &[]),
        ],
    )?;
    rig.follows(
        V6,
        &[
            (&format!("route add {FAR_V6} nhid 16"), &["2001:db8::6 dev eth0"]),
            ("nexthop delete id 16", &[]),
        ],
    )
}

/// A leg dies with its interface's last address, and lives again with the next.
fn dead_leg(lab: &Lab) -> Result<()> {
    let rig = Rig::new(lab)?;
    let both = &["192.0.2.8 dev eth0", "198.51.100.8 dev eth1"];
    let ecmp = format!("route add {FAR_V4} nexthop via 192.0.2.8 nexthop via 198.51.100.8");
    rig.follows(
        V4,
        &[
            (&ecmp, both),
            ("address delete 198.51.100.1/24 dev eth1", &both[..1]),
            ("address add 198.51.100.1/24 dev eth1", both),
            ("link set dev eth1 down", &both[..1]),
            ("link set dev eth1 name wan\nlink set dev wan up", &[both[0], "198.51.100.8 dev wan"]),
        ],
    )
}

/// The kernel keeps an object, and an IPv4 route's IPv6 gateway, on a link that IPv6 has left.
fn leg_without_ipv6(lab: &Lab) -> Result<()> {
    let rig = Rig::new(lab)?;
    rig.host.ip(&format!(
        "nexthop add id 1 via fe80::8 dev eth0
         nexthop add id 2 via fe80::8 dev eth1
         nexthop add id 3 group 1/2
         route add {FAR_V6} nhid 3
         route add {FAR_V4} via inet6 fe80::8 dev eth1"
    ))?;
    let with_ipv6 = || fib::installs_many(&rig.host, "fe80::8 dev eth1", 2);
    let without = || fib::installs(&rig.host, &[&format!("{V6} via fe80::8 dev eth0 metric 20")]);
    with_ipv6()?;
    rig.host.sysctl("net/ipv6/conf/eth1/disable_ipv6", "1")?;
    without()?;
    rig.host.sysctl("net/ipv6/conf/eth1/disable_ipv6", "0")?;
    with_ipv6()?;
    rig.host.ip("link set dev eth1 mtu 1000")?;
    without()?;
    rig.host.ip("link set dev eth1 mtu 1500")?;
    with_ipv6()
}

/// The kernel keeps a packet for an address on a link that is down, or in an IPv4 subnet of `lo`.
fn own_address(lab: &Lab) -> Result<()> {
    let rig = Rig::new(lab)?;
    let routed: &[&str] = &["192.0.2.8 dev eth0"];
    rig.follows(
        V4,
        &[
            ("route add 10.0.0.0/8 via 192.0.2.8\nlink set dev eth1 down", routed),
            (&format!("address add {FAR_V4}/32 dev eth1"), &[]),
            (&format!("address delete {FAR_V4}/32 dev eth1"), routed),
            ("address add 10.0.0.1/24 dev lo", &[]),
            (&format!("route add {FAR_V4} via 192.0.2.8"), routed),
        ],
    )
}

/// Routes with one prefix, table and metric may differ in any other way, and the first one counts.
fn routes_in_one_place(lab: &Lab) -> Result<()> {
    let rig = Rig::new(lab)?;
    let (eight, nine) = (&["192.0.2.8 dev eth0"], &["192.0.2.9 dev eth0"]);
    let route = |verb: &str, rest: &str| format!("route {verb} {FAR_V4} via 192.0.2.{rest}");
    for twin in ["8 proto ospf", "8 proto static mtu 1400"] {
        rig.follows(V4, &[(&route("add", "8 proto static"), eight)])?;
        rig.host.ip(&[route("append", twin), route("delete", twin)].join("\n"))?;
        rig.source.ask(&format!("announce 10.7.0.0/16 --next-hop {FAR_V4}"))?;
        fib::installs_many(&rig.host, eight[0], 2)?;
        rig.source.ask("withdraw 10.7.0.0/16")?;
        rig.follows(V4, &[(&route("delete", "8"), &[])])?;
    }
    rig.follows(
        V4,
        &[
            (&[route("add", "9"), route("append", "8")].join("\n"), nine),
            (&route("prepend", "7"), &["192.0.2.7 dev eth0"]),
            (&route("replace", "6"), &["192.0.2.6 dev eth0"]),
            (&route("delete", "6"), nine),
            (&route("delete", "9"), eight),
            (&route("delete", "8"), &[]),
        ],
    )?;
    let both = &["2001:db8::8 dev eth0", "2001:db8::9 dev eth0"];
    let route = |verb: &str, rest: &str| format!("route {verb} {FAR_V6} via 2001:db8::{rest}");
    rig.follows(
        V6,
        &[
            (&route("add", "8 proto static"), &both[..1]),
            (&route("append", "9 proto ospf"), both),
            (&route("delete", "8"), &both[1..]),
            (&route("delete", "9"), &[]),
        ],
    )
}

/// The speaker sleeps through more notifications than its socket holds. It hears that a route was
/// added, and not that it was deleted.
fn overflow(lab: &Lab) -> Result<()> {
    let mut rig = Rig::new(lab)?;
    rig.follows(V4, &[("route add 10.0.0.0/24 via 192.0.2.8", &["192.0.2.8 dev eth0"])])?;
    // A scan is due at once when the speaker wakes.
    stays(|| fib::installs_many(&rig.host, V4, 1))?;
    rig.ours.process.signal(Signal::SIGSTOP)?;
    let filler = |n: u32| format!("route add blackhole 20.{}.{}.0/24", n / 256, n % 256);
    let mut changes: Vec<_> = (0..10_000).map(filler).collect();
    changes.insert(300, format!("route add {FAR_V4} via 192.0.2.9"));
    changes.push(format!("route delete {FAR_V4}\nroute replace 10.0.0.0/24 via 192.0.2.7"));
    rig.host.ip(&changes.join("\n"))?;
    rig.ours.process.signal(Signal::SIGCONT)?;
    let expected = format!("{V4} via 192.0.2.7 dev eth0 metric 20");
    fib::installs(&rig.host, &[&expected])?;
    stays(|| fib::holds(&rig.host, "179", &[&expected]))
}

/// Another program keeps deleting and adding IPv6 routes, so the kernel skips others in each of our
/// scans. No route of ours is withdrawn for that.
fn scan_beside_foreign_deletions(lab: &Lab) -> Result<()> {
    const ROUTES: usize = 1000;
    let (host, source) = (lab.host(1)?, neighbor(lab, 2, "")?);
    let lines = |line: &dyn Fn(usize) -> String| (1..=ROUTES).map(line).collect::<String>();
    host.ip(&lines(&|n| format!("route add 2001:db8:a:{n:x}::/64 via 2001:db8::8\n")))?;
    let routes = lines(&|n| {
        format!("[[route]]\nprefix = '2001:db8:f:{n:x}::/64'\nnext-hop = '2001:db8:a:{n:x}::1'\n")
    });
    let peer = internal(1, "");
    source.reload(&format!("asn = {OUR_ASN}\nrouter-id = '192.0.2.2'\n{peer}{routes}"))?;
    let ours = Ours::start(&host, &config("", ""))?;
    fib::installs_many(&host, "", ROUTES)?;

    let watcher = host.spawn("watch", ours.command()?.args(["watch", "--json"]))?;
    says("watching", || Ok(watcher.log()))?;
    let churn = |verb: &str| lines(&|n| format!("route {verb} 2001:db8:1:{n:x}::/64 dev eth0\n"));
    let replace = |n| {
        format!(
            "route delete 2001:db8:1:{n:x}::/64\nroute add 2001:db8:2::/64 dev eth0\nroute delete 2001:db8:2::/64\n"
        )
    };
    // Losing an address makes the speaker scan.
    let scan = "address add 198.51.100.1/24 dev lo\naddress delete 198.51.100.1/24 dev lo\n";
    let batch = host.write("churn", &[&churn("add"), scan, &lines(&replace)].concat())?;
    let start = Instant::now();
    while start.elapsed() < Duration::from_secs(4) {
        output(host.command("ip").arg("-batch").arg(&batch))?;
    }
    let withdrawn = watcher.log().matches("withdraw").count();
    ensure!(withdrawn == 0, "{withdrawn} routes were withdrawn");
    fib::installs_many(&host, "", ROUTES)
}
