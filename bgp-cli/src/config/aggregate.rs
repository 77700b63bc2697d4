//! `[[aggregate]]`: the keys of a route, and `summary-only`.

use bgp_rib::Aggregate;

use super::error::Result;
use super::named::Named;
use super::route;
use super::table::Table;
use super::value::Value;

/// One aggregate for each family of the table's prefixes.
pub(super) fn read(table: &Table<'_>, vrfs: &Named<Table<'_>>) -> Result<Vec<Aggregate>> {
    let summary_only = table.get("summary-only").map_or(Ok(false), Value::flag)?;
    let aggregate = |routes| {
        let mut aggregate = Aggregate::new(routes);
        aggregate.summary_only = summary_only;
        aggregate.fixed_origin = table.get("origin").is_some();
        aggregate
    };
    Ok(route::read(table, vrfs)?.into_iter().map(aggregate).collect())
}
