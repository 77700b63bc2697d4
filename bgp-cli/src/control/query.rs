//! Which routes to list: the same keys as flags and in a request.

use std::net::IpAddr;

use bgp_rib::{Destination, PeerAddress, RouteQuery};
use bgp_wire::{Family, Nlri};
use serde::{Deserialize, Serialize};

use crate::config::ip_prefix;
use crate::view::is_default;

#[derive(Clone, Default, clap::Args, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Query {
    /// Show every path to this prefix, or to the longest prefix that holds this address, and why
    /// each won or lost
    #[arg(value_name = "PREFIX or ADDRESS")]
    pub(crate) prefix: Option<String>,
    /// Only this family
    #[arg(long)]
    pub(crate) family: Option<Family>,
    /// This VRF instead of the global tables
    #[arg(long)]
    pub(crate) vrf: Option<String>,
    /// What this peer has sent, rejected paths too
    #[arg(long, value_name = "PEER", conflicts_with = "to")]
    pub(crate) from: Option<PeerAddress>,
    /// What this peer is sent; with a prefix, also what it is not sent and why
    #[arg(long, value_name = "PEER")]
    pub(crate) to: Option<PeerAddress>,
    /// Every path, not only the best
    #[arg(long)]
    pub(crate) all: bool,
    /// Only the paths that were rejected, and why; with --to, the prefixes that are not sent
    #[arg(long)]
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) rejected: bool,
    /// Only this prefix and the longer ones within it
    #[arg(long, value_name = "PREFIX")]
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) within: Option<String>,
    /// Only the paths that meet this condition of a policy, such as 'community = "0:*"'; may be repeated
    #[arg(long = "where", value_name = "CONDITION")]
    #[serde(rename = "where", skip_serializing_if = "is_default")]
    pub(crate) conditions: Vec<String>,
    /// Print only how many there are
    #[arg(long)]
    pub(crate) count: bool,
}

impl Query {
    /// The speaker's form of it, but for the `conditions`, which may name its sets. The error is a fault in the keys themselves.
    pub(crate) fn resolve(&self) -> Result<RouteQuery, String> {
        refuse_range(self.from.as_ref().or(self.to.as_ref()))?;
        let mut query = RouteQuery::default();
        query.destination =
            self.prefix.as_ref().map(|text| self.destination(text.trim())).transpose()?;
        (query.family, query.vrf) = (self.family, self.vrf.clone());
        (query.from, query.to) = (self.from.clone(), self.to.clone());
        (query.all_paths, query.rejected) = (self.all, self.rejected);
        let within = self.within.as_deref().map(|text| ip_prefix(text.trim()));
        query.within = within.transpose().map_err(|error| error.to_string())?;
        Ok(query)
    }

    fn destination(&self, text: &str) -> Result<Destination, String> {
        if let Ok(address) = text.parse::<IpAddr>() {
            return Ok(Destination::Address(address));
        }
        let unicast = if text.contains(':') { Family::IPV6_UNICAST } else { Family::IPV4_UNICAST };
        let as_prefix = Nlri::parse(unicast, text);
        if let Some(prefix) = as_prefix.as_ref().ok().and_then(Nlri::ip_prefix) {
            return Ok(Destination::Prefix(prefix));
        }
        let in_any = || Family::KNOWN.iter().find_map(|&family| Nlri::parse(family, text).ok());
        let nlri = match self.family {
            Some(family) => Nlri::parse(family, text),
            None => in_any().map_or(as_prefix, Ok),
        };
        nlri.map(Destination::Nlri).map_err(|error| error.to_string())
    }
}

/// A range has no sessions or routes of its own, so only a listing of peers takes one.
pub(crate) fn refuse_range(peer: Option<&PeerAddress>) -> Result<(), String> {
    match peer {
        Some(range @ PeerAddress::Range(_)) => Err(format!(
            "{range} is a range; name one of the peers that `bgp show peers {range}` lists"
        )),
        _ => Ok(()),
    }
}
