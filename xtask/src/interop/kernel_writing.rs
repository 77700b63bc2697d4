//! Our routes in the kernel: their nexthop groups, and the places that they share or are refused.

use std::io::{Write, read_to_string};
use std::net::TcpStream;

use anyhow::{Result, ensure};

use super::check::{says, stays};
use super::kernel::{V4, V6, VIA_2, config, internal, neighbor, source, watch_routes};
use super::{Scenario, fib};
use crate::daemon::Ours;
use crate::lab::{Host, Lab, Signal, output, wait};

pub(super) const SCENARIOS: &[Scenario] = &[
    ("kernel-appended-hop", appended_hop),
    ("kernel-hidden-gateway", hidden_gateway),
    ("kernel-discarding-next-hop", discarding_next_hop),
    ("kernel-refused-route", refused_route),
    ("kernel-source-comes-and-goes", source_comes_and_goes),
    ("kernel-groups-and-carrier", groups_and_carrier),
    ("kernel-groups-refused", groups_refused),
    ("kernel-groups-over-restarts", groups_over_restarts),
    ("kernel-groups-of-two-speakers", groups_of_two_speakers),
];

/// The numbers of the nexthop objects that `selector` picks.
fn objects(host: &Host, selector: &str) -> Result<Vec<String>> {
    let listing = host.ip(&format!("nexthop show {selector}"))?;
    Ok(listing.lines().filter_map(|line| Some(line.split(' ').nth(1)?.to_owned())).collect())
}

fn has_objects(host: &Host, count: usize) -> Result<()> {
    wait(&format!("{count} nexthop objects of ours"), || {
        let found = objects(host, "protocol 179")?;
        ensure!(found.len() == count, "there are {found:?}");
        Ok(())
    })
}

/// Waits until [`V4`] and [`V6`] each have a leg through every one of these hosts.
fn spread_over(host: &Host, gateways: &[u8]) -> Result<()> {
    let route = |prefix, subnet| {
        let legs = gateways.iter().map(|host| format!(" nexthop via {subnet}{host} dev eth0"));
        format!("{prefix} metric 20{}", legs.collect::<String>())
    };
    fib::installs(host, &[&route(V4, "192.0.2."), &route(V6, "2001:db8::")])
}

/// The log has a complaint once, though each new address makes the speaker try again.
fn says_once(host: &Host, ours: &Ours, complaint: &str) -> Result<()> {
    says(complaint, || Ok(ours.process.log()))?;
    host.ip("address add 10.99.0.1/32 dev lo")?;
    stays(|| {
        let count = ours.process.log().matches(complaint).count();
        ensure!(count == 1, "the log says {count} times: {complaint}");
        Ok(())
    })
}

/// IPv6 makes another protocol's hop part of our route. We leave the place to it, never remove it,
/// and come back when it goes. That holds also if we were not running when it came.
fn appended_hop(lab: &Lab) -> Result<()> {
    let (host, _source) = (lab.host(1)?, source(lab, 2, "")?);
    let mut ours = Ours::start(&host, &config("", ""))?;
    let theirs = format!("{V6} via 2001:db8::9 dev eth0 metric 20");
    for is_running in [true, false] {
        fib::installs(&host, &VIA_2)?;
        if !is_running {
            ours.process.stop(Signal::SIGKILL)?;
        }
        host.ip(&format!("route append {theirs} proto static"))?;
        if !is_running {
            ours = Ours::start(&host, &config("", ""))?;
        }
        fib::installs(&host, &VIA_2[..1])?;
        stays(|| fib::holds(&host, "static", &[&theirs]))?;
        host.ip(&format!("route delete {theirs}"))?;
    }
    fib::installs(&host, &VIA_2)
}

/// Routes of ours cover the gateway that a later route has, on its own link and on another.
fn hidden_gateway(lab: &Lab) -> Result<()> {
    let (host, source, router) = (lab.host(1)?, neighbor(lab, 2, "")?, lab.bare_host("router")?);
    host.link("eth1", &router, "eth0")?;
    host.ip("address add 2001:db8:1::1/64 dev eth1")?;
    let _ours = Ours::start(&host, &config("", ""))?;
    source.ask("announce 2001:db8::1:0/112 --next-hop 2001:db8::2")?;
    source.ask("announce 2001:db8::1:0/120 --next-hop 2001:db8:1::2")?;
    // The kernel checks a gateway only when a hop is added, so these must come first.
    let interior = "route add 2001:db8:a::1 via 2001:db8::1:7
        route add 2001:db8:a::2 nexthop via 2001:db8::1:8 nexthop via 2001:db8::1:9";
    source.ask("disable 192.0.2.1")?;
    fib::installs(&host, &[])?;
    host.ip(interior)?;
    source.ask("enable 192.0.2.1")?;
    fib::installs_many(&host, "", 2)?;
    source.ask("announce 2001:db8:f1::/48 --next-hop 2001:db8:a::1")?;
    source.ask("announce 2001:db8:f2::/48 --next-hop 2001:db8:a::2")?;
    fib::installs_many(&host, "via 2001:db8::1:", 2)?;
    has_objects(&host, 3)?;
    fib::holds(&host, "redirect", &[])
}

/// A next hop that a host route discards gives a route of the same type (RFC 5635).
fn discarding_next_hop(lab: &Lab) -> Result<()> {
    let (host, source) = (lab.host(1)?, neighbor(lab, 2, "")?);
    let mut ours = Ours::start(&host, &config("", ""))?;
    source.ask(&format!("announce {V4} --next-hop 198.51.100.66"))?;
    source.ask(&format!("announce {V6} --next-hop 100::66"))?;
    let discards = |kind: &str| {
        host.ip(&format!("route replace {kind} 198.51.100.66\nroute replace {kind} 100::66"))?;
        let (v4, v6) = (format!("{kind} {V4} metric 20"), format!("{kind} {V6} dev lo metric 20"));
        fib::installs(&host, &[&v4, &v6])
    };
    discards("blackhole")?;
    discards("unreachable")?;
    host.ip("route replace 198.51.100.66 via 192.0.2.2\nroute replace 100::66 via 2001:db8::2")?;
    fib::installs(&host, &VIA_2)?;
    discards("blackhole")?;
    ours.process.stop(Signal::SIGTERM)?;
    fib::holds(&host, "179", &[])
}

/// The log gives the kernel's reason, the other routes go in, and so does this one when it can.
fn refused_route(lab: &Lab) -> Result<()> {
    let (host, source) = (lab.host(1)?, source(lab, 2, "")?);
    // IPv6 takes no gateway that is an address of the host, though it keeps one that becomes so.
    host.ip("route add 2001:db8:a::1 via 2001:db8::7\naddress add 2001:db8::7/64 dev eth0")?;
    source.ask("announce 2001:db8:e::/48 --next-hop 2001:db8:a::1")?;
    let ours = Ours::start(&host, &format!("metrics = '127.0.0.1:9179'\n{}", config("", "")))?;
    let metrics = || {
        let mut stream = host.enter(|| Ok(TcpStream::connect("127.0.0.1:9179")?))?;
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
        Ok(read_to_string(stream)?)
    };
    let complaint = "cannot install 2001:db8:e::/48: Gateway can not be a local address";
    says(complaint, || Ok(ours.process.log()))?;
    fib::installs(&host, &VIA_2)?;
    let states = || {
        let routes = ours.json("show kernel")?;
        anyhow::Ok(routes.iter().map(|route| route["state"].clone()).collect::<Vec<_>>())
    };
    ensure!(states()? == ["installed", "refused", "installed"], "{:?}", states());
    says("kernel_routes_refused 1\n", metrics)?;
    says_once(&host, &ours, complaint)?;
    host.ip("address delete 2001:db8::7/64 dev eth0")?;
    fib::installs_many(&host, "", 3)?;
    ensure!(states()? == ["installed"; 3], "{:?}", states());
    says("kernel_routes_refused 0\n", metrics)?;
    says("kernel_routes_installed 3\n", metrics)?;
    ensure!(!metrics()?.contains("kernel_refusals_total 0\n"), "no refusal was counted");
    Ok(())
}

/// The kernel refuses a source that the host lacks, and drops IPv4 routes with their source.
fn source_comes_and_goes(lab: &Lab) -> Result<()> {
    let (host, _second, _third) = (lab.host(1)?, source(lab, 2, "")?, source(lab, 3, "")?);
    let config = |keys| config(keys, "") + &internal(3, "");
    let ours = Ours::start(&host, &config("source = ['10.1.1.1', '2001:db8:1::1']"))?;
    let addresses = |verb| {
        host.ip(&format!("address {verb} 10.1.1.1/32 dev lo\naddress {verb} 2001:db8:1::1 dev lo"))
    };
    let have = |v4, v6| {
        fib::installs_many(&host, &format!("src {v4} "), 1)?;
        fib::installs_many(&host, &format!("src {v6} "), 1)
    };
    fib::installs(&host, &VIA_2)?;
    says("the host lacks the address 10.1.1.1", || Ok(ours.process.log()))?;
    addresses("add")?;
    have("10.1.1.1", "2001:db8:1::1")?;
    addresses("delete")?;
    fib::installs(&host, &VIA_2)?;
    ours.reload(&config("source = ['192.0.2.1', '2001:db8::1']\nmax-paths = 2"))?;
    has_objects(&host, 6)?;
    have("192.0.2.1", "2001:db8::1")?;
    ours.reload(&config("max-paths = 2"))?;
    spread_over(&host, &[2, 3])?;
    // The objects move with the routes, into the new table's block.
    let before = objects(&host, "")?;
    ours.reload(&config("max-paths = 2\ntable = 7"))?;
    fib::installs_many(&host, "table 7", 2)?;
    let after = objects(&host, "")?;
    ensure!(after.len() == 6 && !before.contains(&after[0]), "{before:?} became {after:?}");
    Ok(())
}

/// The kernel itself takes a leg without carrier out of our routes, while the speaker is suspended.
fn groups_and_carrier(lab: &Lab) -> Result<()> {
    let (host, source, router) = (lab.host(1)?, neighbor(lab, 2, "")?, lab.bare_host("router")?);
    let plug = || {
        host.link("eth1", &router, "eth0")?;
        host.ip("address add 198.51.100.1/24 dev eth1
             route replace 10.0.0.2 nexthop via 192.0.2.8 nexthop via 198.51.100.8
             route replace 2001:db8:a::2 nexthop via fe80::8 dev eth0 nexthop via fe80::8 dev eth1")
    };
    plug()?;
    source.ask(&format!("announce {V4} --next-hop 10.0.0.2"))?;
    source.ask(&format!("announce {V6} --next-hop 2001:db8:a::2"))?;
    let mut ours = Ours::start(&host, &config("", ""))?;
    let use_both = || fib::installs_many(&host, "dev eth1", 2).and(has_objects(&host, 6));
    let cut = |ours: &mut Ours| {
        ours.process.signal(Signal::SIGSTOP)?;
        router.ip("link set dev eth0 down")?;
        fib::installs_many(&host, "dev eth1", 0)?;
        fib::installs_many(&host, "dev eth0", 2)
    };
    fib::installs_many(&host, "dev eth1", 2)?;
    cut(&mut ours)?;
    ours.process.signal(Signal::SIGCONT)?;
    has_objects(&host, 0)?;
    fib::installs_many(&host, "dev eth0", 2)?;
    router.ip("link set dev eth0 up")?;
    use_both()?;

    // The leg comes back also if the speaker never saw the link down.
    cut(&mut ours)?;
    router.ip("link set dev eth0 up")?;
    ours.process.signal(Signal::SIGCONT)?;
    use_both()?;
    ours.process.signal(Signal::SIGSTOP)?;
    host.ip("link delete eth1")?;
    plug()?;
    ours.process.signal(Signal::SIGCONT)?;
    use_both()?;
    host.ip("nexthop flush protocol 179")?;
    use_both()?;
    ours.process.stop(Signal::SIGTERM)?;
    has_objects(&host, 0)
}

/// An object's gateway must be in the main table, and a route's may be in the route's own. Without
/// a group, the route holds its legs itself.
fn groups_refused(lab: &Lab) -> Result<()> {
    let (host, source) = (lab.host(1)?, neighbor(lab, 2, "")?);
    host.ip("route add 10.5.0.0/24 dev eth0 table 7")?;
    host.ip("route add 10.0.0.2 table 7 nexthop via 10.5.0.8 nexthop via 10.5.0.9")?;
    source.ask(&format!("announce {V4} --next-hop 10.0.0.2"))?;
    let ours = Ours::start(&host, &config("table = 7", ""))?;
    let legs = "nexthop via 10.5.0.8 dev eth0 nexthop via 10.5.0.9 dev eth0";
    fib::installs(&host, &[&format!("{V4} table 7 metric 20 {legs}")])?;
    says_once(&host, &ours, "so plain multipath is used")?;
    has_objects(&host, 0)
}

/// Plain multipath routes of an earlier run are replaced in place, and groups are kept untouched.
fn groups_over_restarts(lab: &Lab) -> Result<()> {
    let restart = "graceful-restart = true";
    let (host, _second, _third) =
        (lab.host(1)?, source(lab, 2, restart)?, source(lab, 3, restart)?);
    let config = config("max-paths = 2", restart) + &internal(3, restart);
    let mut ours = Ours::start(&host, &config)?;
    let restart = |ours: &mut Ours, meanwhile: &str| {
        spread_over(&host, &[2, 3])?;
        ours.ask("stop --restart")?;
        ours.process.ended()?;
        host.ip(meanwhile)?;
        let monitor = watch_routes(&host)?;
        let earlier = monitor.log().len();
        *ours = Ours::start(&host, &config)?;
        has_objects(&host, 6)?;
        stays(|| spread_over(&host, &[2, 3]))?;
        anyhow::Ok(monitor.log().split_off(earlier))
    };
    let changes = restart(&mut ours, "nexthop add id 7 via 192.0.2.2 dev eth0 proto static")?;
    ensure!(!changes.contains(V4) && !changes.contains(V6), "routes were written: {changes}");
    let plain = format!(
        "nexthop flush protocol 179
         route add {V4} proto 179 metric 20 nexthop via 192.0.2.2 nexthop via 192.0.2.3
         route add {V6} proto 179 metric 20 nexthop via 2001:db8::2 nexthop via 2001:db8::3"
    );
    let changes = restart(&mut ours, &plain)?;
    let has_gap = [V4, V6].iter().any(|prefix| changes.contains(&format!("Deleted {prefix}")));
    ensure!(!has_gap, "a route had a gap: {changes}");

    // An object of ours stays if another protocol's route would go with it.
    let lent = objects(&host, "protocol 179")?.remove(0);
    host.ip(&format!("route add 10.9.0.0/16 nhid {lent} table 9 proto static"))?;
    ours.process.stop(Signal::SIGTERM)?;
    ensure!(objects(&host, "")? == ["7", &lent], "{}", host.ip("nexthop show")?);
    fib::holds(&host, "179", &[])
}

/// Two speakers with one protocol number and different tables leave each other's objects alone.
fn groups_of_two_speakers(lab: &Lab) -> Result<()> {
    let (host, _second, _third) = (lab.host(1)?, source(lab, 2, "")?, source(lab, 3, "")?);
    let _ours = Ours::start(&host, &(config("max-paths = 2", "") + &internal(3, "")))?;
    spread_over(&host, &[2, 3])?;
    has_objects(&host, 6)?;
    let before = objects(&host, "")?;
    let keys = "control-socket = 'other.sock'\nlisten = []\n[kernel]\ntable = 7";
    host.write("other.toml", &format!("asn = 1\nrouter-id = '10.0.0.1'\n{keys}"))?;
    let bgp = || Ok::<_, anyhow::Error>(host.command(Ours::binary()?));
    let mut other = host.spawn("other", bgp()?.args(["run", "other.toml"]))?;
    other.ready(|| output(bgp()?.args(["show", "peers"]).env("BGP_SOCKET", "other.sock")))?;
    ensure!(other.stop(Signal::SIGTERM)?.success(), "{}", other.log());
    ensure!(objects(&host, "")? == before, "{}", host.ip("nexthop show")?);
    spread_over(&host, &[2, 3])
}
