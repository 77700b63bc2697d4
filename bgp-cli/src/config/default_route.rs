//! A peer's `default-route`: `true`, a list of families, or a table.

use bgp_rib::DefaultRoute;
use bgp_wire::{FamilySet, Safi};

use super::error::Result;
use super::schema::DEFAULT_ROUTE;
use super::table::Table;
use super::value::{Value, ip_prefix};

/// `carried` holds the peer's families.
pub(super) fn read(value: Value<'_>, carried: &FamilySet) -> Result<DefaultRoute> {
    if !value.is_table() {
        return Ok(DefaultRoute::new(families(Some(value), carried)?));
    }
    let table = Table::of(value, DEFAULT_ROUTE)?;
    let mut route = DefaultRoute::new(families(table.get("families"), carried)?);
    route.condition = table.optional("while", |value| value.parse_with(ip_prefix))?;
    Ok(route)
}

/// Unless they are listed, they are all of the peer's that can have a default route.
fn families(value: Option<Value<'_>>, carried: &FamilySet) -> Result<FamilySet> {
    const PLAIN: [Safi; 3] = [Safi::UNICAST, Safi::MULTICAST, Safi::LABELED];
    match value.filter(|value| value.as_flag() != Some(true)) {
        Some(list) => list.families(),
        None => Ok(carried.iter().filter(|family| PLAIN.contains(&family.safi)).collect()),
    }
}
