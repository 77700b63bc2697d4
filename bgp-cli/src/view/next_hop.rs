//! The shape of a tracked next hop, and a table of them as text.

use std::io;

use bgp_rib::NextHopStatus;
use serde::{Deserialize, Serialize};

use super::is_default;
use super::table::{Row, write_table};
use super::way::WayJson;
use crate::output::{Output, Tone};

/// A next hop, and how it resolves.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct NextHopJson {
    address: String,
    /// That of a link-local address.
    #[serde(skip_serializing_if = "is_default")]
    interface: Option<String>,
    reachable: bool,
    #[serde(skip_serializing_if = "is_default")]
    cost: Option<u32>,
    paths: u64,
    /// The longest match, also where that leaves the next hop unreachable.
    #[serde(skip_serializing_if = "is_default")]
    route: Option<String>,
    /// That match is a BGP route.
    #[serde(skip_serializing_if = "is_default")]
    recursive: bool,
    #[serde(flatten)]
    way: WayJson,
}

impl NextHopJson {
    pub(crate) fn new(status: &NextHopStatus) -> Self {
        Self {
            address: status.address.to_string(),
            interface: status.interface.clone(),
            reachable: status.cost.is_some(),
            cost: status.cost,
            paths: status.paths,
            route: status.route.map(|prefix| prefix.to_string()),
            recursive: status.recursive,
            way: WayJson::new(status.way.as_ref()),
        }
    }

    fn row(&self) -> Row {
        let scope = self.interface.as_ref().map_or(String::new(), |name| format!("%{name}"));
        let route = match &self.route {
            Some(prefix) if self.recursive => format!("{prefix} (bgp)"),
            Some(prefix) => prefix.clone(),
            None => "-".to_owned(),
        };
        let cells = vec![
            format!("{}{scope}", self.address),
            if self.reachable { "reachable" } else { "unreachable" }.to_owned(),
            self.cost.map_or("-".to_owned(), |cost| cost.to_string()),
            self.paths.to_string(),
            route,
            self.way.to_string(),
        ];
        Row { cells, tone: (!self.reachable).then_some(Tone::Bad), remarks: Vec::new() }
    }
}

/// Writes one row for each next hop.
pub(crate) fn write_next_hops(out: &mut Output, next_hops: &[NextHopJson]) -> io::Result<()> {
    let rows: Vec<_> = next_hops.iter().map(NextHopJson::row).collect();
    write_table(out, "", "NEXT HOP,STATE,COST,PATHS,ROUTE,FORWARDING", &rows)
}
