//! Routes as an operator writes them, with every value still text.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

use crate::config::schema::ROUTE;

/// Other routers' names for keys.
const ALIASES: [(&str, &str); 5] = [
    ("community", "communities"),
    ("large-community", "large-communities"),
    ("extended-community", "extended-communities"),
    ("route-target", "route-targets"),
    ("local-preference", "local-pref"),
];

/// Destinations and their attributes, as an operator writes them.
#[derive(Clone, Debug, Default, PartialEq, Eq, clap::Args, Serialize)]
#[command(about = None, long_about = None)]
#[serde(rename_all = "kebab-case")]
pub(crate) struct RouteSpec {
    /// A prefix, or any other destination as `bgp show routes` prints it
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) prefix: Vec<String>,
    /// The family [default: what the prefix, --rd and --label imply]
    #[arg(long)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) family: Option<String>,
    /// The VRF to originate in
    #[arg(long, value_name = "NAME")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) vrf: Option<String>,
    /// The route distinguisher, such as 65000:1
    #[arg(long)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) rd: Option<String>,
    /// The label, a stack such as 100/200, or the VNI of an EVPN route
    #[arg(long)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) label: Option<String>,
    /// The next hop [default: self]
    #[arg(long, value_name = "ADDRESS")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) next_hop: Option<String>,
    /// igp, egp or incomplete [default: igp]
    #[arg(long)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) origin: Option<String>,
    /// The AS path, such as "65001 65002"
    #[arg(long, value_name = "PATH")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) as_path: Option<String>,
    /// The multi-exit discriminator
    #[arg(long, value_name = "NUMBER")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) med: Option<String>,
    /// The local preference
    #[arg(long, value_name = "NUMBER")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) local_pref: Option<String>,
    /// Communities, such as 65000:1,no-export
    #[arg(long, alias = "community", value_name = "LIST")]
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) communities: Vec<String>,
    /// Large communities, such as 65000:1:2
    #[arg(long, alias = "large-community", value_name = "LIST")]
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) large_communities: Vec<String>,
    /// Extended communities, such as origin:65000:1,encap:8
    #[arg(long, alias = "extended-community", value_name = "LIST")]
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) extended_communities: Vec<String>,
    /// Route targets, such as 65000:1,192.0.2.1:5
    #[arg(long, alias = "route-target", value_name = "LIST")]
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) route_targets: Vec<String>,
    /// Where the traffic that an EVPN multicast route attracts is to go, such as "192.0.2.1 vni 10"
    #[arg(long, value_name = "TUNNEL")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) pmsi_tunnel: Option<String>,
    /// The accumulated IGP metric, which reaches only peers that have `aigp = true`
    #[arg(long, value_name = "NUMBER")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) aigp: Option<String>,
    /// The index of a labeled route's label in the segment routing global block
    #[arg(long, value_name = "NUMBER")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) label_index: Option<String>,
    /// The SRv6 SID of an IP service, such as "2001:db8:1:1:: end.dt4"
    #[arg(long, value_name = "SID")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) srv6_l3_service: Option<String>,
    /// The SRv6 SID of an EVPN route's Ethernet service, such as "2001:db8:1:2:: end.dt2u"
    #[arg(long, value_name = "SID")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) srv6_l2_service: Option<String>,
    /// Also put the route in the kernel, as blackhole or unreachable
    #[arg(long, value_name = "TYPE")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) kernel: Option<String>,
}

/// Why a [`RouteSpec`] describes no route. It prints as one line.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub(crate) struct RouteError {
    pub(super) key: &'static str,
    /// The text at fault, where that is one item of a list.
    pub(super) item: Option<String>,
    pub(super) message: String,
}

impl RouteSpec {
    /// Replaces the value of a key of `[[route]]`. It is checked when the routes are made.
    pub(super) fn set_items(&mut self, word: &str, items: Vec<String>) -> Result<(), RouteError> {
        let Some(key) = find_key(word) else {
            return Err(RouteError { key: "prefix", item: None, message: ROUTE.unknown(word) });
        };
        let joined = |separator| Some(items.join(separator));
        match key {
            "prefix" => self.prefix = items,
            "family" => self.family = joined(" "),
            "vrf" => self.vrf = joined(" "),
            "rd" => self.rd = joined(" "),
            "label" => self.label = joined("/"),
            "next-hop" => self.next_hop = joined(" "),
            "origin" => self.origin = joined(" "),
            "as-path" => self.as_path = joined(" "),
            "med" => self.med = joined(" "),
            "local-pref" => self.local_pref = joined(" "),
            "pmsi-tunnel" => self.pmsi_tunnel = joined(" "),
            "kernel" => self.kernel = joined(" "),
            "aigp" => self.aigp = joined(" "),
            "label-index" => self.label_index = joined(" "),
            "srv6-l3-service" => self.srv6_l3_service = joined(" "),
            "srv6-l2-service" => self.srv6_l2_service = joined(" "),
            "communities" => self.communities = items,
            "large-communities" => self.large_communities = items,
            "extended-communities" => self.extended_communities = items,
            _ => self.route_targets = items,
        }
        Ok(())
    }
}

impl RouteError {
    pub(super) fn new(key: &'static str, cause: impl std::fmt::Display) -> Self {
        Self { key, item: None, message: format!("{key}: {cause}") }
    }

    pub(super) fn at(self, item: &str) -> Self {
        Self { item: Some(item.to_owned()), ..self }
    }
}

/// An object with the keys of `[[route]]`. A value is a string, a number, a list of them or null.
impl<'de> Deserialize<'de> for RouteSpec {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        use serde_json::Value;
        let mut spec = Self::default();
        for (key, value) in serde_json::Map::deserialize(input)? {
            let text = |item| match item {
                Value::String(text) => Ok(text),
                Value::Number(number) => Ok(number.to_string()),
                _ => Err(D::Error::custom(format!("{key:?} takes strings and numbers only"))),
            };
            let items = match value {
                Value::Null => continue,
                Value::Array(items) => items.into_iter().map(text).collect::<Result<_, _>>()?,
                item => vec![text(item)?],
            };
            spec.set_items(&key, items).map_err(D::Error::custom)?;
        }
        Ok(spec)
    }
}

/// The key of `[[route]]` that `word` spells.
pub(super) fn find_key(word: &str) -> Option<&'static str> {
    let alias = || ALIASES.iter().find(|(alias, _)| alias.eq_ignore_ascii_case(word));
    ROUTE.find(word).or_else(|| alias().map(|&(_, key)| key))
}
