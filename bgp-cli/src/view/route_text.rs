//! Routes as text: a table that streams, or one path in full.

use std::fmt::Display;
use std::io::{self, Write};

use super::route::AttributesJson;
use super::{RouteJson, texts};
use crate::output::{Output, Tone, plain};

/// One line for each path, under a heading for each table. Column widths follow from the family,
/// so nothing is held back to measure it.
#[derive(Default)]
pub(crate) struct RouteTable {
    table: Option<(String, Option<String>)>,
}

impl RouteTable {
    pub(crate) fn row(&mut self, out: &mut Output, route: &RouteJson) -> io::Result<()> {
        let family = &route.destination.family;
        let (prefix, address) = if family.starts_with("ipv6") { (28, 24) } else { (18, 15) };
        let is_plain = family.ends_with("cast") && !family.contains("vpn");
        let prefix = if is_plain { prefix } else { prefix + 26 };
        if self.table.as_ref().is_none_or(|(old, vrf)| old != family || *vrf != route.vrf) {
            let gap = if self.table.is_some() { "\n" } else { "" };
            self.table = Some((family.clone(), route.vrf.clone()));
            let heading = format!(
                "  {:prefix$}  {:address$}  {:address$}  ATTRIBUTES",
                "PREFIX", "NEXT HOP", "FROM"
            );
            let heading = format!("{gap}{}\n{heading}", route.table_name());
            let heading = out.paint(Tone::Heading, &heading);
            writeln!(out, "{heading}")?;
        }
        let mark = match (route.best, route.multipath) {
            (true, _) => out.paint(Tone::Good, "*"),
            (false, true) => out.paint(Tone::Good, "="),
            (false, false) => " ".into(),
        };
        let mut words = route.attributes.summary();
        words.extend(route.states());
        words.extend(route.stale.then(|| "stale".to_owned()));
        words.extend(route.suppressed_by.as_ref().map(|it| format!("suppressed by {it}")));
        words.extend(route.reason.is_some().then(|| format!("({})", route.verdict())));
        let withheld = route.export.as_ref().filter(|_| route.sent == Some(false));
        words.extend(withheld.map(|why| format!("({why})")));
        let line = format!(
            "{:prefix$}  {:address$}  {:address$}  {}",
            route.destination.text(),
            route.next_hop_text(),
            route.peer.as_ref().unwrap_or(&route.source),
            words.join("  ")
        );
        writeln!(out, "{mark} {}", plain(line.trim_end()))
    }
}

/// Writes everything about a path, with why it won or lost.
pub(crate) fn write_path(out: &mut Output, route: &RouteJson) -> io::Result<()> {
    let title = format!("{} {}", route.table_name(), route.destination.text());
    let verdict = route.verdict();
    let tone = if route.best || route.multipath { Tone::Good } else { Tone::Bad };
    let (title, verdict) = (out.paint(Tone::Heading, &title), out.paint(tone, &verdict));
    writeln!(out, "{title}  {verdict}")?;

    let from = match (&route.peer, route.peer_asn) {
        (Some(peer), Some(asn)) => format!("{peer}, AS {asn}"),
        _ => route.source.clone(),
    };
    let link_local = route.link_local.map(|address| address.to_string());
    let mut rows = vec![
        ("to the peer", route.export.clone()),
        ("let out by", route.export_rule.clone()),
        ("from", Some(from)),
        ("accepted by", route.import_rule.clone()),
        ("copied from", route.copied_from.clone()),
        ("path id", (route.path_id != 0).then(|| route.path_id.to_string())),
        ("stale", route.stale.then(|| "yes".to_owned())),
        ("suppressed by", route.suppressed_by.clone()),
        ("next hop", Some(route.next_hop_text())),
        ("SRv6 SID", route.srv6_sid.map(|sid| sid.to_string())),
        ("link-local", link_local.filter(|address| *address != route.next_hop)),
    ];
    rows.extend(route.attributes.fields());
    rows.extend([("rpki", route.rpki.clone()), ("aspa", route.aspa.clone())]);
    rows.push(("as received", route.received.as_ref().map(|it| it.summary().join("  "))));
    for (name, value) in rows {
        if let Some(value) = value {
            writeln!(out, "{}", format!("  {name:21} {}", plain(&value)).trim_end())?;
        }
    }
    Ok(())
}

impl RouteJson {
    /// The route in one line, for the log and for `bgp watch`.
    pub(super) fn sentence(&self) -> String {
        let source =
            self.peer.as_ref().map_or(self.source.clone(), |it| format!("peer {it}: learned"));
        let (table, destination) = (self.table_name(), self.destination.text());
        let mut words =
            vec![format!("{source} {table} {destination} via {}", self.next_hop_text())];
        words.extend(self.attributes.summary());
        words.extend(self.states());
        words.join(", ")
    }

    /// Its validation states, each after the name of its policy condition.
    fn states(&self) -> impl Iterator<Item = String> {
        let states = [("rpki", &self.rpki), ("aspa", &self.aspa)].into_iter();
        states.filter_map(|(name, state)| Some(format!("{name} {}", state.as_ref()?)))
    }

    /// How the path fared, and why.
    fn verdict(&self) -> String {
        match &self.reason {
            _ if self.multipath => "in use: equal-cost multipath".to_owned(),
            Some(reason) => format!("{}: {}", self.status, plain(reason)),
            None => self.status.clone(),
        }
    }

    fn table_name(&self) -> String {
        let family = &self.destination.family;
        self.vrf
            .as_ref()
            .map_or_else(|| family.clone(), |vrf| format!("vrf {} {family}", plain(vrf)))
    }

    fn next_hop_text(&self) -> String {
        let is_link_local = self.link_local.is_some_and(|it| it.to_string() == self.next_hop);
        match &self.interface {
            Some(interface) if is_link_local => format!("{}%{interface}", self.next_hop),
            _ => self.next_hop.clone(),
        }
    }
}

impl AttributesJson {
    /// Each attribute under the name that a configuration gives it.
    fn fields(&self) -> [(&'static str, Option<String>); 20] {
        fn list<T: Display>(items: &[T]) -> Option<String> {
            (!items.is_empty()).then(|| texts(items).join(" "))
        }
        let unknown =
            self.unknown_attributes.iter().map(|it| format!("{}=0x{}", it.code, it.value));
        [
            ("as-path", Some(self.as_path.clone()).filter(|path| !path.is_empty())),
            ("origin", self.origin.clone()),
            ("local-pref", list(self.local_pref.as_slice())),
            ("med", list(self.med.as_slice())),
            ("aigp", list(self.aigp.as_slice())),
            ("communities", list(&self.communities)),
            ("large-communities", list(&self.large_communities)),
            ("extended-communities", list(&self.extended_communities)),
            ("route-targets", list(&self.route_targets)),
            ("atomic-aggregate", self.atomic_aggregate.then(|| "yes".to_owned())),
            ("aggregator", self.aggregator.clone()),
            ("originator-id", list(self.originator_id.as_slice())),
            ("cluster-list", list(&self.cluster_list)),
            ("otc", list(self.otc.as_slice())),
            ("pmsi-tunnel", self.pmsi_tunnel.clone()),
            ("label-index", list(self.label_index.as_slice())),
            ("srv6-l3-service", list(&self.srv6_l3_service)),
            ("srv6-l2-service", list(&self.srv6_l2_service)),
            ("prefix-sid", self.prefix_sid.clone()),
            ("unknown-attributes", list(&unknown.collect::<Vec<_>>())),
        ]
    }

    /// The attributes that tell routes apart, without those at their usual value.
    fn summary(&self) -> Vec<String> {
        let telling = |(name, value): (&str, Option<String>)| match (name, value?.as_str()) {
            ("origin", "igp") | ("local-pref", "100") => None,
            ("atomic-aggregate" | "aggregator" | "originator-id" | "cluster-list", _) => None,
            ("prefix-sid", _) => None,
            (name, value) => Some(format!("{name} {value}")),
        };
        self.fields().into_iter().filter_map(telling).collect()
    }
}
