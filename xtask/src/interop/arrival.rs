//! Addresses, links and neighbours that arrive after the speaker has started.

use std::io::Read;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use socket2::{Domain, Protocol, Socket, Type};

use super::check::says;
use super::kernel::V4;
use super::neighbor::{our_config, peer};
use super::unnumbered::{BOTH, cable};
use super::{Scenario, fib};
use crate::daemon::Ours;
use crate::lab::{Host, Lab, Signal, wait};

pub(super) const SCENARIOS: &[Scenario] = &[
    ("listen-awaits-its-address", listen_awaits),
    ("unnumbered-link-returns", link_returns),
    ("unnumbered-advertisements", advertisements),
];

const ROUTER_ADVERTISEMENT: u8 = 134;

/// One address is absent at the start, and one is tentative while its link has no carrier.
fn listen_awaits(lab: &Lab) -> Result<()> {
    let (near, far) = (lab.bare_host("near")?, lab.bare_host("far")?);
    near.sysctl("net/ipv6/conf/default/accept_dad", "1")?;
    near.link("eth0", &far, "eth0")?;
    far.ip("link set dev eth0 down")?;
    near.ip("address add 2001:db8::1/64 dev eth0")?;
    let addresses = ["192.0.2.1:179", "[2001:db8::1]:179"];
    let ours = Ours::start(&near, &our_config(&format!("listen = {addresses:?}")))?;
    for address in ["192.0.2.1", "2001:db8::1"] {
        says(&format!("waiting for the address {address}"), || Ok(ours.process.log()))?;
    }
    near.ip("address add 192.0.2.1/24 dev eth0")?;
    far.ip("link set dev eth0 up")?;
    for address in addresses {
        wait(address, || near.enter(|| Ok(std::net::TcpStream::connect(address)?)))?;
    }
    Ok(())
}

/// Neither side would dial again for an hour, so only the link's return can bring the session back.
fn link_returns(lab: &Lab) -> Result<()> {
    let (near, far) = (lab.bare_host("near")?, lab.bare_host("far")?);
    let start = |host, number, keys: &str| {
        let peer = peer(&format!("interface = 'eth0'\n{BOTH}\nhold-time = 0"));
        let peer = peer.replace("connect-retry = 1", "connect-retry = 3600");
        Ours::start(
            host,
            &format!("asn = 6500{number}\nrouter-id = '10.0.0.{number}'\n{keys}\n{peer}"),
        )
    };
    let mut ours = start(&near, 1, "[kernel]")?;
    let _theirs = start(&far, 2, &format!("[[route]]\nprefix = '{V4}'"))?;
    let plug = |address| cable([(&near, "eth0", "fe80::a"), (&far, "eth0", address)]);
    let leads_to = |address: &str| {
        fib::installs(&near, &[&format!("{V4} via inet6 {address} dev eth0 metric 20")])
    };
    plug("fe80::b")?;
    leads_to("fe80::b")?;
    far.ip("link set dev eth0 down")?;
    fib::installs(&near, &[])?;
    far.ip("link set dev eth0 up\naddress add fe80::b/64 dev eth0")?;
    leads_to("fe80::b")?;
    near.ip("link delete eth0")?;
    plug("fe80::c")?;
    leads_to("fe80::c")?;

    // The speaker wakes to the same name and addresses, and only the index has changed.
    ours.process.signal(Signal::SIGSTOP)?;
    near.ip("link delete eth0")?;
    plug("fe80::c")?;
    ours.process.signal(Signal::SIGCONT)?;
    leads_to("fe80::c")?;
    ours.established("eth0", 1).map(drop)
}

/// RFC 4861 §6.2.6 leaves room for two advertisements in the first five seconds. With ours
/// turned off, none is sent.
fn advertisements(lab: &Lab) -> Result<()> {
    let (near, far) = (lab.bare_host("near")?, lab.bare_host("far")?);
    far.sysctl("net/ipv6/conf/default/router_solicitations", "0")?;
    cable([(&near, "eth0", "fe80::a"), (&far, "eth0", "fe80::b")])?;
    let config =
        |keys| our_config(&format!("{keys}\n{}", peer(&format!("interface = 'eth0'\n{BOTH}"))));
    let heard = count_advertisements(&far, || Ours::start(&near, &config("")))?;
    ensure!((1..=2).contains(&heard), "{heard} advertisements were sent");
    let quiet = config("router-advertisements = false");
    let heard = count_advertisements(&far, || Ours::start(&near, &quiet))?;
    ensure!(heard == 0, "{heard} advertisements were sent though they are off");
    Ok(())
}

/// How many arrive at `host` within five seconds of the call of `start`.
fn count_advertisements(host: &Host, start: impl FnOnce() -> Result<Ours>) -> Result<usize> {
    let mut socket = host.enter(|| {
        Ok(Socket::new(Domain::IPV6, Type::from(nix::libc::SOCK_RAW), Some(Protocol::ICMPV6))?)
    })?;
    let end = Instant::now() + Duration::from_secs(5);
    let ours = start()?;
    std::thread::sleep(end.saturating_duration_since(Instant::now()));
    drop(ours);
    socket.set_nonblocking(true)?;
    let mut packet = [0; 1500];
    let kinds = std::iter::from_fn(|| socket.read(&mut packet).ok().map(|_| packet[0]));
    Ok(kinds.filter(|&kind| kind == ROUTER_ADVERTISEMENT).count())
}
