//! Routes that stand for the longer ones within them (RFC 4271 §9.2.2.2).

use alloc::collections::BTreeSet;
use alloc::format;

use super::check::Checked;
use super::{Config, ConfigError, ConfigItem, Routes};
use crate::families::is_plain_ip;

/// Routes of which each is originated for as long as its table has a longer route within it.
///
/// It is a consistent brief aggregate (RFC 9774 §5.2): it has ATOMIC_AGGREGATE and our AGGREGATOR, and
/// takes no attribute from the routes within it but ORIGIN.
///
/// ```
/// use bgp_rib::{Aggregate, Routes};
///
/// let mut aggregate = Aggregate::new(Routes::unicast("198.51.100.0/22".parse()?));
/// aggregate.summary_only = true;
/// # Ok::<(), ipnet::AddrParseError>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Aggregate {
    /// The prefixes with their table and attributes. In a VPN family, a prefix holds only the routes
    /// that have its distinguisher.
    pub routes: Routes,
    /// The longer routes go to no peer, and are not exported from their VRF.
    #[cfg_attr(feature = "serde", serde(default))]
    pub summary_only: bool,
    /// It keeps the ORIGIN of `routes`. Otherwise it has the worst of the longer routes'.
    #[cfg_attr(feature = "serde", serde(default))]
    pub fixed_origin: bool,
}

impl Aggregate {
    /// Aggregates that are sent beside the routes within them.
    pub fn new(routes: Routes) -> Self {
        Self { routes, summary_only: false, fixed_origin: false }
    }
}

impl Config {
    /// The first fault of each aggregate.
    pub(super) fn aggregate_faults(&self) -> impl Iterator<Item = ConfigError> {
        let mut seen = BTreeSet::new();
        self.aggregates.iter().enumerate().filter_map(move |(index, Aggregate { routes, .. })| {
            let repeated =
                routes.nlri.iter().find(|it| !seen.insert((routes.family, &routes.vrf, it.key())));
            let (key, text) = match repeated {
                Some(nlri) => ("prefix", format!("{nlri} is given twice; keep one")),
                None => self.check_routes(routes).and_then(|()| check_prefixes(routes)).err()?,
            };
            let (item, message) = (ConfigItem::Aggregate(index), format!("aggregate: {text}"));
            Some(ConfigError { item, key, message })
        })
    }
}

fn check_prefixes(routes: &Routes) -> Checked {
    let family = routes.family;
    if !is_plain_ip(family) && crate::families::vrf_family(family).is_none() {
        let cure = "use a unicast, multicast, labeled or VPN family";
        return Err(("family", format!("routes of {family} are not aggregated; {cure}")));
    }
    let mut prefixes = routes.nlri.iter().filter_map(|nlri| nlri.ip_prefix());
    match prefixes.find(|prefix| prefix.prefix_len() == prefix.max_prefix_len()) {
        Some(host) => {
            Err(("prefix", format!("no route is longer than {host}; give a shorter one")))
        }
        None => Ok(()),
    }
}
