//! The rules that a configuration must keep, each with the key that breaks it and the cure.

mod names;

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::net::IpAddr;

use bgp_wire::{Afi, Family, Label, Safi, attr_code};

use self::names::Names;
use super::{
    Config, HostRedistribution, PeerAddress, PeerConfig, Redistribution, Routes, VrfConfig,
};
use crate::families::vpn_family;
use crate::segment_routing::has_srv6;

/// The most peers of one speaker, those from ranges included.
pub const MAX_PEERS: usize = 30_000;

/// RFC 3032 §2.1 reserves the labels below this.
pub(crate) const FIRST_UNRESERVED_LABEL: u32 = 16;

/// The longest TCP MD5 key that Linux takes.
const MAX_PASSWORD_LEN: usize = 80;

/// Why a configuration was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct ConfigError {
    /// The part of the configuration at fault.
    pub item: ConfigItem,
    /// The key at fault, as the `bgp` command's files spell it.
    pub key: &'static str,
    /// The thing, the cause and the cure.
    pub message: String,
}

/// A part of a [`Config`], by its position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ConfigItem {
    /// A top-level setting.
    Speaker,
    /// An entry of [`Config::peers`].
    Peer(usize),
    /// An entry of [`Config::routes`].
    Routes(usize),
    /// An entry of [`Config::vrfs`].
    Vrf(usize),
    /// An entry of [`Config::redistribute`].
    Redistribution(usize),
    /// An entry of [`Config::redistribute_host`].
    HostRedistribution(usize),
    /// An entry of [`Config::aggregates`].
    Aggregate(usize),
    /// An entry of [`RpkiConfig::caches`](super::RpkiConfig::caches).
    Cache(usize),
}

/// The key at fault and what is wrong with it.
pub(super) type Checked = Result<(), (&'static str, String)>;

/// Returns from a check unless the condition holds.
macro_rules! require {
    ($holds:expr, $key:literal, $($message:tt)+) => {
        if !$holds {
            return Err(($key, format!($($message)+)));
        }
    };
}

impl Config {
    /// Checks the configuration as a whole, and reports its first fault.
    pub fn validate(&self) -> Result<(), ConfigError> {
        self.check(&mut Err)
    }

    /// The first fault of each part of the configuration, and at most `limit` of them.
    pub fn faults(&self, limit: usize) -> Vec<ConfigError> {
        let mut all = Vec::<ConfigError>::new();
        let last = self.check(&mut |fault| {
            // Every peer finds fault with an identity that is wrong.
            let is_echo = all.first().is_some_and(|first| {
                first.item == ConfigItem::Speaker && fault.message.ends_with(&first.message)
            });
            if all.len() == limit {
                return Err(fault);
            }
            all.extend((!is_echo).then_some(fault));
            Ok(())
        });
        all.extend(last.err().filter(|_| all.len() < limit));
        all
    }

    /// Gives each fault to `report`, which fails to end the search.
    fn check(
        &self,
        report: &mut dyn FnMut(ConfigError) -> Result<(), ConfigError>,
    ) -> Result<(), ConfigError> {
        let at = |item, subject: String| {
            move |(key, text)| ConfigError { item, key, message: format!("{subject}{text}") }
        };
        self.check_speaker()
            .map_err(at(ConfigItem::Speaker, String::new()))
            .or_else(&mut *report)?;
        self.rpki
            .iter()
            .try_for_each(|rpki| super::cache::check_caches(&rpki.caches))
            .or_else(&mut *report)?;
        let (mut names, mut distinguishers) = (BTreeSet::new(), BTreeMap::new());
        for (index, vrf) in self.vrfs.iter().enumerate() {
            check_vrf(vrf, names.insert(&vrf.name), distinguishers.insert(vrf.rd, vrf))
                .map_err(at(ConfigItem::Vrf(index), format!("vrf {:?}: ", vrf.name)))
                .or_else(&mut *report)?;
        }
        let (mut seen, mut peer_names) = (BTreeSet::new(), Names::new(&self.peers));
        for (index, peer) in self.peers.iter().enumerate() {
            let named = peer_names.claim(peer).map_err(|cause| ("name", cause));
            self.check_peer(peer, seen.insert(&peer.address))
                .and(named)
                .map_err(at(ConfigItem::Peer(index), format!("peer {}: ", peer.address)))
                .or_else(&mut *report)?;
        }
        let mut seen = BTreeSet::new();
        for (index, routes) in self.routes.iter().enumerate() {
            let key = |nlri: &bgp_wire::Nlri| (routes.family, &routes.vrf, nlri.key());
            let checked = match routes.nlri.iter().find(|nlri| !seen.insert(key(nlri))) {
                Some(nlri) => Err(("prefix", format!("route {nlri} is given twice; keep one"))),
                None => self.check_routes(routes),
            };
            checked.map_err(at(ConfigItem::Routes(index), String::new())).or_else(&mut *report)?;
        }
        self.aggregate_faults().try_for_each(&mut *report)?;
        for (index, rule) in self.redistribute.iter().enumerate() {
            let subject = format!("redistribute from {} to {}: ", rule.from, rule.to);
            check_redistribution(rule, &self.redistribute[..index])
                .map_err(at(ConfigItem::Redistribution(index), subject))
                .or_else(&mut *report)?;
        }
        for (index, rule) in self.redistribute_host.iter().enumerate() {
            check_host_redistribution(rule)
                .map_err(at(ConfigItem::HostRedistribution(index), "redistribute: ".into()))
                .or_else(&mut *report)?;
        }
        Ok(())
    }

    /// What is allowed but probably not meant, each as one sentence.
    pub fn warnings(&self) -> Vec<ConfigError> {
        let mut warnings = Vec::new();
        for (index, peer) in self.peers.iter().enumerate() {
            let policies =
                [("import", &peer.import, "accepted from"), ("export", &peer.export, "sent to")];
            for (key, policy, verb) in policies {
                let is_default_only = key == "export" && peer.gets_default_route();
                if policy.is_none() && !is_default_only && self.is_outside(peer) {
                    let message = format!(
                        "peer {}: an external peer with no {key} policy gets \"reject\" (RFC 8212), so no route is {verb} it; set {key} = \"accept\" or name a policy",
                        peer.address
                    );
                    warnings.push(ConfigError { item: ConfigItem::Peer(index), key, message });
                }
                let (Some(policy), bgp_fsm::RemoteAsn::Exact(asn)) =
                    (policy, peer.session.remote_asn)
                else {
                    continue;
                };
                let is_blinded = key == "export" && self.is_outside(peer) && policy.strips(asn);
                let blinded = is_blinded.then(|| format!(
                    "remove-private-as takes its own AS {asn} out of the paths that it is sent, so it cannot see a loop; unless its sites share that AS, write remove-private-as = \"keep-peer-as\""
                ));
                for text in policy.unfit_for(asn).into_iter().chain(blinded) {
                    let message = format!("peer {}: {text}", peer.address);
                    warnings.push(ConfigError { item: ConfigItem::Peer(index), key, message });
                }
            }
            if peer.default_route.is_some() && !peer.gets_default_route() {
                let (item, key) = (ConfigItem::Peer(index), "default-route");
                let message = format!(
                    "peer {}: default-route applies to none of its families, so none is sent; it has {}",
                    peer.address, peer.session.families
                );
                warnings.push(ConfigError { item, key, message });
            }
            if peer.has_idle_limits() {
                let (item, key) = (ConfigItem::Peer(index), "max-prefixes");
                let message = format!(
                    "peer {}: max-prefixes names none of its families, so nothing is limited; it has {}",
                    peer.address, peer.session.families
                );
                warnings.push(ConfigError { item, key, message });
            }
            if let Some(key) = peer.makes_us_next_hop_of_labels() {
                let message = format!(
                    "peer {}: where we become the next hop of a learned labeled route it gets a label of ours, so its traffic needs an MPLS data plane that does what `bgp show labels` says",
                    peer.address
                );
                warnings.push(ConfigError { item: ConfigItem::Peer(index), key, message });
            }
        }
        warnings.extend(self.rpki_warnings());
        warnings
    }

    /// Whether traffic may arrive with labels of ours, so that the host needs an MPLS data plane that
    /// does what [`Speaker::labels`](crate::Speaker::labels) says. Custom policies are not looked into.
    pub fn needs_mpls(&self) -> bool {
        let is_sent = |family: Family| {
            family.is_labeled() && self.peers.iter().any(|it| it.session.families.contains(family))
        };
        let is_real = |label: Label| label != Label::IMPLICIT_NULL;
        let of_vrf = |vrf: &VrfConfig| vrf.families.iter().filter_map(vpn_family).any(is_sent);
        let of_routes = |routes: &Routes| {
            is_sent(routes.family)
                && routes.next_hop.is_none()
                && !routes.attributes.view().prefix_sid().is_some_and(has_srv6)
                && routes.nlri.iter().filter_map(|it| it.labels()).any(|it| is_real(it.top()))
        };
        self.peers.iter().any(|peer| peer.makes_us_next_hop_of_labels().is_some())
            || self.vrfs.iter().any(of_vrf)
            || self.own_routes().any(of_routes)
            || self.redistribute.iter().any(|rule| is_sent(rule.to) && is_real(rule.label))
            || self
                .redistribute_host
                .iter()
                .any(|it| it.to.is_some_and(is_sent) && is_real(it.label))
    }

    pub(crate) fn check_routes(&self, routes: &Routes) -> Checked {
        let family = routes.family;
        require!(
            family.index().is_some(),
            "family",
            "the speaker has no table for family {family}"
        );
        if let Some(name) = &routes.vrf {
            let carried = self.vrf(name)?.families.contains(family);
            require!(
                carried,
                "vrf",
                "vrf {name:?} does not carry {family}; add it to its families"
            );
        }
        if let Some(nlri) = routes.nlri.iter().find(|nlri| !nlri.fits(family)) {
            return Err(("family", format!("{nlri} is not a route of {family}")));
        }
        require!(
            routes.kernel.is_none() || family.safi == Safi::UNICAST && routes.vrf.is_none(),
            "kernel",
            "only unicast routes outside any VRF go into the kernel; leave the key out"
        );
        let attributes = routes.attributes.view();
        let complete =
            attributes.origin().is_some() && attributes.get(attr_code::AS_PATH).is_some();
        require!(complete, "as-path", "a route needs ORIGIN and AS_PATH");
        let zero = attributes.as_path().contains(bgp_wire::Asn(0));
        require!(!zero, "as-path", "AS 0 is not allowed in a path (RFC 7607)");
        require!(
            !attributes.as_path().has_confederation(),
            "as-path",
            "a confederation's segment must not be sent (RFC 5065); leave it out"
        );
        let len = attributes.as_bytes().len();
        let fits = len < Routes::ATTRIBUTES_LIMIT;
        require!(fits, "communities", "{len} octets of attributes fit no UPDATE");
        if let Err(fault) = bgp_wire::Attributes::new(attributes.as_bytes()) {
            return Err((
                "prefix",
                format!("every peer would refuse {fault}; correct or remove it"),
            ));
        }
        if let Some(address) = routes.next_hop.map(|next_hop| next_hop.address()) {
            require!(
                is_host(address),
                "next-hop",
                "{address} cannot be a next hop; give a host's address"
            );
        }
        Ok(())
    }

    fn vrf(&self, name: &str) -> Result<&VrfConfig, (&'static str, String)> {
        // The `bgp` command sorts them, so thousands that each have a route take no quadratic time.
        let fold = |byte: u8| byte.to_ascii_lowercase();
        let order = |vrf: &VrfConfig| vrf.name.bytes().map(fold).cmp(name.bytes().map(fold));
        let guess = self.vrfs.binary_search_by(order).ok();
        let mut all = guess.map(|index| &self.vrfs[index]).into_iter().chain(&self.vrfs);
        let found = all.find(|vrf| vrf.name == name);
        found.ok_or_else(|| ("vrf", format!("there is no vrf {name:?}; define it under [[vrf]]")))
    }

    fn check_speaker(&self) -> Checked {
        self.identity().validate().map_err(|error| (error.key(), error.to_string()))?;
        let (first, last) = (*self.label_range.start(), *self.label_range.end());
        require!(
            FIRST_UNRESERVED_LABEL <= first && first <= last && last <= Label::MAX,
            "label-range",
            "labels from {first} to {last} cannot be bound; give a rising range within {FIRST_UNRESERVED_LABEL} to {}",
            Label::MAX
        );
        require!(self.peers.len() <= MAX_PEERS, "peer", "there are more than {MAX_PEERS} peers");
        Ok(())
    }

    fn check_peer(&self, peer: &PeerConfig, unique: bool) -> Checked {
        require!(unique, "address", "it is given twice; keep one");
        peer.session
            .validate(&self.identity())
            .map_err(|error| (error.key(), error.to_string()))?;
        check_transport(peer)?;
        if self.is_external(peer) {
            require!(
                !peer.route_reflector_client,
                "route-reflector-client",
                "only an internal peer can be a reflector's client; for an external one use route-server-client"
            );
        } else {
            require!(
                !peer.route_server_client,
                "route-server-client",
                "only an external peer can be a route server's client; for an internal one use route-reflector-client"
            );
        }
        if !self.is_outside(peer) {
            require!(
                !peer.route_server_client,
                "route-server-client",
                "a member of our confederation cannot be a route server's client; remove the key"
            );
            require!(
                !peer.as_override,
                "as-override",
                "as-override is for peers outside our AS and our confederation only; remove it, or give the peer allow-own-as at its own end"
            );
        }
        if let super::NextHopSetting::Address { v4, v6 } = peer.next_hop {
            for address in v4.map(IpAddr::V4).into_iter().chain(v6.map(IpAddr::V6)) {
                require!(
                    is_host(address),
                    "next-hop",
                    "{address} cannot be a next hop; give a host's address"
                );
            }
        }
        let families = &peer.session.families;
        for family in families.iter() {
            require!(
                family.index().is_some(),
                "families",
                "the speaker has no table for family {family}"
            );
            if family.is_rtc() && !family.governed_families().any(|vpn| families.contains(vpn)) {
                let names: Vec<_> =
                    family.governed_families().map(|vpn| format!("\"{vpn}\"")).collect();
                return Err((
                    "families",
                    format!("\"{family}\" needs {} in families", names.join(" or ")),
                ));
            }
            if let Some(name) = &peer.vrf {
                let carried = self.vrf(name)?.families.contains(family);
                require!(
                    carried,
                    "families",
                    "vrf {name:?} does not carry {family}; remove it here or add it there"
                );
            }
        }
        let constrained = families.iter().any(|family| family.is_rtc());
        require!(
            constrained || !peer.default_membership,
            "default-membership",
            "it needs an RTC family, such as \"ipv4-rtc\", in families"
        );
        require!(
            peer.max_prefixes != Some(0),
            "max-prefixes",
            "a limit of 0 allows no route; use import = \"reject\", or leave the key out"
        );
        peer.check_limits()?;
        self.check_default_route(peer)?;
        if let Some(site) = peer.site_of_origin {
            require!(
                site.is_route_origin(),
                "site-of-origin",
                "{site} is no Route Origin community; write one such as origin:65000:1"
            );
        }
        require!(peer.max_peers > 0, "max-peers", "a limit of 0 allows no peer");
        Ok(())
    }
}

fn check_transport(peer: &PeerConfig) -> Checked {
    match &peer.address {
        PeerAddress::Ip(IpAddr::V6(address)) => {
            require!(
                !address.is_unicast_link_local(),
                "address",
                "a link-local address needs its interface, as in \"{address}%eth0\""
            );
        }
        PeerAddress::Scoped(address, _) => {
            require!(
                address.is_unicast_link_local(),
                "address",
                "only a link-local address takes an interface; write \"{address}\""
            );
        }
        PeerAddress::Range(range) => {
            require!(
                *range == range.trunc(),
                "range",
                "it has host bits set; write \"{}\"",
                range.trunc()
            );
        }
        PeerAddress::Ip(_) | PeerAddress::Interface(_) => {}
    }
    require!(peer.address.ip().is_none_or(is_host), "address", "it is not a host's address");
    let transport = &peer.transport;
    if let Some(local) = transport.local_address {
        let alike = local.is_ipv6() == peer.address.is_ipv6();
        require!(alike, "local-address", "{local} is of the other IP version than the peer");
    }
    if let Some(len) = transport.password.as_ref().map(|password| password.expose().len()) {
        let fits = (1..=MAX_PASSWORD_LEN).contains(&len);
        require!(fits, "password", "a password has 1 to {MAX_PASSWORD_LEN} bytes, not {len}");
    }
    let both = transport.multihop.is_some() && transport.ttl_security.is_some();
    require!(!both, "ttl-security", "multihop and ttl-security both set the TTL; keep one");
    require!(transport.multihop != Some(0), "multihop", "the number of hops is 1 to 255");
    require!(transport.ttl_security != Some(0), "ttl-security", "the number of hops is 1 to 255");
    Ok(())
}

/// `same_rd` is an earlier VRF with the same distinguisher.
fn check_vrf(vrf: &VrfConfig, unique: bool, same_rd: Option<&VrfConfig>) -> Checked {
    require!(!vrf.name.is_empty(), "name", "a VRF needs a name");
    require!(unique, "name", "it is given twice; keep one");
    if let Some(other) = same_rd {
        return Err((
            "rd",
            format!("vrf {:?} has rd {} too; give each its own", other.name, vrf.rd),
        ));
    }
    for (key, policy) in [("import", &vrf.import), ("export", &vrf.export)] {
        if policy.sets_next_hop() {
            let cause = "sets a next hop, but a VPN route's label holds only at its own";
            return Err((
                key,
                format!("its {key} policy {cause}; set next-hop on the peer instead"),
            ));
        }
    }
    require!(!vrf.families.is_empty(), "families", "a VRF needs a family");
    for family in vrf.families.iter() {
        require!(
            vpn_family(family).is_some(),
            "families",
            "a VRF carries unicast and multicast families, not {family}"
        );
    }
    Ok(())
}

fn check_redistribution(rule: &Redistribution, earlier: &[Redistribution]) -> Checked {
    let Redistribution { from, to, .. } = *rule;
    require!(from != to, "to", "the two families are the same");
    require!(
        earlier.iter().all(|other| (other.from, other.to) != (from, to)),
        "to",
        "it is given twice; keep one"
    );
    let plain =
        |family: Family| [Safi::UNICAST, Safi::MULTICAST, Safi::LABELED].contains(&family.safi);
    let vpn = |family: Family| [Safi::VPN, Safi::VPN_MULTICAST].contains(&family.safi);
    let same_addresses = from.afi == to.afi && [Afi::IPV4, Afi::IPV6].contains(&from.afi);
    require!(
        same_addresses && (plain(from) && plain(to) || vpn(from) && vpn(to)),
        "to",
        "their routes name different things; copy among unicast, multicast and labeled, or between vpn and vpn-multicast, of one IP version (a [[vrf]] joins unicast to vpn)"
    );
    Ok(())
}

fn check_host_redistribution(rule: &HostRedistribution) -> Checked {
    if let Some(to) = rule.to {
        require!(
            to.index().is_some()
                && [Safi::UNICAST, Safi::MULTICAST, Safi::LABELED].contains(&to.safi),
            "to",
            "the host's routes go into a unicast, multicast or labeled family, not {to}"
        );
    }
    require!(
        rule.interfaces.iter().all(|name| !name.is_empty()),
        "interfaces",
        "an interface needs a name, such as \"eth0\" or \"eth*\""
    );
    Ok(())
}

fn is_host(address: IpAddr) -> bool {
    bgp_wire::NextHop::from(address).is_valid()
}
