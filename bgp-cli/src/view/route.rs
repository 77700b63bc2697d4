//! The shape of a route.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bgp_rib::{Export, PathStatus, RouteSource, RouteView};
use bgp_wire::{Afi, Attributes, Family, Nlri, Srv6Service, attr_code};
use serde::{Deserialize, Serialize};

use super::{is_default, texts};
use crate::output::hex;

/// Where a route leads.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct DestinationJson {
    pub(crate) family: String,
    /// The IP prefix; for a family without one, the key of the NLRI.
    pub(crate) prefix: String,
    /// The whole NLRI, where it says more than `prefix`.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) nlri: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) rd: Option<String>,
}

/// One path to a destination.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct RouteJson {
    #[serde(flatten)]
    pub(crate) destination: DestinationJson,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) labels: Vec<u32>,
    /// The SID to send an IP route's packets to, with the bits that are in its label.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) srv6_sid: Option<Ipv6Addr>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) vrf: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) path_id: u32,
    /// The address to forward to, or `self`.
    pub(crate) next_hop: String,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) link_local: Option<Ipv6Addr>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) interface: Option<String>,
    #[serde(flatten)]
    pub(crate) attributes: AttributesJson,
    /// The attributes as they were received, where import changed them.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) received: Option<Box<AttributesJson>>,
    /// The origin validation state, where RPKI is configured.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) rpki: Option<String>,
    /// Then also the ASPA state, where the path is verified.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) aspa: Option<String>,
    pub(crate) source: String,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) peer: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) peer_asn: Option<u32>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) copied_from: Option<String>,
    pub(crate) best: bool,
    /// It is not the best path, but the kernel forwards by it too. Its `status` is still `lost`.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) multipath: bool,
    pub(crate) status: String,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) reason: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) stale: bool,
    /// The aggregate that peers are sent in its place.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) suppressed_by: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) sent: Option<bool>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) export: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) membership: Option<String>,
    /// The policy and the rule that accepted it from its peer.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) import_rule: Option<String>,
    /// Those that let it out to the peer of `--to`.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) export_rule: Option<String>,
}

/// The path attributes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct AttributesJson {
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) origin: Option<String>,
    pub(crate) as_path: String,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) med: Option<u32>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) local_pref: Option<u32>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) atomic_aggregate: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) aggregator: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) communities: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) large_communities: Vec<String>,
    /// Those that are no route targets.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) extended_communities: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) route_targets: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) originator_id: Option<Ipv4Addr>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) cluster_list: Vec<Ipv4Addr>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) otc: Option<u32>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) aigp: Option<u64>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) label_index: Option<u32>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) srv6_l3_service: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) srv6_l2_service: Vec<String>,
    /// The whole attribute that the three above come from, in hexadecimal.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) prefix_sid: Option<String>,
    /// In hexadecimal.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) pmsi_tunnel: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) unknown_attributes: Vec<UnknownJson>,
}

/// An attribute that we carry without reading it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct UnknownJson {
    pub(crate) code: u8,
    pub(crate) flags: u8,
    /// In hexadecimal.
    pub(crate) value: String,
}

impl DestinationJson {
    /// A withdrawal has no labels, so `with_labels` is off for it.
    pub(crate) fn new(family: Family, nlri: &Nlri, with_labels: bool) -> Self {
        let prefix = nlri.ip_prefix().map_or_else(|| nlri.key_text(), |prefix| prefix.to_string());
        let whole = match nlri {
            Nlri::Ipv4(_) | Nlri::Ipv6(_) => None,
            _ if with_labels => Some(nlri.to_string()),
            _ => Some(nlri.key_text()),
        };
        Self {
            family: family.to_string(),
            nlri: whole.filter(|whole| *whole != prefix),
            prefix,
            rd: nlri.rd().map(|rd| rd.to_string()),
        }
    }

    /// The fullest text that there is.
    pub(crate) fn text(&self) -> &str {
        self.nlri.as_ref().unwrap_or(&self.prefix)
    }
}

impl RouteJson {
    pub(crate) fn new(route: &RouteView) -> Self {
        let (source, peer, peer_asn) = match &route.source {
            RouteSource::Peer { peer, asn, .. } => ("peer", Some(peer.to_string()), Some(asn.0)),
            RouteSource::Announced => ("announced", None, None),
            RouteSource::Connected => ("connected", None, None),
            RouteSource::Kernel => ("kernel", None, None),
            RouteSource::Aggregate => ("aggregate", None, None),
            RouteSource::DefaultRoute => ("default-route", None, None),
            _ => ("configured", None, None),
        };
        let (status, reason) = match &route.status {
            PathStatus::Best => ("best", None),
            PathStatus::Lost(step) => ("lost", Some(step.to_string())),
            PathStatus::Rejected(why) => ("rejected", Some(why.to_string())),
            other => ("lost", Some(other.to_string())),
        };
        let membership = match &route.export {
            Some(Export::Sent { membership: Some((_, membership)), .. }) => {
                Some(membership.to_string())
            }
            _ => None,
        };
        let next_hop = route.next_hop.map(shown_address);
        let labels = route.nlri.labels().map(|stack| stack.iter().map(|it| it.value()).collect());
        Self {
            destination: DestinationJson::new(route.family, &route.nlri, true),
            labels: labels.unwrap_or_default(),
            srv6_sid: whole_sid(route),
            vrf: route.vrf.clone(),
            path_id: route.path_id,
            next_hop: next_hop.as_ref().map_or_else(|| "self".to_owned(), IpAddr::to_string),
            link_local: route.next_hop.and_then(|next_hop| next_hop.link_local()),
            interface: route.interface.clone(),
            attributes: AttributesJson::new(route.attributes.view()),
            received: route.received.as_ref().map(|it| Box::new(AttributesJson::new(it.view()))),
            rpki: route.rpki.map(|state| state.to_string()),
            aspa: route.aspa.map(|state| state.to_string()),
            source: source.to_owned(),
            peer,
            peer_asn,
            copied_from: route.copied_from.map(|family| family.to_string()),
            best: route.status == PathStatus::Best,
            multipath: route.multipath,
            status: status.to_owned(),
            reason,
            stale: route.stale,
            suppressed_by: route.suppressed_by.map(|prefix| prefix.to_string()),
            sent: route.export.as_ref().map(|export| matches!(export, Export::Sent { .. })),
            export: route.export.as_ref().map(Export::to_string),
            membership,
            import_rule: route.import_rule.clone(),
            export_rule: route.export_rule.clone(),
        }
    }
}

/// The first valid SID of an IP route's service, put together (RFC 9252 §3.1 and §4).
fn whole_sid(route: &RouteView) -> Option<Ipv6Addr> {
    let attribute =
        route.attributes.view().prefix_sid().filter(|_| route.family.afi != Afi::L2VPN)?;
    let sid = attribute.srv6_sids(Srv6Service::L3).find(|sid| sid.flaw(route.family).is_none())?;
    match route.nlri.labels() {
        Some(stack) => sid.with_label(stack.iter().next()?),
        None => Some(sid.address),
    }
}

/// The address to forward to. An IPv4-mapped one stays so, since the encoding matters to peers.
pub(crate) fn shown_address(next_hop: bgp_wire::NextHop) -> IpAddr {
    match (next_hop, next_hop.address()) {
        (bgp_wire::NextHop::V4(_), address) | (_, address @ IpAddr::V6(_)) => address,
        (_, IpAddr::V4(address)) => address.to_ipv6_mapped().into(),
    }
}

impl AttributesJson {
    fn new(all: Attributes<'_>) -> Self {
        let short = all.extended_communities().filter(|it| it.route_target().is_none());
        let long = all.ipv6_extended_communities().filter(|it| it.route_target().is_none());
        let prefix_sid = all.prefix_sid();
        let sids = |service| prefix_sid.map(|it| texts(it.srv6_sids(service))).unwrap_or_default();
        let unknown = all.iter().filter(|it| !it.is_known()).map(|it| UnknownJson {
            code: it.code,
            flags: it.flags,
            value: hex(it.value).to_string(),
        });
        Self {
            origin: all.origin().map(|origin| origin.to_string()),
            as_path: all.as_path().to_string(),
            med: all.med(),
            local_pref: all.local_pref(),
            atomic_aggregate: all.atomic_aggregate(),
            aggregator: all.aggregator().map(|aggregator| aggregator.to_string()),
            communities: texts(all.communities()),
            large_communities: texts(all.large_communities()),
            extended_communities: [texts(short), texts(long)].concat(),
            route_targets: texts(all.route_targets()),
            originator_id: all.originator_id(),
            cluster_list: all.cluster_list().collect(),
            otc: all.otc().map(|asn| asn.0),
            aigp: all.aigp(),
            label_index: prefix_sid.and_then(|it| it.label_index()),
            srv6_l3_service: sids(Srv6Service::L3),
            srv6_l2_service: sids(Srv6Service::L2),
            prefix_sid: prefix_sid.map(|it| hex(it.as_bytes()).to_string()),
            pmsi_tunnel: all.get(attr_code::PMSI_TUNNEL).map(|it| hex(it.value).to_string()),
            unknown_attributes: unknown.collect(),
        }
    }
}
