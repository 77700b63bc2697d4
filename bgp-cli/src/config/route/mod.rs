//! One description of routes to originate, shared by `[[route]]`, the flags of `bgp announce`,
//! its lines of input and the control socket.
//!
//! Every key is held as text and read in one place, so all four take the same spellings.

mod convert;
mod flags;
mod line;
mod prefix_sid;
mod spec;
#[cfg(test)]
mod tests;

use bgp_rib::Routes;

use super::error;
use super::named::Named;
use super::table::Table;

pub(crate) use line::MAX_LINE_LEN;
pub(crate) use spec::{RouteError, RouteSpec};

/// The memory for one destination: as text, and in a list that doubles as it grows.
const PREFIX_BYTES: usize = 64 + 2 * size_of::<bgp_wire::Nlri>();

/// The routes of one `[[route]]`, or of a table that has further keys.
pub(super) fn read(table: &Table<'_>, vrfs: &Named<Table<'_>>) -> error::Result<Vec<Routes>> {
    let located = |error: RouteError| {
        let mut items = table.get(error.key).into_iter().flat_map(|value| value.items());
        let item = items.find(|item| item.text().ok() == error.item);
        item.map_or_else(|| table.place_of(error.key), |item| item.place()).error(error)
    };
    table
        .get("prefix")
        .map_or(Ok(()), |list| list.make_room(list.node().items().len() * PREFIX_BYTES))?;
    let mut spec = RouteSpec::default();
    for value in table.values().filter(|value| spec::find_key(value.key()).is_some()) {
        let items = value.items().map(|item| item.text()).collect::<error::Result<_>>()?;
        spec.set_items(value.key(), items).map_err(located)?;
    }
    table.set("vrf", &mut spec.vrf, |value| Ok(Some(vrfs.find(value)?.0.to_owned())))?;
    // The rest of a destination may need the part that has been set aside.
    let is_lost = table.get("prefix").is_none() && table.has_lost(&["prefix"]);
    if is_lost || table.has_lost(&["family", "rd", "label"]) {
        return spec.attributes().and(spec.next_hop()).map(|_| Vec::new()).map_err(located);
    }
    table.require("prefix", "\"203.0.113.0/24\"")?;
    let mut all = spec.announcements().map_err(located)?;
    all.iter_mut().for_each(|routes| routes.nlri.shrink_to_fit());
    Ok(all)
}
