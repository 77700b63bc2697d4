//! Route target constraint (RFC 4684) with GoBGP, with each side as the reflector.

use anyhow::{Result, ensure};

use super::Scenario;
use super::check::{never_reset, sample, stays};
use super::neighbor::{OUR_ASN, address, our_config, ours, peer};
use crate::daemon::Family::Ipv4Vpn;
use crate::daemon::Field::{NextHop, Targets};
use crate::daemon::{GoBgp, Route, Router};
use crate::lab::{Lab, wait};

pub(super) const SCENARIOS: &[Scenario] =
    &[("gobgp-rtc-clients", we_reflect), ("gobgp-rtc-reflector", gobgp_reflects)];

const FAMILIES: &[&str] = &["l3vpn-ipv4-unicast", "rtc"];
const RED: &str = "65000:100";
const BLUE: &str = "65000:200";

fn we_reflect(lab: &Lab) -> Result<()> {
    let (source, edge) = (gobgp_edge(lab, 2, 1)?, gobgp_edge(lab, 3, 1)?);
    let peers = [2, 3].map(|host| rtc_peer(host, "route-reflector-client = true"));
    let _ours = ours(lab, &peers.concat())?;
    let (red, blue) = (route(2, 20, RED), route(2, 21, BLUE));
    source.announce(&red)?;
    source.announce(&blue)?;
    // With a VRF of its own for both, only our filter can keep a route from the other edge.
    source.ask(&format!("vrf add both rd 65000:2 rt import {RED} {BLUE} export {RED}"))?;

    edge.ask(&format!("vrf add red rd 65000:3 rt both {RED}"))?;
    edge.learns(&red)?;
    stays(|| edge.lacks(&blue))?;
    edge.ask(&format!("vrf add blue rd 65000:4 rt both {BLUE}"))?;
    edge.learns(&blue)?;
    edge.ask("vrf del red")?;
    edge.loses(&red)?;
    edge.has(&blue)?;

    let back = route(3, 30, BLUE);
    edge.announce(&back)?;
    source.learns(&back)?;
    edge.withdraw(&back)?;
    source.withdraw(&blue)?;
    source.loses(&back)?;
    edge.loses(&blue)
}

fn gobgp_reflects(lab: &Lab) -> Result<()> {
    let id = address("ipv4", 2);
    let client = |host| GoBgp::neighbor(&address("ipv4", host), OUR_ASN, FAMILIES, Some(&id));
    // GoBGP's neighbours here wait to be dialled, so the reflector dials the other GoBGP.
    let dialling = client(3).replace("passive-mode = true", "passive-mode = false");
    let edge = gobgp_edge(lab, 3, 2)?;
    let config = GoBgp::global(OUR_ASN, &id) + &client(1) + &dialling;
    let reflector = GoBgp::start(&lab.host(2)?, &config)?;
    let importing = |target: &str| {
        let vrf =
            format!("[[vrf]]\nname = 'site'\nrd = '65000:1'\nimport-targets = ['{target}']\n");
        vrf + &rtc_peer(2, "")
    };
    let ours = ours(lab, &importing(RED))?;
    let (red, blue) = (route(3, 30, RED), route(3, 31, BLUE));
    edge.announce(&red)?;
    edge.announce(&blue)?;
    ours.learns(&red)?;
    stays(|| ours.lacks(&blue))?;
    ours.reload(&our_config(&importing(BLUE)))?;
    ours.learns(&blue)?;
    ours.loses(&red)?;

    // We send the reflector a route only once somebody behind it asks for its target.
    let green = route(1, 10, "65000:300");
    ours.announce(&green)?;
    stays(|| reflector.lacks(&green))?;
    edge.ask("vrf add green rd 65000:3 rt both 65000:300")?;
    edge.learns(&green)?;
    ours.withdraw(&green)?;
    edge.loses(&green)?;
    wait("the reflector to hold only our present membership", || {
        let memberships = reflector.ask("neighbor 192.0.2.1 adj-in -a rtc")?;
        ensure!(memberships.contains(BLUE) && !memberships.contains(RED), "{memberships}");
        Ok(())
    })?;
    never_reset(&ours, &id)
}

fn gobgp_edge(lab: &Lab, host: u8, reflector: u8) -> Result<GoBgp> {
    let config = GoBgp::global(OUR_ASN, &address("ipv4", host))
        + &GoBgp::neighbor(&address("ipv4", reflector), OUR_ASN, FAMILIES, None);
    GoBgp::start(&lab.host(host)?, &config)
}

fn rtc_peer(host: u8, keys: &str) -> String {
    let ends = format!("address = '{}'\nasn = {OUR_ASN}", address("ipv4", host));
    peer(&format!("{ends}\nfamilies = ['ipv4-vpn', 'ipv4-rtc']\n{keys}"))
}

fn route(host: u8, number: u8, target: &str) -> Route {
    sample(Ipv4Vpn, number).with(Targets, target).with(NextHop, address("ipv4", host))
}
