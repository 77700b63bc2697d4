//! Our own AS in paths: confederations, a local AS, sites that share an AS, and private ASes.

use anyhow::{Result, ensure};

use super::Scenario;
use super::check::{carry, never_reset, sample, stays};
use super::neighbor::{BIRD_TIMERS, Neighbor, address, our_config, ours, peer};
use crate::daemon::Family::Ipv4;
use crate::daemon::Field::{AsPath, Communities, LocalPref, Med, NextHop};
use crate::daemon::{Bird, Frr, Route, Router};
use crate::lab::{Lab, wait};

pub(super) const SCENARIOS: &[Scenario] = &[
    ("bird-frr-confederation", confederation),
    ("bird-frr-local-as", local_as),
    ("bird-frr-shared-as", shared_as),
    ("bird-remove-private-as", remove_private_as),
];

/// BIRD on a host and in an AS, where it knows us as `our_asn`.
fn bird(lab: &Lab, host: u8, asn: u32, our_asn: u32, options: &str) -> Result<Bird> {
    let (id, ours) = (address("ipv4", host), address("ipv4", 1));
    let config = format!(
        "router id {id};
         protocol bgp {{ local {id} as {asn}; neighbor {ours} as {our_asn}; direct; {BIRD_TIMERS} {options} {} }}",
        Bird::channels(&[Ipv4], "")
    );
    Bird::start(&lab.host(host)?, &[Ipv4], &config)
}

/// RFC 5065. We are member 65000 of confederation 100. BIRD and FRR are the members 65002 and 65003, and
/// another BIRD is outside. Only FRR's AS is configured, so the others' OPENs must tell.
fn confederation(lab: &Lab) -> Result<()> {
    let member = bird(lab, 2, 65002, 65000, "confederation 100; confederation member;")?;
    let frr = Frr::start(
        &lab.host(3)?,
        "router bgp 65003
         bgp router-id 192.0.2.3
         no bgp network import-check
         no bgp ebgp-requires-policy
         bgp confederation identifier 100
         bgp confederation peers 65000
         neighbor 192.0.2.1 remote-as 65000
         neighbor 192.0.2.1 timers connect 1",
    )?;
    let outside = bird(lab, 4, 4, 100, "")?;
    let peers = [(2, "'external'"), (3, "65003"), (4, "'external'")]
        .map(|(host, asn)| peer(&format!("address = '192.0.2.{host}'\nasn = {asn}")));
    let ours = ours(
        lab,
        &format!("confederation = {{ id = 100, members = [65002, 65003] }}\n{}", peers.concat()),
    )?;

    // BIRD's driver leaves out the parentheses of a confederation's segment, and FRR's keeps them.
    let seen = |route: &Route, views: &[(&dyn Router, &str)]| {
        views.iter().try_for_each(|(router, path)| router.learns(&route.with(AsPath, path)))
    };
    let own = sample(Ipv4, 1).with(Med, 7).with(LocalPref, 300);
    ours.announce(&own)?;
    seen(&own, &[(&member, "65000"), (&frr, "(65000)")])?;
    outside.learns(&own.with(AsPath, 100).with(LocalPref, 100))?;

    let from_bird = sample(Ipv4, 2).with(Med, 9);
    member.announce(&from_bird)?;
    seen(
        &from_bird.with(NextHop, "192.0.2.2"),
        &[(&ours, "(65002)"), (&frr, "(65000 65002)"), (&outside, "100")],
    )?;
    let from_frr = sample(Ipv4, 3).with(Med, 9);
    frr.announce(&from_frr)?;
    seen(&from_frr.with(NextHop, "192.0.2.3"), &[(&member, "65000 65003"), (&outside, "100")])?;
    let from_outside = sample(Ipv4, 4);
    outside.announce(&from_outside)?;
    seen(&from_outside.with(NextHop, "192.0.2.4"), &[(&member, "65000 4"), (&frr, "(65000) 4")])?;

    let kept_inside = sample(Ipv4, 5).with(Communities, "no-export");
    frr.announce(&kept_inside)?;
    member.learns(&kept_inside.with(Communities, "65535:65281"))?;
    stays(|| outside.lacks(&kept_inside))
}

/// RFC 7705. FRR does toward us what we do toward BIRD, so its paths show that we read the options alike.
fn local_as(lab: &Lab) -> Result<()> {
    let old_peer = bird(lab, 2, 2, 10, "")?;
    let place = Neighbor::new(3, 3, &[Ipv4]);
    let frr = place.frr(lab, &["local-as 30"], &[])?;
    let config = |local: &str| {
        peer(&format!("address = '192.0.2.2'\nasn = 2\nlocal-asn = {local}"))
            + &peer("address = '192.0.2.3'\nasn = 30")
    };
    let ours = ours(lab, &config("10"))?;
    let (from_bird, from_frr) = (sample(Ipv4, 2), sample(Ipv4, 3));
    old_peer.announce(&from_bird)?;
    frr.announce(&from_frr)?;
    for (local, frr_options, toward_frr, toward_bird) in [
        ("10", "", "30 65000 10 2", "10 65000 30 3"),
        ("{ asn = 10, no-prepend = true }", "no-prepend", "65000 2", "10 65000 30 3"),
        (
            "{ asn = 10, no-prepend = true, replace-as = true }",
            "no-prepend replace-as",
            "65000 2",
            "10 30",
        ),
    ] {
        ours.reload(&our_config(&config(local)))?;
        frr.ask(&format!("configure\nrouter bgp\nneighbor 192.0.2.1 local-as 30 {frr_options}"))?;
        frr.learns(&from_bird.with(AsPath, toward_frr))?;
        old_peer.learns(&from_frr.with(AsPath, toward_bird))?;
    }
    never_reset(&ours, "192.0.2.2")
}

/// BIRD and FRR are two sites of one AS, and we are their provider. Then we are such a site ourselves.
fn shared_as(lab: &Lab) -> Result<()> {
    let places = [2, 3].map(|host| Neighbor::new(host, 65002, &[Ipv4]));
    let (site, frr) = (places[0].bird(lab, "", "")?, places[1].frr(lab, &[], &[])?);
    let config = |keys: &str| places[0].peer(keys) + &places[1].peer(keys);
    let ours = ours(lab, &config(""))?;
    let route = sample(Ipv4, 2);
    site.announce(&route)?;
    ours.learns(&route)?;
    ours.established(&places[1].id(), 1)?;
    stays(|| frr.lacks(&route))?;
    ours.reload(&our_config(&config("as-override = true")))?;
    frr.learns(&route.with(AsPath, "65000 65000"))?;
    carry(&frr, &[&site], &[sample(Ipv4, 3)], |route| route.with(AsPath, "65000 65000"))?;

    let paths = ["65000", "65000 65000", "65000 7"];
    for (host, path) in (5..).zip(paths) {
        frr.ask(&format!(
            "configure\nroute-map own{host} permit 1\nset as-path prepend {path}
             router bgp\naddress-family ipv4 unicast\nnetwork {} route-map own{host}",
            sample(Ipv4, host).prefix
        ))?;
    }
    for (allowed, taken) in
        [("2", [true; 3]), ("1", [true, false, true]), ("'origin'", [true, true, false])]
    {
        ours.reload(&our_config(&config(&format!("allow-own-as = {allowed}"))))?;
        for ((host, path), is_taken) in (5..).zip(paths).zip(taken) {
            let route = Route::new(Ipv4, &sample(Ipv4, host).prefix);
            ours.learns(&route.with(AsPath, format!("65002 {path}")))?;
            wait(&format!("{path} to be judged by allow-own-as = {allowed}"), || {
                let held = ours.json(&format!("show routes {}", route.prefix))?;
                ensure!((held[0]["status"] == "best") == is_taken, "we have {held:?}");
                Ok(())
            })?;
        }
    }
    places.iter().try_for_each(|place| never_reset(&ours, &place.id()))
}

/// BIRD is in a private AS that is in the path, and allows that so as to show what it was sent.
fn remove_private_as(lab: &Lab) -> Result<()> {
    let bird = bird(lab, 2, 65002, 10, "allow local as;")?;
    let config = |form: &str| {
        format!(
            "[[peer]]\naddress = '192.0.2.2'\nasn = 65002\nconnect-retry = 1\nimport = 'accept'\nexport = 'out'
             local-asn = {{ asn = 10, replace-as = true }}
             [[policy]]\nname = 'out'\nrule = [{{ remove-private-as = {form}, action = 'accept' }}]"
        )
    };
    let ours = ours(lab, &config("true"))?;
    let route = sample(Ipv4, 1).with(AsPath, "64512 7 65002 4200000000 8");
    ours.announce(&route)?;
    for (form, path) in
        [("true", "10 7 8"), ("'keep-peer-as'", "10 7 65002 8"), ("'replace'", "10 10 7 10 10 8")]
    {
        ours.reload(&our_config(&config(form)))?;
        bird.learns(&route.with(AsPath, path))?;
    }
    never_reset(&ours, "192.0.2.2")
}
