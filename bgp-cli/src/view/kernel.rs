//! The shape of a route that we want in the kernel, and a table of them as text.

use std::io::{self, Write};

use bgp_io_mio::{KernelRoute, KernelState};
use bgp_wire::Family;
use serde::{Deserialize, Serialize};

use super::is_default;
use super::way::WayJson;
use crate::output::{Output, Tone, plain};

/// A route that we want in the kernel, and what has become of it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct KernelRouteJson {
    family: String,
    prefix: String,
    installed: bool,
    /// `installed`, `pending`, `omitted` or `refused`, as the metrics count them.
    state: String,
    #[serde(skip_serializing_if = "is_default")]
    reason: Option<String>,
    #[serde(flatten)]
    way: WayJson,
}

/// One line for each route, under a heading for each family. Column widths follow from the family,
/// so nothing is held back to measure it.
#[derive(Default)]
pub(crate) struct KernelTable {
    family: Option<String>,
}

impl KernelRouteJson {
    pub(crate) fn new(route: &KernelRoute) -> Self {
        let (state, reason) = match &route.state {
            KernelState::Installed => ("installed", None),
            KernelState::Pending => ("pending", None),
            KernelState::Refused(error) => ("refused", Some(error.clone())),
            other => ("omitted", Some(other.to_string())),
        };
        let is_ipv4 = route.prefix.addr().is_ipv4();
        Self {
            family: if is_ipv4 { Family::IPV4_UNICAST } else { Family::IPV6_UNICAST }.to_string(),
            prefix: route.prefix.to_string(),
            installed: route.state == KernelState::Installed,
            state: state.to_owned(),
            reason,
            way: WayJson::new(route.way.as_ref()),
        }
    }
}

impl KernelTable {
    pub(crate) fn row(&mut self, out: &mut Output, route: &KernelRouteJson) -> io::Result<()> {
        let KernelRouteJson { family, prefix, installed, state, reason, way } = route;
        let width = if family.starts_with("ipv6") { 28 } else { 18 };
        if self.family.as_ref() != Some(family) {
            let gap = if self.family.replace(family.clone()).is_some() { "\n" } else { "" };
            let heading = format!("{gap}{family}\n{:width$}  STATE      FORWARDING", "PREFIX");
            let heading = out.paint(Tone::Heading, &heading);
            writeln!(out, "{heading}")?;
        }
        let state = format!("{state:9}");
        let state = out.paint(if *installed { Tone::Good } else { Tone::Bad }, &state);
        let reason = reason.as_ref().map_or(String::new(), |reason| format!("({reason})"));
        let rest = format!("{way}  {reason}");
        writeln!(out, "{prefix:width$}  {state}  {}", plain(rest.trim()))
    }
}
