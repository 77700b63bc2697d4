//! Routes in the kernel. Other speakers of ours supply them, and `ip route` is the judge.

use std::fmt::Write;
use std::fs::File;

use anyhow::{Result, ensure};

use super::check::{never_reset, says, stays};
use super::neighbor::{OUR_ASN, our_config, peer};
use super::{Scenario, fib};
use crate::daemon::Ours;
use crate::lab::{Host, Lab, Process, Signal, output, wait};

pub(super) const SCENARIOS: &[Scenario] = &[
    ("kernel-multipath", multipath),
    ("kernel-table-and-protocol", table_and_protocol),
    ("kernel-other-protocols", other_protocols),
    ("kernel-next-hop-tracking", next_hop_tracking),
    ("kernel-repairs", repairs),
    ("kernel-after-a-crash", after_a_crash),
    ("kernel-graceful-restart", graceful_restart),
    ("kernel-large-table", large_table),
    ("kernel-scan-beside-deletions", scan_beside_deletions),
    ("kernel-without-privilege", without_privilege),
];

pub(super) const V4: &str = "203.0.113.0/24";
pub(super) const V6: &str = "2001:db8:f::/48";
/// The two prefixes as they are installed from host 2.
pub(super) const VIA_2: [&str; 2] = [
    "203.0.113.0/24 via 192.0.2.2 dev eth0 metric 20",
    "2001:db8:f::/48 via 2001:db8::2 dev eth0 metric 20",
];

/// A `[[peer]]` table for an internal session with `host`.
pub(super) fn internal(host: u8, keys: &str) -> String {
    peer(&format!(
        "address = '192.0.2.{host}'\nasn = {OUR_ASN}\nfamilies = ['ipv4', 'ipv6']\n{keys}"
    ))
}

/// A neighbour that announces nothing yet.
pub(super) fn neighbor(lab: &Lab, host: u8, keys: &str) -> Result<Ours> {
    let config = format!("asn = {OUR_ASN}\nrouter-id = '192.0.2.{host}'\n{}", internal(1, keys));
    Ours::start(&lab.host(host)?, &config)
}

/// A neighbour that announces [`V4`] and [`V6`] via itself.
pub(super) fn source(lab: &Lab, host: u8, keys: &str) -> Result<Ours> {
    let source = neighbor(lab, host, keys)?;
    source.ask(&format!("announce {V4} --next-hop 192.0.2.{host}"))?;
    source.ask(&format!("announce {V6} --next-hop 2001:db8::{host}"))?;
    Ok(source)
}

/// Our configuration, with host 2 as a peer.
pub(super) fn config(kernel: &str, keys: &str) -> String {
    our_config(&format!("[kernel]\n{kernel}\n{}", internal(2, keys)))
}

/// Equal paths share a route, a worse one stays out, and all goes when we stop.
fn multipath(lab: &Lab) -> Result<()> {
    let (host, _second, third) = (lab.host(1)?, source(lab, 2, "")?, source(lab, 3, "")?);
    let both = |kernel| config(kernel, "") + &internal(3, "");
    let mut ours = Ours::start(&host, &both("enabled = false"))?;
    says(V6, || ours.ask("show routes"))?;
    fib::holds(&host, "179", &[])?;
    ours.reload(&both(""))?;
    fib::installs(&host, &VIA_2)?;
    ours.reload(&both("max-paths = 4"))?;
    let v4 =
        format!("{V4} metric 20 nexthop via 192.0.2.2 dev eth0 nexthop via 192.0.2.3 dev eth0");
    let v6 =
        format!("{V6} metric 20 nexthop via 2001:db8::2 dev eth0 nexthop via 2001:db8::3 dev eth0");
    fib::installs(&host, &[&v4, &v6])?;
    third.ask(&format!("announce {V4} --next-hop 192.0.2.3 --local-pref 50"))?;
    fib::installs(&host, &[VIA_2[0], &v6])?;
    ensure!(ours.process.stop(Signal::SIGTERM)?.success(), "the speaker failed to stop");
    fib::holds(&host, "179", &[])
}

/// A reload moves the routes, or takes them away, and resets no session.
fn table_and_protocol(lab: &Lab) -> Result<()> {
    let (host, _source) = (lab.host(1)?, source(lab, 2, "")?);
    let ours = Ours::start(&host, &config("", ""))?;
    fib::installs(&host, &VIA_2)?;
    ours.reload(&config("table = 1000\nprotocol = 200\nmetric = 7", ""))?;
    let moved = VIA_2.map(|route| route.replace("metric 20", "table 1000 metric 7"));
    wait("the routes to move", || fib::holds(&host, "200", &[&moved[0], &moved[1]]))?;
    fib::holds(&host, "179", &[])?;
    ours.reload(&config("enabled = false", ""))?;
    wait("the routes to go", || fib::holds(&host, "200", &[]))?;
    never_reset(&ours, "192.0.2.2")
}

/// A route of another protocol stays, also where it has the very place that ours would have.
fn other_protocols(lab: &Lab) -> Result<()> {
    let (host, source) = (lab.host(1)?, source(lab, 2, "")?);
    let theirs = VIA_2.map(|route| route.replace("2 dev", "9 dev"));
    let others = |verb: &str| {
        host.ip(&theirs
            .each_ref()
            .map(|route| format!("route {verb} {route} proto static"))
            .join("\n"))
    };
    let are_intact = || fib::holds(&host, "static", &[&theirs[0], &theirs[1]]);
    others("add")?;
    let mut ours = Ours::start(&host, &config("", ""))?;
    says("left to another protocol's route", || Ok(ours.process.log()))?;
    stays(|| are_intact().and(fib::holds(&host, "179", &[])))?;
    others("delete")?;
    fib::installs(&host, &VIA_2)?;

    others("replace")?;
    source.ask(&format!("announce {V4} --next-hop 192.0.2.7"))?;
    source.ask(&format!("withdraw {V6}"))?;
    says("192.0.2.7", || ours.ask("show routes"))?;
    stays(are_intact)?;
    ours.process.stop(Signal::SIGTERM)?;
    are_intact()
}

/// The route follows the interior routes to its next hops, and their cost picks the path.
fn next_hop_tracking(lab: &Lab) -> Result<()> {
    let (host, second, third) = (lab.host(1)?, neighbor(lab, 2, "")?, neighbor(lab, 3, "")?);
    let router = lab.bare_host("router")?;
    host.link("eth1", &router, "eth0")?;
    host.ip("address add 198.51.100.1/24 dev eth1\nroute add default via 192.0.2.254")?;
    second.ask(&format!("announce {V4} --next-hop 10.0.0.2"))?;
    third.ask(&format!("announce {V4} --next-hop 10.0.0.3"))?;
    let ours = Ours::start(&host, &(config("", "") + &internal(3, "")))?;
    says("the next hop is unreachable", || ours.ask(&format!("show routes {V4}")))?;
    fib::holds(&host, "179", &[])?;
    for (change, expected) in [
        ("route add 10.0.0.2 via 192.0.2.8 metric 50", "via 192.0.2.8 dev eth0"),
        ("route replace 10.0.0.2 via 192.0.2.9 metric 50", "via 192.0.2.9 dev eth0"),
        ("route add 10.0.0.3 via 198.51.100.9 metric 10", "via 198.51.100.9 dev eth1"),
        // The kernel drops the interior route with the address, and says nothing of it.
        ("address flush dev eth1", "via 192.0.2.9 dev eth0"),
        ("route add 10.0.0.3 via inet6 fe80::9 dev eth1 metric 10", "via inet6 fe80::9 dev eth1"),
        ("link set dev eth1 down", "via 192.0.2.9 dev eth0"),
    ] {
        host.ip(change)?;
        fib::installs(&host, &[&format!("{V4} {expected} metric 20")])?;
    }
    host.ip("route add blackhole 10.0.0.2 metric 1")?;
    fib::installs(&host, &[&format!("blackhole {V4} metric 20")])
}

/// What someone else or the kernel does to our routes is undone.
fn repairs(lab: &Lab) -> Result<()> {
    let (host, _source) = (lab.host(1)?, source(lab, 2, "")?);
    let _ours = Ours::start(&host, &config("", ""))?;
    for damage in [
        format!("route delete {V4}\nroute delete {V6}"),
        format!("route replace {V4} via 192.0.2.9 proto 179 metric 20"),
        "route add 10.9.0.0/16 via 192.0.2.9 proto 179 metric 20".to_owned(),
        "address delete 192.0.2.1/24 dev eth0\naddress add 192.0.2.1/24 dev eth0".to_owned(),
    ] {
        fib::installs(&host, &VIA_2)?;
        host.ip(&damage)?;
    }
    fib::installs(&host, &VIA_2)
}

/// The next run removes what a killed one left, but nothing from another table.
fn after_a_crash(lab: &Lab) -> Result<()> {
    let (host, source) = (lab.host(1)?, source(lab, 2, "")?);
    let mut ours = Ours::start(&host, &config("", ""))?;
    fib::installs(&host, &VIA_2)?;
    ours.process.stop(Signal::SIGKILL)?;
    fib::holds(&host, "179", &VIA_2)?;
    source.ask(&format!("withdraw {V6}"))?;
    let elsewhere = "10.7.0.0/16 via 192.0.2.9 dev eth0 table 7";
    host.ip(&format!(
        "route add {elsewhere} proto 179\nroute add 10.8.0.0/16 dev eth0 proto 179 metric 5"
    ))?;
    let _ours = Ours::start(&host, &config("", ""))?;
    fib::installs(&host, &[VIA_2[0], elsewhere])
}

/// A route that is still wanted is not touched at all, and the other goes after End-of-RIB. A
/// change of next hop leaves no gap either.
fn graceful_restart(lab: &Lab) -> Result<()> {
    let restart = "graceful-restart = true";
    let (host, source) = (lab.host(1)?, source(lab, 2, restart)?);
    let mut ours = Ours::start(&host, &config("", restart))?;
    fib::installs(&host, &VIA_2)?;
    let monitor = watch_routes(&host)?;
    ours.ask("stop --restart")?;
    ours.process.ended()?;
    source.ask(&format!("withdraw {V6}"))?;
    source.ask("disable 192.0.2.1")?;
    let _ours = Ours::start(&host, &config("", restart))?;
    stays(|| fib::holds(&host, "179", &VIA_2))?;
    source.ask("enable 192.0.2.1")?;
    fib::installs(&host, &VIA_2[..1])?;
    says(V6, || Ok(monitor.log()))?;
    source.ask(&format!("announce {V4} --next-hop 192.0.2.7"))?;
    says("192.0.2.7", || Ok(monitor.log()))?;
    ensure!(monitor.log().matches(V4).count() == 1, "the route had a gap: {}", monitor.log());
    Ok(())
}

pub(super) fn watch_routes(host: &Host) -> Result<Process> {
    let mut monitor = host.spawn("monitor", host.command("ip").args(["monitor", "route"]))?;
    let log = host.path("monitor.log");
    monitor.ready(|| {
        host.ip("route add blackhole 10.99.0.0/16\nroute delete 10.99.0.0/16")?;
        ensure!(log.metadata()?.len() > 0, "it has heard nothing yet");
        Ok(())
    })?;
    Ok(monitor)
}

/// With the shortest hold time, no session drops while a large table goes in, moves and goes.
fn large_table(lab: &Lab) -> Result<()> {
    const ROUTES: u32 = 100_000;
    let quick = "hold-time = 3";
    let (host, source) = (lab.host(1)?, neighbor(lab, 2, quick)?);
    let mut lines = String::new();
    for number in 0..ROUTES {
        writeln!(lines, "{}/24", std::net::Ipv4Addr::from_bits((20 << 24) + (number << 8)))?;
    }
    let list = host.write("prefixes", &lines)?;
    host.ip("route add 10.0.0.2 via 192.0.2.8")?;
    let mut ours = Ours::start(&host, &config("", quick))?;
    let holds = |gateway, count: u32| fib::installs_many(&host, gateway, count as usize);
    output(
        source
            .command()?
            .args(["announce", "-", "--next-hop", "10.0.0.2"])
            .stdin(File::open(list)?),
    )?;
    holds("192.0.2.8", ROUTES)?;
    host.ip("route replace 10.0.0.2 via 192.0.2.9")?;
    holds("192.0.2.9", ROUTES)?;
    never_reset(&ours, "192.0.2.2")?;
    ours.process.stop(Signal::SIGTERM)?;
    fib::holds(&host, "179", &[])
}

/// A listing of IPv6 routes skips some if others are deleted and then one is written. None of ours
/// is forgotten for it.
fn scan_beside_deletions(lab: &Lab) -> Result<()> {
    let (host, source) = (lab.host(1)?, neighbor(lab, 2, "")?);
    let mut ours = Ours::start(&host, &config("", ""))?;
    // They change in this order, so the lowest go once the scan has passed them.
    let numbers = (28_001..=30_000).chain(1..=28_000);
    let prefixes: Vec<_> = numbers.map(|n| format!("2001:db8:f:{n:x}::/64")).collect();
    let (going, staying) = prefixes.split_at(4_000);
    let tell = |words: &str, prefixes: &[String]| {
        let list = File::open(host.write("prefixes", &prefixes.join("\n"))?)?;
        output(source.command()?.args(words.split(' ')).stdin(list))
    };
    let holds = |count| fib::installs_many(&host, "", count);
    tell("announce - --next-hop 2001:db8::2", &prefixes)?;
    // The rest after the first scan passes. The speaker then wakes to changes from its peer, and
    // to a foreign one that starts a scan.
    holds(prefixes.len()).and_then(|()| stays(|| holds(prefixes.len())))?;
    ours.process.signal(Signal::SIGSTOP)?;
    tell("withdraw -", going)?;
    tell("announce - --next-hop 2001:db8::3", &staying[20_000..20_100])?;
    host.ip(&format!("route delete {}", staying[0]))?;
    ours.process.signal(Signal::SIGCONT)?;
    holds(staying.len())?;
    tell("withdraw -", staying)?;
    holds(0)?;
    ensure!(!ours.process.log().contains("cannot install"), "{}", ours.process.log());
    Ok(())
}

/// Each feature that needs a capability names it at the start.
fn without_privilege(lab: &Lab) -> Result<()> {
    let host = lab.host(1)?;
    let unnumbered = peer("interface = 'eth0'\nasn = 'external'");
    for (capability, keys) in [("net_admin", "[kernel]"), ("net_raw", &unnumbered)] {
        host.write("bgp.toml", &our_config(&format!("control-socket = 'bgp.sock'\n{keys}")))?;
        let mut command = host.command("setpriv");
        command.arg(format!("--bounding-set=-{capability}")).arg(Ours::binary()?);
        let mut process = host.spawn(capability, command.args(["run", "bgp.toml"]))?;
        ensure!(process.ended()?.code() == Some(1), "it did not fail: {}", process.log());
        let name = format!("CAP_{}", capability.to_uppercase());
        ensure!(process.log().contains(&name), "{name} is not named: {}", process.log());
    }
    Ok(())
}
