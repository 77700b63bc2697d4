//! Multisession BGP with ExaBGP, and the fallback to one session with daemons that lack it.

use anyhow::{Result, ensure};
use serde_json::json;

use super::Scenario;
use super::check::{exchange, originated, sample, stays};
use super::neighbor::{Neighbor, ours};
use crate::daemon::Family::{self, Ipv4, Ipv4Multicast, Ipv6};
use crate::daemon::{ExaBgp, Ours, Router};
use crate::lab::{Lab, wait};

pub(super) const SCENARIOS: &[Scenario] = &[
    ("exabgp-multisession", exabgp),
    ("bird-multisession-fallback-we-dial", |lab| bird(lab, "passive;", "")),
    ("bird-multisession-fallback-it-dials", |lab| bird(lab, "", "passive = true")),
    ("frr-multisession-fallback", frr),
];

const PEER: &str = "192.0.2.2";

/// The neighbour that lacks multisession.
fn neighbor() -> Neighbor {
    Neighbor::new(2, 65002, &[Ipv4, Ipv4Multicast])
}

/// ExaBGP dials one session for each family, and resetting one leaves the other alone.
fn exabgp(lab: &Lab) -> Result<()> {
    let neighbor = Neighbor::over("ipv4", 2, 65002, &[Ipv4, Ipv6]);
    let keys = "multisession = true\npassive = true\nnext-hop = ['192.0.2.1', '2001:db8::1']";
    let ours = ours(lab, &neighbor.peer(keys))?;
    let blocks = ["ipv4", "ipv6"].map(|afi| {
        let settings =
            format!("capability {{ multi-session enable; }} family {{ {afi} unicast; }}");
        neighbor.exabgp_block("ipv4", &settings)
    });
    let exabgp = ExaBgp::start(&lab.host(2)?, &blocks.concat())?;
    let sessions = ours.established(PEER, 2)?;
    for family in neighbor.families() {
        let alone = sessions.iter().any(|session| session["families"] == json!([family.name()]));
        ensure!(alone, "{} has no session of its own: {sessions:?}", family.name());
    }
    exchange(&ours, &exabgp, &neighbor)?;

    let (mine, theirs) = (sample(Ipv4, 1), originated(&neighbor, Ipv4));
    ours.announce(&mine)?;
    exabgp.announce(&theirs)?;
    exabgp.learns(&mine)?;
    ours.learns(&theirs)?;
    ours.ask(&format!("reset {PEER} --family ipv6-unicast"))?;
    stays(|| ours.has(&theirs))?;
    wait("only the IPv6 session to be established again", || {
        let sessions = ours.sessions(PEER)?;
        let times = |family: Family| {
            let session = sessions.iter().find(|session| session["families"][0] == family.name());
            session.and_then(|session| session["times_established"].as_u64())
        };
        ensure!((times(Ipv4), times(Ipv6)) == (Some(1), Some(2)), "{sessions:?}");
        Ok(())
    })
}

fn bird(lab: &Lab, options: &str, keys: &str) -> Result<()> {
    let bird = neighbor().bird(lab, options, "next hop self;")?;
    falls_back(&ours(lab, &neighbor().peer(&format!("multisession = true\n{keys}")))?, &bird)
}

fn frr(lab: &Lab) -> Result<()> {
    let frr = neighbor().frr(lab, &[], &[])?;
    falls_back(&ours(lab, &neighbor().peer("multisession = true"))?, &frr)
}

/// One session carries both families, and it lasts.
fn falls_back(ours: &Ours, other: &dyn Router) -> Result<()> {
    exchange(ours, other, &neighbor())?;
    let session = ours.established(PEER, 1)?.remove(0);
    ensure!(session["families"] == json!(["ipv4-unicast", "ipv4-multicast"]), "{session}");
    stays(|| {
        let now = ours.sessions(PEER)?;
        let same = now.len() == 1 && now[0]["times_established"] == session["times_established"];
        ensure!(same, "the session changed from {session} to {now:?}");
        Ok(())
    })
}
