//! Aggregates, default routes, the actions of `max-prefixes`, and add-path of the best paths.

use anyhow::{Result, ensure};

use super::Scenario;
use super::check::{never_reset, originated, sample, says, stays};
use super::neighbor::{Neighbor, OUR_ASN, address, our_config, ours};
use crate::daemon::Family::{Ipv4, Ipv6};
use crate::daemon::Field::{AsPath, Communities, Med, NextHop};
use crate::daemon::{Route, Router};
use crate::lab::{Lab, wait};

pub(super) const SCENARIOS: &[Scenario] = &[
    ("bird-frr-aggregate", aggregate),
    ("bird-default-route", default_route),
    ("bird-limit-blocks", blocking_limit),
    ("bird-limit-holds-down", hold_down),
    ("bird-best-paths", best_paths),
];

/// FRR and we aggregate the same routes of one BIRD, and another BIRD holds the two results. They
/// differ only in who made them.
fn aggregate(lab: &Lab) -> Result<()> {
    let places = [2, 3, 4].map(|host| Neighbor::new(host, 65000 + u32::from(host), &[Ipv4]));
    let to_frr = |place: &Neighbor, filter: &str| {
        format!(
            "protocol bgp to_frr {{ local {} as {}; neighbor 192.0.2.4 as 65004; connect delay time 1;
             ipv4 {{ table ipv4_unicast; import all; {filter} }}; }}",
            place.id(),
            place.asn
        )
    };
    let incomplete = "export filter { if source = RTS_BGP then reject; \
                      bgp_origin = ORIGIN_INCOMPLETE; accept; };";
    let source = places[0].bird(lab, "", incomplete)?;
    source
        .reconfigure(&(places[0].bird_config("", incomplete) + &to_frr(&places[0], incomplete)))?;
    let sink = places[1].bird(lab, "", "export none;")?;
    sink.reconfigure(
        &(places[1].bird_config("", "export none;") + &to_frr(&places[1], "export none;")),
    )?;
    let frr = places[2].frr(lab, &[], &[])?;
    frr.ask(
        "configure\nrouter bgp\nneighbor 192.0.2.2 remote-as 65002\nneighbor 192.0.2.3 remote-as 65003
         address-family ipv4 unicast\nneighbor 192.0.2.2 activate\nneighbor 192.0.2.3 activate
         aggregate-address 10.2.0.0/16 summary-only",
    )?;
    let table =
        "[[aggregate]]\nprefix = '10.2.0.0/16'\nsummary-only = true\nkernel = 'blackhole'\n";
    let ours =
        ours(lab, &format!("[kernel]\n{table}{}{}", places[0].peer(""), places[1].peer("")))?;

    let (longer, whole) = (sample(Ipv4, 2), Route::new(Ipv4, "10.2.0.0/16"));
    source.announce(&longer)?;
    for (protocol, host, asn) in [("to_frr", 4, 65004), ("over_ipv4", 1, OUR_ASN)] {
        sink.learns(
            &whole.with(AsPath, asn).with(NextHop, address("ipv4", host)).with(Communities, ""),
        )?;
        let shown = || sink.ask(&format!("show route table ipv4_unicast protocol {protocol} all"));
        let aggregator = format!("BGP.aggregator: 192.0.2.{host} AS{asn}");
        for words in ["BGP.origin: Incomplete", "BGP.atomic_aggr", &aggregator] {
            says(words, shown)?;
        }
    }
    sink.loses(&longer)?;
    says("suppressed by 10.2.0.0/16", || ours.ask("show routes"))?;
    says("blackhole", || ours.ask("show kernel"))?;
    source.withdraw(&longer)?;
    sink.loses(&whole)
}

/// A customer is sent default routes alone, and only while our provider's route is there.
fn default_route(lab: &Lab) -> Result<()> {
    let (above, below) = (Neighbor::new(2, 65002, &[Ipv4]), Neighbor::new(3, 65003, &[Ipv4, Ipv6]));
    let (provider, customer) = (above.bird(lab, "", "")?, below.bird(lab, "", "")?);
    let beacon = originated(&above, Ipv4);
    let keys = format!("default-route = {{ while = '{}' }}", beacon.prefix);
    let rejecting = below.peer(&keys).replace("export = 'accept'", "export = 'reject'");
    let ours = ours(lab, &(above.peer("") + &rejecting))?;
    let defaults = [Route::new(Ipv4, "0.0.0.0/0"), Route::new(Ipv6, "::/0")];
    provider.announce(&beacon)?;
    for route in &defaults {
        let next_hop = address(route.family.afi(), 1);
        customer.learns(&route.with(AsPath, OUR_ASN).with(NextHop, next_hop))?;
        ours.lacks(route)?;
    }
    provider.lacks(&defaults[0])?;
    customer.lacks(&beacon)?;
    provider.withdraw(&beacon)?;
    defaults.iter().try_for_each(|route| customer.loses(route))?;
    never_reset(&ours, &below.id())
}

/// What the limit has dropped comes by route refresh once a reload raises it.
fn blocking_limit(lab: &Lab) -> Result<()> {
    let neighbor = Neighbor::new(2, 65002, &[Ipv4]);
    let bird = neighbor.bird(lab, "", "")?;
    let peer =
        |most| neighbor.peer(&format!("max-prefixes = {{ ipv4 = {most}, action = 'block' }}"));
    let ours = ours(lab, &peer(1))?;
    let [first, second] = [20, 21].map(|number| sample(Ipv4, number));
    bird.announce(&first)?;
    ours.learns(&first)?;
    bird.announce(&second)?;
    stays(|| ours.lacks(&second))?;
    ours.reload(&our_config(&peer(2)))?;
    ours.learns(&second)?;
    ours.has(&first)?;
    never_reset(&ours, &neighbor.id())
}

/// BIRD is told the cause again each time that it dials, until a reload raises the limit.
fn hold_down(lab: &Lab) -> Result<()> {
    let neighbor = Neighbor::new(2, 65002, &[Ipv4]);
    let bird = neighbor.bird(lab, "", "")?;
    let peer =
        |most| neighbor.peer(&format!("max-prefixes = {{ ipv4 = {most}, hold-down = '1h' }}"));
    let ours = ours(lab, &peer(1))?;
    let routes = [20, 21].map(|number| sample(Ipv4, number));
    routes.iter().try_for_each(|route| bird.announce(route))?;
    let told = || {
        let cause = "Received: Maximum number of prefixes reached";
        says(cause, || bird.ask("show protocols over_ipv4"))
    };
    told()?;
    // A protocol that is made anew has no earlier error to show.
    bird.reconfigure("router id 192.0.2.2;")?;
    bird.reconfigure(&neighbor.bird_config("", ""))?;
    told()?;
    let peers = ours.json("show peers")?;
    ensure!(peers[0]["sessions"][0]["times_established"] == 1, "it was let in again: {peers:?}");
    ours.reload(&our_config(&peer(2)))?;
    routes.iter().try_for_each(|route| ours.learns(route))
}

/// One BIRD sends three paths, and another is sent the two with the lowest MED.
fn best_paths(lab: &Lab) -> Result<()> {
    let places = [2, 3].map(|host| Neighbor::new(host, OUR_ASN, &[Ipv4]));
    let (near, far) =
        (places[0].bird(lab, "", "add paths;")?, places[1].bird(lab, "", "add paths;")?);
    let keys =
        "add-path = { receive = true, send = true, best = 2 }\nroute-reflector-client = true";
    let _ours = ours(lab, &(places[0].peer(keys) + &places[1].peer(keys)))?;
    let paths = [7, 8, 9].map(|n| sample(Ipv4, 2).with(NextHop, address("ipv4", n)).with(Med, n));
    let holds = |wanted: &[Route]| {
        wait(&format!("BIRD to hold exactly {wanted:?}"), || {
            let held = far.paths(Ipv4, &paths[0].prefix)?;
            ensure!(held.len() == wanted.len(), "it holds {held:?}");
            wanted.iter().try_for_each(|path| far.has(path))
        })
    };
    paths.iter().rev().try_for_each(|path| near.announce(path))?;
    holds(&paths[..2])?;
    near.withdraw(&paths[0])?;
    holds(&paths[1..])
}
