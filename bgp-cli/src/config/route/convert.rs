//! From the text of a [`RouteSpec`] to the speaker's [`Routes`].

use std::fmt::Display;
use std::net::{IpAddr, Ipv6Addr};
use std::str::FromStr;

use bgp_rib::{Discard, Routes};
use bgp_wire::{
    Afi, AsPathBuf, AttributesBuf, EvpnLabel, Family, Label, LabelStack, NextHop, Nlri, ParseError,
    RawAttribute, RouteDistinguisher, Safi, attr_code,
};

use super::spec::{RouteError, RouteSpec};
use crate::config::value::{ip_prefix, words};

type Result<T> = std::result::Result<T, RouteError>;

impl RouteSpec {
    /// The routes to originate, one [`Routes`] for each family.
    pub(crate) fn announcements(&self) -> Result<Vec<Routes>> {
        let mut all = self.withdrawals()?;
        let (attributes, next_hop) = (self.attributes()?, self.next_hop()?);
        for routes in &mut all {
            routes.attributes.clone_from(&attributes);
            self.add_prefix_sid(routes)?;
            routes.next_hop = next_hop;
            routes.kernel = self.discard(routes)?;
        }
        Ok(all)
    }

    /// The destinations alone, one [`Routes`] for each family. Attributes are not read.
    pub(crate) fn withdrawals(&self) -> Result<Vec<Routes>> {
        let joined = self.is_split().then(|| [self.prefix.join(" ")]);
        let texts = joined.as_ref().map_or(&self.prefix[..], |joined| joined);
        if texts.is_empty() {
            return Err(RouteError::new(
                "prefix",
                "none is given; give one such as 203.0.113.0/24",
            ));
        }
        let family = parsed::<Family>("family", &self.family)?;
        if let Some(unknown) = family.filter(|family| family.index().is_none()) {
            return Err(RouteError::new(
                "family",
                format!("the speaker has no table for {unknown}"),
            ));
        }
        let mut all: Vec<Routes> = Vec::new();
        for text in texts {
            let (family, nlri) = self.destination(family, text.trim()).map_err(|e| e.at(text))?;
            match all.iter_mut().find(|routes| routes.family == family) {
                Some(routes) => routes.nlri.push(nlri),
                None => all.push(Routes::new(family, [nlri])),
            }
        }
        for routes in &mut all {
            routes.vrf = self.vrf.as_deref().map(|name| name.trim().to_owned());
            if routes.vrf.is_some() && routes.family.is_vpn() {
                return Err(RouteError::new(
                    "vrf",
                    "a VRF gives its routes their rd and label; remove those, or the vrf",
                ));
            }
        }
        Ok(all)
    }

    /// The shell splits an L2VPN route that has no quotes around it.
    pub(super) fn is_split(&self) -> bool {
        self.prefix.first().is_some_and(|word| l2vpn_family(word).is_some())
    }

    fn destination(&self, family: Option<Family>, text: &str) -> Result<(Family, Nlri)> {
        let family = family.or_else(|| l2vpn_family(text.split_whitespace().next()?));
        let Some(family) = family.filter(|family| family.afi == Afi::L2VPN || family.is_rtc())
        else {
            return self.ip_destination(family, text);
        };
        let mut text = text.to_owned();
        for (key, value) in [("rd", &self.rd), ("label", &self.label)] {
            match value {
                Some(_) if family.is_rtc() => return Err(unused(key, family)),
                Some(value) => text += &format!(" {key} {value}"),
                None => {}
            }
        }
        Ok((family, Nlri::parse(family, &text).map_err(bad_prefix)?))
    }

    /// The text may hold the distinguisher and the labels too, as in `65000:1:10.0.0.0/8 label 5`.
    fn ip_destination(&self, family: Option<Family>, text: &str) -> Result<(Family, Nlri)> {
        let (text, labels) = match text.to_ascii_lowercase().find("label") {
            Some(at) => {
                (&text[..at], Some(text[at + "label".len()..].parse().map_err(bad_prefix)?))
            }
            None => (text, parsed::<LabelStack>("label", &self.label)?),
        };
        let rd = parsed::<RouteDistinguisher>("rd", &self.rd)?;
        // 1:2:3::/48 can be read both ways, and holds a distinguisher only if one must be there.
        let needs_rd = rd.is_none() && family.is_some_and(Family::is_vpn);
        let is_ipv6 =
            || text.split('/').next().is_some_and(|head| head.trim().parse::<Ipv6Addr>().is_ok());
        let (rd, text) = match split_rd(text) {
            Some((rd, rest)) if needs_rd || !is_ipv6() => (Some(rd), rest),
            None if needs_rd => {
                return Err(RouteError::new("rd", "a VPN route needs one, such as 65000:1"));
            }
            _ => (rd, text),
        };
        let prefix = ip_prefix(text).map_err(bad_prefix)?;
        let afi = if prefix.addr().is_ipv4() { Afi::IPV4 } else { Afi::IPV6 };
        let implied = match (rd, labels) {
            (Some(_), _) => Safi::VPN,
            (None, Some(_)) => Safi::LABELED,
            (None, None) => Safi::UNICAST,
        };
        let family = family.unwrap_or(Family::new(afi, implied));
        if family.afi != afi {
            let right = Family::new(afi, family.safi);
            return Err(RouteError::new(
                "family",
                format!("{prefix} is not of {family}; use {right}"),
            ));
        } else if rd.is_some() && !family.is_vpn() {
            return Err(unused("rd", family));
        } else if labels.is_some() && !family.is_labeled() {
            return Err(unused("label", family));
        }
        let nlri =
            Nlri::from_parts(family, prefix, rd, labels.or(Some(Label::IMPLICIT_NULL.into())));
        let refuse =
            || RouteError::new("label", format!("{prefix} has no room for so many; use fewer"));
        Ok((family, nlri.ok_or_else(refuse)?))
    }

    pub(super) fn next_hop(&self) -> Result<Option<NextHop>> {
        match &self.next_hop {
            Some(text) if text.trim().eq_ignore_ascii_case("self") => Ok(None),
            text => parsed("next-hop", text),
        }
    }

    /// What the kernel is to do with the packets for `routes` that no longer route matches.
    fn discard(&self, routes: &Routes) -> Result<Option<Discard>> {
        let Some(text) = &self.kernel else { return Ok(None) };
        let discard = match text.trim().to_ascii_lowercase().as_str() {
            "blackhole" => Discard::Blackhole,
            "unreachable" => Discard::Unreachable,
            "false" | "no" | "off" | "none" => return Ok(None),
            _ => {
                let cause = format!("{text:?} is not one of \"blackhole\", \"unreachable\"");
                return Err(RouteError::new("kernel", cause));
            }
        };
        if routes.family.safi != Safi::UNICAST || routes.vrf.is_some() {
            let cause = "only unicast routes outside any VRF go into the kernel; remove it";
            return Err(RouteError::new("kernel", cause));
        }
        Ok(Some(discard))
    }

    pub(super) fn attributes(&self) -> Result<AttributesBuf> {
        let mut attributes = AttributesBuf::new();
        if let Some(origin) = parsed("origin", &self.origin)? {
            attributes.set_origin(origin);
        }
        if let Some(text) = &self.as_path {
            let path: AsPathBuf =
                unbracket(text).parse().map_err(|e| RouteError::new("as-path", e))?;
            attributes.set_as_path(path.as_path());
        }
        attributes.set_med(number("med", &self.med)?);
        attributes.set_local_pref(number("local-pref", &self.local_pref)?);
        attributes.set_communities(list("communities", &self.communities, |_| true)?);
        attributes.set_large_communities(list(
            "large-communities",
            &self.large_communities,
            |_| true,
        )?);
        let (key, texts) = ("extended-communities", &self.extended_communities);
        attributes.set_extended_communities(list(key, texts, |word| !word.contains('['))?);
        attributes.set_ipv6_extended_communities(list(key, texts, |word| word.contains('['))?);
        let mut targets = list("route-targets", &self.route_targets, |_| true)?;
        if !targets.is_empty() {
            targets.extend(attributes.view().route_targets());
            attributes.set_route_targets(sorted(targets));
        }
        if let Some(text) = &self.pmsi_tunnel {
            let value = &ingress_replication(text)?;
            attributes.set_raw(RawAttribute { flags: 0, code: attr_code::PMSI_TUNNEL, value });
        }
        attributes.set_aigp(self.aigp.as_deref().map(metric).transpose()?);
        let limit = Routes::ATTRIBUTES_LIMIT;
        if attributes.view().as_bytes().len() >= limit {
            let cause =
                format!("the attributes take over {limit} octets and fit no UPDATE; use fewer");
            return Err(RouteError::new("communities", cause));
        }
        Ok(attributes)
    }
}

/// The family of the routes whose text begins with `word`.
pub(super) fn l2vpn_family(word: &str) -> Option<Family> {
    let is_in = |kinds: &[&str]| kinds.iter().any(|kind| kind.eq_ignore_ascii_case(word));
    if is_in(&["ethernet-ad", "mac-ip", "multicast", "ethernet-segment", "ip-prefix"]) {
        Some(Family::L2VPN_EVPN)
    } else {
        is_in(&["vpls", "auto-discovery"]).then_some(Family::L2VPN_VPLS)
    }
}

/// The value of a PMSI Tunnel attribute (RFC 6514 §5) from `192.0.2.1 vni 10`.
fn ingress_replication(text: &str) -> Result<Vec<u8>> {
    const FLAGS_AND_TYPE: [u8; 2] = [0, 6];
    let lower = text.to_ascii_lowercase();
    let parts = lower.split_once("vni").and_then(|(address, vni)| {
        Some((address.trim().parse().ok()?, vni.parse::<EvpnLabel>().ok()?))
    });
    match parts {
        Some((IpAddr::V4(end), vni)) => Ok([&FLAGS_AND_TYPE[..], &vni.0, &end.octets()].concat()),
        Some((IpAddr::V6(end), vni)) => Ok([&FLAGS_AND_TYPE[..], &vni.0, &end.octets()].concat()),
        None => Err(RouteError::new(
            "pmsi-tunnel",
            format!(
                "{text:?} is no tunnel; write its end and a number up to 16777215, as in \"192.0.2.1 vni 10\""
            ),
        )),
    }
}

/// A distinguisher and the prefix after it.
fn split_rd(text: &str) -> Option<(RouteDistinguisher, &str)> {
    let (at, _) = text.match_indices(':').nth(1)?;
    Some((text[..at].parse().ok()?, &text[at + 1..]))
}

fn bad_prefix(error: ParseError) -> RouteError {
    RouteError::new("prefix", error)
}

pub(super) fn unused(key: &'static str, family: Family) -> RouteError {
    RouteError::new(key, format!("routes of {family} have none; remove it, or change the family"))
}

pub(super) fn parsed<T: FromStr<Err: Display>>(
    key: &'static str,
    text: &Option<String>,
) -> Result<Option<T>> {
    text.as_deref().map(str::parse).transpose().map_err(|error| RouteError::new(key, error))
}

pub(super) fn number(key: &'static str, text: &Option<String>) -> Result<Option<u32>> {
    let refuse = |text| {
        RouteError::new(key, format!("{text:?} is not a whole number from 0 to {}", u32::MAX))
    };
    text.as_ref().map(|text| text.trim().parse().map_err(|_| refuse(text))).transpose()
}

/// Peers discard an AIGP attribute with the largest value (RFC 7311 §3.2).
fn metric(text: &str) -> Result<u64> {
    text.trim().parse().ok().filter(|&metric| metric < u64::MAX).ok_or_else(|| {
        RouteError::new(
            "aigp",
            format!("{text:?} is not a whole number from 0 to {}", u64::MAX - 1),
        )
    })
}

/// The values among `texts` that are `wanted`. They are a set, so their order is made not to count.
fn list<T: FromStr<Err: Display> + Ord>(
    key: &'static str,
    texts: &[String],
    wanted: fn(&str) -> bool,
) -> Result<Vec<T>> {
    let mut values = Vec::new();
    for text in texts {
        for word in words(unbracket(text)).filter(|word| wanted(word)) {
            values.push(word.parse().map_err(|error| RouteError::new(key, error).at(text))?);
        }
    }
    Ok(sorted(values))
}

fn sorted<T: Ord>(mut values: Vec<T>) -> Vec<T> {
    values.sort_unstable();
    values.dedup();
    values
}

/// Other tools write a list as `[ a b ]`.
fn unbracket(text: &str) -> &str {
    text.trim().strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text)
}
