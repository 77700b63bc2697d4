//! The attributes of a provider's network.

use anyhow::{Result, ensure};

use super::Scenario;
use super::check::{originated, sample, stays};
use super::neighbor::{Neighbor, OUR_ASN, ours};
use crate::daemon::Family::{Ipv4, Ipv4Labeled, Ipv4Vpn};
use crate::daemon::{Route, Router};
use crate::lab::{Lab, output, wait};

pub(super) const SCENARIOS: &[Scenario] =
    &[("bird-aigp", aigp), ("frr-prefix-sid", prefix_sid), ("frr-site-of-origin", site_of_origin)];

/// One BIRD originates a metric, and another reads it after our increase. It reads ours too.
fn aigp(lab: &Lab) -> Result<()> {
    let (inside, outside) = (Neighbor::new(2, OUR_ASN, &[Ipv4]), Neighbor::new(3, 65003, &[Ipv4]));
    let originate = "aigp originate; export filter { igp_metric = 500; accept; };";
    let (near, far) = (inside.bird(lab, "", originate)?, outside.bird(lab, "", "aigp on;")?);
    let peers = inside.peer("aigp = true") + &outside.peer("aigp = true\nnext-hop = 'self'");
    let ours = ours(lab, &peers)?;
    let route = sample(Ipv4, 2);
    near.announce(&route)?;
    ours.ask("announce 10.9.0.0/16 --aigp 5000000000")?;
    wait("our metric", || {
        holds(&ours.ask(&format!("show routes {} --json", route.prefix))?, "\"aigp\":500,")
    })?;
    for (prefix, metric) in [(&*route.prefix, 501), ("10.9.0.0/16", 5_000_000_000u64)] {
        let shown = || far.ask(&format!("show route table all {prefix} all"));
        wait("BIRD's metric", || holds(&shown()?, &format!("BGP.aigp: {metric}\n")))?;
    }
    Ok(())
}

/// FRR reads our SID and label index, and we read its label index.
fn prefix_sid(lab: &Lab) -> Result<()> {
    let place = Neighbor::new(2, OUR_ASN, &[Ipv4Labeled, Ipv4Vpn]);
    let frr = place.frr(lab, &[], &[])?;
    let ours = ours(lab, &place.peer(""))?;
    let sid = "2001:db8:1:1:: end.dt4 structure 40/24/16/0 transposed 16@64";
    let vpn = ["announce", "65000:1:10.8.0.0/16", "--label", "64", "--srv6-l3-service", sid];
    output(ours.command()?.args(vpn))?;
    holds(&ours.ask("show routes 10.8.0.0/16 --json")?, "\"srv6_sid\":\"2001:db8:1:1:4::\"")?;
    wait("FRR's SID", || {
        holds(&frr.ask("show bgp ipv4 vpn 10.8.0.0/16")?, "Remote SID: 2001:db8:1:1:")
    })?;

    ours.ask("announce 10.9.0.0/16 --label 16101 --label-index 101")?;
    let shown = || frr.ask("show bgp ipv4 labeled-unicast 10.9.0.0/16");
    wait("FRR's label index", || holds(&shown()?, "Label Index: 101"))?;

    frr.ask(
        "configure\nrouter bgp\naddress-family ipv4 unicast\nnetwork 10.7.0.0/16 label-index 77",
    )?;
    let shown = || ours.ask("show routes 10.7.0.0/16 --json");
    wait("our label index", || holds(&shown()?, "\"label_index\":77"))
}

/// BIRD is a site in a VRF, and FRR the far edge. FRR reads the site of origin that we attach, and a
/// route to which FRR has attached it does not return to the site (RFC 4364 §7).
fn site_of_origin(lab: &Lab) -> Result<()> {
    let (edge, site) = (Neighbor::new(2, OUR_ASN, &[Ipv4Vpn]), Neighbor::new(3, 65003, &[Ipv4]));
    let (frr, bird) = (edge.frr(lab, &[], &[])?, site.bird(lab, "", "next hop self;")?);
    let vrf = "[[vrf]]\nname = 'red'\nrd = '65000:1'
               import-targets = ['65000:100']\nexport-targets = ['65000:100']\n";
    let keys = [vrf, &edge.peer(""), &site.peer("vrf = 'red'\nsite-of-origin = '65000:7'")];
    let ours = ours(lab, &keys.concat())?;
    let local = originated(&site, Ipv4);
    bird.announce(&local)?;
    let shown = || frr.ask(&format!("show bgp ipv4 vpn {}", local.prefix));
    wait("FRR's site of origin", || holds(&shown()?, "SoO:65000:7"))?;

    for n in [7, 8] {
        frr.ask(&format!(
            "configure\nroute-map site{n} permit 1\nset extcommunity rt 65000:100
             set extcommunity soo 65000:{n}\nexit\nrouter bgp\naddress-family ipv4 vpn
             network 10.{n}.0.0/16 rd 65000:2 label 99 route-map site{n}"
        ))?;
    }
    bird.learns(&Route::new(Ipv4, "10.8.0.0/16"))?;
    let why = || ours.ask(&format!("show routes 10.7.0.0/16 --vrf red --to {}", site.id()));
    wait("the route of the same site", || holds(&why()?, "site of origin"))?;
    stays(|| bird.lacks(&Route::new(Ipv4, "10.7.0.0/16")))
}

fn holds(answer: &str, text: &str) -> Result<()> {
    ensure!(answer.contains(text), "{text:?} is not in {answer}");
    Ok(())
}
