//! Holds the speaker to the kernel's answers.
//!
//! The kernel does the work here: longest match, metrics, dead legs, objects, and recursion too,
//! since our routes are in its table. This file adds only the rules in which we differ on purpose.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use anyhow::{Context, Result, ensure};
use ipnet::IpNet;
use serde_json::Value;

use super::Tally;
use super::feeder::Offers;
use super::plan::METRIC;
use super::state::{Answer, Leg, Route, State};

/// What happens to a packet.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Way {
    Legs(BTreeSet<Leg>),
    Discard(String),
}

/// Where a next hop's packets go, and the interior cost. `None` is unreachable.
type Resolution = Option<(Way, u32)>;

pub(super) struct Oracle<'a> {
    /// It must have an answer for every next hop that is on offer.
    pub(super) kernel: &'a State,
    pub(super) offers: &'a Offers,
}

impl Oracle<'_> {
    /// Checks the lines of `bgp show next-hops --json`, and counts their kinds.
    pub(super) fn check_next_hops(&self, lines: &[Value]) -> Result<Tally> {
        let shown: BTreeMap<_, _> = lines.iter().map(parse_next_hop).collect::<Result<_>>()?;
        let offered: BTreeSet<_> = self.offers.values().flat_map(BTreeMap::values).collect();
        let mut tally = Tally::default();
        for address in &offered {
            let (ours, kernels) = (shown.get(address).cloned().flatten(), self.resolve(**address));
            ensure!(
                ours == kernels,
                "we resolve {address} to {ours:?}, and the kernel to {kernels:?}"
            );
            match (kernels, &self.kernel.answers[address]) {
                (Some((Way::Legs(legs), _)), Answer::Route(route)) => {
                    tally.resolved += 1;
                    tally.multipath += usize::from(legs.len() > 1);
                    tally.recursive += usize::from(route.is_ours());
                    tally.through_objects += usize::from(!route.is_ours() && route.has_object());
                }
                (Some(_), _) => tally.discarded += 1,
                (None, _) => tally.unresolved += 1,
            }
        }
        let stray = shown.keys().find(|address| !offered.contains(address));
        ensure!(stray.is_none(), "we track {stray:?}, which no path has");
        Ok(tally)
    }

    /// Checks that the kernel has each route that it should have from us, and no other.
    pub(super) fn check_routes(&self) -> Result<()> {
        let ours = self.kernel.routes.iter().filter(|route| route.is_ours());
        for prefix in ours.filter_map(|route| route.prefix).chain(self.offers.keys().copied()) {
            let ours = self.kernel.routes_to(prefix).filter(|route| route.is_ours());
            let found: Vec<_> = ours.map(installed_way).collect();
            let due =
                self.select(prefix).map(|(way, _)| way).filter(|way| self.may_install(prefix, way));
            ensure!(
                found == due.as_slice(),
                "our route to {prefix} is {found:?} instead of {due:?}"
            );
        }
        Ok(())
    }

    fn resolve(&self, address: IpAddr) -> Resolution {
        match &self.kernel.answers[&address] {
            // Only a discard route for this one address resolves it. Were the match shorter, the
            // address would have no discard route of its own.
            Answer::Discard(kind) => {
                let mut own = self.kernel.routes_to(address.into());
                own.any(|route| route.kind != "unicast")
                    .then(|| (Way::Discard((*kind).to_owned()), 0))
            }
            // Neither a default route nor one of the host's own addresses resolves a next hop.
            Answer::Route(route) if route.prefix.is_none() || route.kind != "unicast" => None,
            // IPv6 shows a subnet of the loopback interface as a route, and refuses its packets.
            Answer::Route(route) if route.legs.iter().any(|leg| leg.interface == "lo") => None,
            Answer::Route(route) => {
                let cost = if route.is_ours() {
                    self.select(route.prefix?)?.1
                } else if route.live_legs.iter().any(|leg| leg.gateway.is_none()) {
                    0
                } else {
                    route.metric
                };
                let to_address =
                    |leg: &Leg| Leg { gateway: leg.gateway.or(Some(address)), ..leg.clone() };
                // The kernel does not mark a leg that has lost IPv6, though it drops its packets.
                let works = |leg: &Leg| {
                    leg.gateway.is_some_and(|it| it.is_ipv4())
                        || !self.kernel.without_ipv6.contains(&leg.interface)
                };
                let legs: BTreeSet<_> =
                    route.live_legs.iter().map(to_address).filter(works).collect();
                (!legs.is_empty()).then_some((Way::Legs(legs), cost))
            }
        }
    }

    /// The paths differ only in their next hops, so those with the lowest cost share the traffic.
    fn select(&self, prefix: IpNet) -> Resolution {
        let next_hops = self.offers.get(&prefix)?.values();
        let resolved: Vec<_> = next_hops.filter_map(|&address| self.resolve(address)).collect();
        let (mut way, lowest) = resolved.iter().min_by_key(|(_, cost)| cost)?.clone();
        for (other, _) in resolved.into_iter().filter(|(_, cost)| *cost == lowest) {
            if let (Way::Legs(legs), Way::Legs(more)) = (&mut way, other) {
                legs.extend(more);
            }
        }
        Some((way, lowest))
    }

    /// A route stays out of another protocol's place, and leaves the host its connected subnets.
    fn may_install(&self, prefix: IpNet, way: &Way) -> bool {
        let mut others = self.kernel.routes_to(prefix).filter(|route| !route.is_ours());
        let connected = self.kernel.routes.iter().filter(|route| route.is_connected());
        let is_in_a_subnet =
            connected.filter_map(|route| route.prefix).any(|it| it.contains(&prefix));
        let has_its_gateway = matches!(way, Way::Legs(legs)
            if legs.iter().filter_map(|leg| leg.gateway).any(|gateway| prefix.contains(&gateway)));
        !(others.any(|route| route.metric == METRIC || route.is_connected())
            || is_in_a_subnet && has_its_gateway)
    }
}

/// Checks that all that is not ours is as in a kernel that has no speaker.
pub(super) fn check_others(kernel: &State, twin: &State) -> Result<()> {
    let (found, due) = (kernel.inventory(false), twin.inventory(false));
    let list = |these: &BTreeSet<String>, but| -> String {
        these.difference(but).map(|item| format!("\n  {item}")).collect()
    };
    ensure!(
        found == due,
        "other programs' routes or objects were touched. Gone:{}\nNew:{}",
        list(&due, &found),
        list(&found, &due)
    );
    Ok(())
}

fn installed_way(route: &Route) -> Way {
    match &*route.kind {
        "unicast" => Way::Legs(route.legs.clone()),
        kind => Way::Discard(kind.to_owned()),
    }
}

fn parse_next_hop(line: &Value) -> Result<(IpAddr, Resolution)> {
    let text =
        |value: &Value| value.as_str().map(str::to_owned).with_context(|| format!("in {line}"));
    let address = text(&line["address"])?.parse()?;
    let Some(cost) = line["cost"].as_u64() else { return Ok((address, None)) };
    let leg = |leg: &Value| {
        Ok(Leg {
            interface: text(&leg["interface"])?,
            gateway: Some(text(&leg["gateway"])?.parse()?),
        })
    };
    let way = match line["discard"].as_str() {
        Some(kind) => Way::Discard(kind.to_owned()),
        None => Way::Legs(
            line["legs"].as_array().into_iter().flatten().map(leg).collect::<Result<_>>()?,
        ),
    };
    Ok((address, Some((way, cost.try_into()?))))
}
