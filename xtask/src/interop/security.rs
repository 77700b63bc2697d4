//! TCP MD5 (RFC 2385) and TTL security (RFC 5082), whichever side dials and over both IP versions.

use std::time::Duration;

use anyhow::{Result, ensure};

use super::Scenario;
use super::check::{exchange, never_reset, sample, says};
use super::neighbor::{Neighbor, our_config, ours, peer};
use crate::daemon::Family::{Ipv4, Ipv6};
use crate::daemon::{Bird, Ours, Router};
use crate::lab::{Lab, holds_for, wait};

pub(super) const SCENARIOS: &[Scenario] = &[
    ("bird-password-we-dial", |lab| password(lab, "passive;", "")),
    ("bird-password-it-dials", |lab| password(lab, "", "passive = true")),
    ("frr-password", frr_password),
    ("bird-password-range", range_password),
    ("bird-ttl-security-we-dial", |lab| ttl_security(lab, "passive;", "")),
    ("bird-ttl-security-it-dials", |lab| ttl_security(lab, "", "passive = true")),
];

const PEERS: [&str; 2] = ["192.0.2.2", "2001:db8::2"];

/// No session comes up with a wrong password, with none, or with one that the peer lacks.
fn password(lab: &Lab, options: &str, keys: &str) -> Result<()> {
    let neighbor = Neighbor::new(2, 65002, &[Ipv4, Ipv6]);
    let bird = neighbor.bird(lab, &format!("password \"right\"; {options}"), "next hop self;")?;
    let config = |password: &str| our_config(&neighbor.peer(&format!("{password}\n{keys}")));
    let ours = Ours::start(&lab.host(1)?, &config("password = 'wrong'"))?;
    stays_down(&ours, &PEERS)?;
    ours.reload(&config(""))?;
    stays_down(&ours, &PEERS)?;
    ours.reload(&config("password = 'right'"))?;
    exchange(&ours, &bird, &neighbor)?;

    bird.reconfigure(&neighbor.bird_config(options, "next hop self;"))?;
    PEERS.iter().try_for_each(|peer| ours.established(peer, 0).map(drop))?;
    stays_down(&ours, &PEERS)?;
    // The listeners must forget a password, too.
    ours.reload(&config(""))?;
    PEERS.iter().try_for_each(|peer| ours.established(peer, 1).map(drop))
}

/// The longest password, together with TTL security.
fn frr_password(lab: &Lab) -> Result<()> {
    let (neighbor, password) = (Neighbor::new(2, 65002, &[Ipv4]), "x".repeat(80));
    let frr = neighbor.frr(lab, &[&format!("password {password}"), "ttl-security hops 1"], &[])?;
    let ours = ours(lab, &neighbor.peer(&format!("password = '{password}'\nttl-security = 1")))?;
    exchange(&ours, &frr, &neighbor)?;
    ensure!(!ours.process.log().contains(&password), "the password is in the log");
    Ok(())
}

/// A range's password holds for each address in it, except for a peer that has its own.
fn range_password(lab: &Lab) -> Result<()> {
    let range = peer("range = '192.0.2.0/24'\nasn = 'external'\npassword = 'range'");
    let own = Neighbor::new(5, 65005, &[Ipv4]).peer("password = 'own'\npassive = true");
    let ours = ours(lab, &(range + &own))?;
    let join = |host: u8, options: &str| {
        let bird = Neighbor::new(host, 65000 + u32::from(host), &[Ipv4]).bird(lab, options, "")?;
        bird.announce(&sample(Ipv4, host)).map(|()| bird)
    };
    let _refused = [join(3, "password \"own\";")?, join(4, "")?];
    let _admitted = [join(2, "password \"range\";")?, join(5, "password \"own\";")?];
    [2, 5].iter().try_for_each(|&host| ours.learns(&sample(Ipv4, host)))?;
    holds_for(ATTEMPTS, || [3, 4].iter().try_for_each(|&host| ours.lacks(&sample(Ipv4, host))))?;
    never_reset(&ours, "192.0.2.2")
}

/// BIRD's `multihop 254` makes it look one router further away than it is.
fn ttl_security(lab: &Lab, options: &str, keys: &str) -> Result<()> {
    let neighbor = Neighbor::new(2, 65002, &[Ipv4, Ipv6]);
    let further =
        neighbor.bird_config(options, "next hop self;").replace("direct;", "multihop 254;");
    let bird = Bird::start(&lab.host(2)?, &neighbor.families(), &further)?;
    let config = |ttl: &str| our_config(&neighbor.peer(&format!("{ttl}\n{keys}")));
    let ours = Ours::start(&lab.host(1)?, &config("ttl-security = 1"))?;
    stays_down(&ours, &PEERS)?;
    if !keys.is_empty() {
        for peer in PEERS {
            says("arrived with TTL 254", || ours.ask(&format!("show peers {peer}")))?;
        }
    }
    // BIRD would wait minutes on a refused connection, whose end it may never hear.
    let correct = |ttl| ours.reload(&config(ttl)).and_then(|()| bird.ask("restart all"));
    correct("ttl-security = 2")?;
    PEERS.iter().try_for_each(|peer| ours.established(peer, 1).map(drop))?;

    // Now BIRD does the checking. It may let an early OPEN through, so its own view counts.
    ours.reload(&config(""))?;
    let checking = neighbor.bird_config(&format!("ttl security; {options}"), "next hop self;");
    bird.reconfigure(&checking)?;
    let is_down = || {
        let protocols = bird.ask("show protocols")?;
        ensure!(!protocols.contains("Established"), "{protocols}");
        Ok(())
    };
    wait("BIRD's sessions to end", is_down)?;
    holds_for(ATTEMPTS, is_down)?;
    correct("ttl-security = 1")?;
    exchange(&ours, &bird, &neighbor)
}

/// Long enough for each side to have tried more than once.
const ATTEMPTS: Duration = Duration::from_secs(3);

fn stays_down(ours: &Ours, peers: &[&str]) -> Result<()> {
    holds_for(ATTEMPTS, || {
        for peer in peers {
            ensure!(ours.sessions(peer)?.is_empty(), "a session with {peer} came up");
        }
        Ok(())
    })
}
