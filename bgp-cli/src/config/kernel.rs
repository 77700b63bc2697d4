//! `[kernel]`: which routes go into the kernel and how, and which next hops are tracked.

use std::net::IpAddr;

use bgp_io_mio::KernelRoutes;
use bgp_rib::Config;

use super::error::Result;
use super::policy::{Policies, User};
use super::schema::KERNEL;
use super::table::Table;
use super::value::Value;

const MAIN_TABLE: u32 = 254;
const LOCAL_TABLE: u32 = 255;

/// Puts the keys that concern the speaker into `config`, and returns how the driver is to install
/// routes, if at all. Tracking next hops without installing routes needs no privilege.
pub(super) fn read(
    top: &Table<'_>,
    policies: &Policies,
    config: &mut Config,
) -> Result<Option<KernelRoutes>> {
    let Some(table) = top.optional("kernel", |value| Table::of(value, KERNEL))? else {
        return Ok(None);
    };
    let routes = routes(&table)?;
    let enabled = table.get("enabled").map_or(Ok(true), Value::flag)?;
    config.track_next_hops = table.get("track-next-hops").map_or(Ok(enabled), Value::flag)?;
    table.set("track-vpn-next-hops", &mut config.track_vpn_next_hops, Value::flag)?;
    table.set("export", &mut config.kernel_export, |value| policies.find(value, User::Speaker))?;
    Ok(enabled.then_some(routes))
}

fn routes(table: &Table<'_>) -> Result<KernelRoutes> {
    let mut routes = KernelRoutes::default();
    table.set("table", &mut routes.table, |value| {
        match value.choice(&[("main", MAIN_TABLE)]).or_else(|_| value.number(1..=u32::MAX))? {
            LOCAL_TABLE => {
                Err(value.error("table 255 holds the kernel's local addresses; use another"))
            }
            number => Ok(number),
        }
    })?;
    // The numbers up to 4 are the kernel's own and those of routes that were added by hand.
    table.set("protocol", &mut routes.protocol, |value| value.number(5..=255))?;
    table.set("metric", &mut routes.metric, |value| value.number(1..=u32::MAX))?;
    table.set("max-paths", &mut routes.max_paths, |value| value.number(1..=64))?;
    routes.source = table.optional("source", sources)?.unwrap_or_default();
    Ok(routes)
}

/// At most one address of each IP version, the IPv4 one first.
fn sources(list: Value<'_>) -> Result<Vec<IpAddr>> {
    let mut all = Vec::<IpAddr>::new();
    for item in list.items() {
        let address = item.address()?;
        let is_unfit = match address {
            IpAddr::V4(address) => address.is_broadcast(),
            IpAddr::V6(address) => address.is_unicast_link_local(),
        };
        if is_unfit || address.is_unspecified() || address.is_multicast() || address.is_loopback() {
            return Err(item.error(format!(
                "{address} cannot be the source of routed packets; name a global address of this host"
            )));
        }
        if let Some(other) = all.iter().find(|other| other.is_ipv4() == address.is_ipv4()) {
            return Err(item.error(format!(
                "{other} is already the source for its IP version; keep one IPv4 and one IPv6 address"
            )));
        }
        all.push(address);
    }
    all.sort_unstable();
    Ok(all)
}
