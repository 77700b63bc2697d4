//! Originates the host's connected and other routes, for as long as they work.

use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use core::net::IpAddr;

use bgp_wire::{Afi, Family, Nlri, Origin, Safi};
use ipnet::IpNet;

use super::interfaces::Interfaces;
use super::mirror::Mirror;
use crate::api::{RouteSource, Way};
use crate::config::{Config, HostRedistribution, HostSource, Routes};
use crate::policy::{Decision, NextHopChange, PolicyRoute};
use crate::rib::{Owner, Rib, SourceId};
use crate::rpki::Validation;

/// About a millisecond's worth.
const PREFIXES_PER_SLICE: usize = 512;

#[derive(Default)]
pub(super) struct Redistributor {
    /// The prefixes to look at.
    due: BTreeSet<IpNet>,
    /// The prefixes that we originate in some family.
    originated: BTreeSet<IpNet>,
}

impl Redistributor {
    pub(super) fn is_busy(&self) -> bool {
        !self.due.is_empty()
    }

    pub(super) fn recheck(&mut self, config: &Config, prefix: IpNet) {
        if !config.redistribute_host.is_empty() {
            self.due.insert(prefix);
        }
    }

    /// Follows a change of the rules, the interfaces or a next hop object.
    pub(super) fn recheck_all(
        &mut self,
        config: &Config,
        interfaces: &Interfaces,
        mirror: &Mirror,
    ) {
        self.due.extend(&self.originated);
        let takes = |source| config.redistribute_host.iter().any(|rule| rule.from == source);
        if takes(HostSource::Connected) {
            self.due.extend(interfaces.subnets().chain(mirror.connected()));
        }
        if takes(HostSource::Kernel) {
            self.due.extend(mirror.prefixes());
        }
    }

    /// Brings a slice of the prefixes that are due in line with the host.
    pub(super) fn work(
        &mut self,
        config: &Config,
        interfaces: &Interfaces,
        mirror: &Mirror,
        rib: &mut Rib,
    ) {
        for _ in 0..PREFIXES_PER_SLICE {
            let Some(prefix) = self.due.pop_first() else { return };
            let was_originated = self.originated.remove(&prefix);
            for (source, source_id, owner) in [
                (HostSource::Connected, SourceId::CONNECTED, Owner::CONNECTED),
                (HostSource::Kernel, SourceId::KERNEL, Owner::KERNEL),
            ] {
                let exits =
                    exits(source, prefix, interfaces, mirror).filter(|_| is_routable(prefix));
                let afi = if prefix.addr().is_ipv4() { Afi::IPV4 } else { Afi::IPV6 };
                for family in [Safi::UNICAST, Safi::MULTICAST, Safi::LABELED]
                    .map(|safi| Family::new(afi, safi))
                {
                    let applies = |rule: &&HostRedistribution| {
                        rule.from == source
                            && rule.to.map_or(family.safi == Safi::UNICAST, |to| to == family)
                            && exits.as_ref().is_some_and(|exits| names_any(rule, exits))
                    };
                    let mut rules = config.redistribute_host.iter().filter(applies);
                    if let Some(routes) =
                        rules.find_map(|rule| apply(config, rib, rule, family, prefix))
                    {
                        rib.originate(source_id, &routes);
                        self.originated.insert(prefix);
                    } else if was_originated {
                        let labels = family.is_labeled().then(Default::default);
                        let gone =
                            Routes::new(family, Nlri::from_parts(family, prefix, None, labels));
                        rib.retract(owner, &gone, &gone.nlri[0]);
                    }
                }
            }
        }
    }
}

/// The interfaces that the host's route to a prefix leaves by, if it has one of this kind that works.
/// A discard route has none.
fn exits(
    source: HostSource,
    prefix: IpNet,
    interfaces: &Interfaces,
    mirror: &Mirror,
) -> Option<Vec<alloc::sync::Arc<str>>> {
    let names = |way: Way| match way {
        Way::Legs(legs) => {
            let working = legs.iter().filter(|leg| !interfaces.lacks_ipv6_for(leg, prefix.addr()));
            let names: Vec<_> = working.map(|leg| leg.interface.clone()).collect();
            (!names.is_empty()).then_some(names)
        }
        _ => Some(Vec::new()),
    };
    let mut routes = mirror.live(prefix, interfaces);
    match source {
        HostSource::Kernel => {
            routes.find(|(route, _)| !route.connected).and_then(|(_, way)| names(way))
        }
        HostSource::Connected => {
            // An address with a full-length prefix has no route, and the far end of a tunnel no subnet.
            let mut exits: Vec<_> = interfaces.on_subnet(prefix).map(Into::into).collect();
            exits.extend(
                routes
                    .filter(|(route, _)| route.connected)
                    .filter_map(|(_, way)| names(way))
                    .flatten(),
            );
            (!exits.is_empty()).then_some(exits)
        }
    }
}

fn names_any(rule: &HostRedistribution, exits: &[alloc::sync::Arc<str>]) -> bool {
    rule.interfaces.is_empty()
        || rule.interfaces.iter().any(|pattern| exits.iter().any(|name| matches(pattern, name)))
}

/// Whether a name fits a pattern in which `*` stands for any text.
fn matches(pattern: &str, name: &str) -> bool {
    let Some((first, patterns)) = pattern.split_once('*') else { return pattern == name };
    let (middle, last) = patterns.rsplit_once('*').unwrap_or(("", patterns));
    let between = name.strip_prefix(first).and_then(|rest| rest.strip_suffix(last));
    let after = |rest: &str, part| rest.find(part).map(|at| at + str::len(part));
    between
        .and_then(|rest| {
            middle.split('*').try_fold(rest, |rest, part| Some(&rest[after(rest, part)?..]))
        })
        .is_some()
}

/// Whether a prefix means anything beyond this host and its links.
fn is_routable(prefix: IpNet) -> bool {
    match prefix.addr() {
        IpAddr::V4(it) => {
            !(it.is_loopback() || it.is_link_local() || it.is_multicast() || it.is_broadcast())
        }
        IpAddr::V6(it) => !(it.is_loopback() || it.is_unicast_link_local() || it.is_multicast()),
    }
}

/// The route as a rule's policy leaves it, unless that rejects it.
fn apply(
    config: &Config,
    rib: &Rib,
    rule: &HostRedistribution,
    family: Family,
    prefix: IpNet,
) -> Option<Routes> {
    let nlri =
        Nlri::from_parts(family, prefix, None, family.is_labeled().then_some(rule.label.into()))?;
    let mut routes = Routes::new(family, [nlri.clone()]);
    routes.attributes.set_origin(Origin::Incomplete);
    let mut route = PolicyRoute::new(
        family,
        &nlri,
        &mut routes.attributes,
        None,
        config.public_asn(),
        config.public_asn(),
    );
    route.source = Some(match rule.from {
        HostSource::Connected => &RouteSource::Connected,
        HostSource::Kernel => &RouteSource::Kernel,
    });
    route.validate_for(&rule.policy, rib.records().map(|it| Validation::new(it.present())));
    let decision = rule.policy.apply(&mut route);
    if let Some(NextHopChange::Address(address)) = route.new_next_hop {
        routes.next_hop = Some(address.into());
    }
    (decision == Decision::Accept).then_some(routes)
}

#[cfg(test)]
mod tests {
    use super::matches;

    #[test]
    fn star_stands_for_any_text_anywhere() {
        for (pattern, name) in
            [("lo", "lo"), ("eth*", "eth"), ("*.10", "eth0.10"), ("e*h*.*0", "eth1.20"), ("*", "a")]
        {
            assert!(matches(pattern, name), "{pattern} {name}");
        }
        for (pattern, name) in
            [("lo", "lo1"), ("eth*", "veth0"), ("ab*ba", "aba"), ("a*c*b*", "abc")]
        {
            assert!(!matches(pattern, name), "{pattern} {name}");
        }
    }
}
