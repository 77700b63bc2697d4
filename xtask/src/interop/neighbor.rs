//! The usual network of a scenario: our speaker on host 1 in AS 65000, and neighbours on the same
//! link. One [`Neighbor`] yields both ends' configuration, whichever daemon plays it.

use anyhow::Result;

use crate::daemon::{Bird, ExaBgp, Family, Frr, GoBgp, Ours};
use crate::lab::Lab;

pub(super) const OUR_ASN: u32 = 65000;
const OUR_HOST: u8 = 1;

/// Starts our speaker. `config` is all but its AS and router id.
pub(super) fn ours(lab: &Lab, config: &str) -> Result<Ours> {
    Ours::start(&lab.host(OUR_HOST)?, &our_config(config))
}

/// Our speaker's whole configuration.
pub(super) fn our_config(config: &str) -> String {
    format!("asn = {OUR_ASN}\nrouter-id = '{}'\n{config}", address("ipv4", OUR_HOST))
}

/// A host's address on the link, for `ipv4` or `ipv6`.
pub(super) fn address(afi: &str, host: u8) -> String {
    if afi == "ipv4" { format!("192.0.2.{host}") } else { format!("2001:db8::{host}") }
}

/// Another daemon's place in the network, and its sessions.
pub(super) struct Neighbor {
    pub(super) host: u8,
    pub(super) asn: u32,
    /// Each session's transport, `ipv4` or `ipv6`, and its families.
    sessions: Vec<(&'static str, Vec<Family>)>,
}

impl Neighbor {
    /// A neighbour whose IPv4 families run over IPv4, and whose IPv6 families over IPv6.
    pub(super) fn new(host: u8, asn: u32, families: &[Family]) -> Neighbor {
        let of = |afi| families.iter().copied().filter(|family| family.afi() == afi).collect();
        let mut sessions: Vec<(_, Vec<_>)> = ["ipv4", "ipv6"].map(|afi| (afi, of(afi))).into();
        sessions.retain(|(_, families)| !families.is_empty());
        Neighbor { host, asn, sessions }
    }

    /// A neighbour with all its families on one session over `transport`.
    pub(super) fn over(
        transport: &'static str,
        host: u8,
        asn: u32,
        families: &[Family],
    ) -> Neighbor {
        Neighbor { host, asn, sessions: vec![(transport, families.to_vec())] }
    }

    pub(super) fn families(&self) -> Vec<Family> {
        self.sessions.iter().flat_map(|(_, families)| families.clone()).collect()
    }

    /// Its IPv4 address, which is also its router id.
    pub(super) fn id(&self) -> String {
        address("ipv4", self.host)
    }

    /// Our `[[peer]]` tables for it, open both ways, with further `keys`.
    pub(super) fn peer(&self, keys: &str) -> String {
        self.each_session(|_, _, theirs, families| {
            let families: Vec<_> = families.iter().map(|family| family.name()).collect();
            peer(&format!(
                "address = '{theirs}'\nasn = {}\nfamilies = {families:?}\n{keys}",
                self.asn
            ))
        })
    }

    /// BIRD in this place. Its protocols are `over_ipv4` and `over_ipv6`.
    pub(super) fn bird(&self, lab: &Lab, options: &str, channel_options: &str) -> Result<Bird> {
        let config = self.bird_config(options, channel_options);
        Bird::start(&lab.host(self.host)?, &self.families(), &config)
    }

    pub(super) fn bird_config(&self, options: &str, channel_options: &str) -> String {
        let protocols = self.each_session(|transport, ours, theirs, families| {
            let channels = Bird::channels(families, channel_options);
            format!(
                "protocol bgp over_{transport} {{
                   local {theirs} as {}; neighbor {ours} as {OUR_ASN}; direct;
                   {BIRD_TIMERS} {options}
                   {channels}
                 }}\n",
                self.asn
            )
        });
        format!("router id {};\n{protocols}", self.id())
    }

    /// FRR in this place. Each of `options` follows `neighbor ADDRESS`, as does each of
    /// `family_options` within every family.
    pub(super) fn frr(&self, lab: &Lab, options: &[&str], family_options: &[&str]) -> Result<Frr> {
        let neighbors = self.each_session(|_, ours, _, families| {
            let lines = |first: &[&str], rest: &[&str]| -> String {
                first.iter().chain(rest).map(|line| format!("neighbor {ours} {line}\n")).collect()
            };
            let families = families.iter().map(|&family| {
                let (name, lines) =
                    (Frr::family_name(family), lines(&["activate"], family_options));
                format!("address-family {name}\n{lines}exit-address-family\n")
            });
            let first = [&format!("remote-as {OUR_ASN}"), "timers connect 1"];
            lines(&first, options) + &families.collect::<String>()
        });
        let config = format!(
            "router bgp {}
             bgp router-id {}
             no bgp default ipv4-unicast
             no bgp ebgp-requires-policy
             no bgp network import-check
             bgp log-neighbor-changes
             coalesce-time 0
             {neighbors}",
            self.asn,
            self.id()
        );
        // Alone, bgpd knows no interfaces and so refuses the link-local half of a next hop.
        let has_ipv6 = self.families().iter().any(|family| family.afi() == "ipv6");
        let start = if has_ipv6 { Frr::start_with_zebra } else { Frr::start };
        start(&lab.host(self.host)?, &config)
    }

    /// GoBGP in this place.
    pub(super) fn gobgp(&self, lab: &Lab) -> Result<GoBgp> {
        let neighbors = self.each_session(|_, ours, _, families| {
            let name = |family: &Family| match family.safi() {
                "vpn" => format!("l3vpn-{}-unicast", family.afi()),
                "labeled" => format!("{}-labelled-unicast", family.afi()),
                _ => family.name(),
            };
            let names: Vec<_> = families.iter().map(name).collect();
            let names: Vec<_> = names.iter().map(String::as_str).collect();
            GoBgp::neighbor(ours, OUR_ASN, &names, None)
        });
        GoBgp::start(&lab.host(self.host)?, &(GoBgp::global(self.asn, &self.id()) + &neighbors))
    }

    /// ExaBGP in this place.
    pub(super) fn exabgp(&self, lab: &Lab) -> Result<ExaBgp> {
        let neighbors = self.each_session(|transport, _, _, families| {
            let names =
                families.iter().map(|family| format!("{} {};", family.afi(), family.safi()));
            self.exabgp_block(transport, &format!("family {{ {} }}", names.collect::<String>()))
        });
        ExaBgp::start(&lab.host(self.host)?, &neighbors)
    }

    /// One `neighbor` block of ExaBGP's for us.
    pub(super) fn exabgp_block(&self, transport: &str, settings: &str) -> String {
        let (id, asn, local) = (self.id(), self.asn, address(transport, self.host));
        let ends =
            format!("router-id {id}; local-address {local}; local-as {asn}; peer-as {OUR_ASN};");
        ExaBgp::neighbor(&address(transport, OUR_HOST), &(ends + settings))
    }

    /// Joins the text for each session, given its transport, our address, theirs and its families.
    fn each_session(&self, text: impl Fn(&str, &str, &str, &[Family]) -> String) -> String {
        let text = |(transport, families): &(&str, Vec<Family>)| {
            text(transport, &address(transport, OUR_HOST), &address(transport, self.host), families)
        };
        self.sessions.iter().map(text).collect()
    }
}

/// Makes BIRD quick to connect, also after an error.
pub(super) const BIRD_TIMERS: &str =
    "connect delay time 1; connect retry time 1; error wait time 1, 1;";

/// A `[[peer]]` table that is open both ways and quick to connect.
pub(super) fn peer(keys: &str) -> String {
    format!("[[peer]]\nimport = 'accept'\nexport = 'accept'\nconnect-retry = 1\n{keys}\n")
}
