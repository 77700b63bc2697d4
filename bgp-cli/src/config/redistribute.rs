//! `[[redistribute]]`: copies from one family into another, and routes that are taken from the host.

use bgp_rib::{Config, HostRedistribution, HostSource, Redistribution};
use bgp_wire::Family;

use super::error::{Result, nearest};
use super::policy::{Policies, User};
use super::table::Table;
use super::value::Value;

const HOST_SOURCES: [(&str, HostSource); 2] =
    [("connected", HostSource::Connected), ("kernel", HostSource::Kernel)];

/// The table that each rule came from.
#[derive(Default)]
pub(super) struct Rules<'a> {
    /// Those of [`Config::redistribute`].
    pub(super) of_families: Vec<Table<'a>>,
    /// Those of [`Config::redistribute_host`].
    pub(super) of_host: Vec<Table<'a>>,
}

/// Adds each rule to the list of `config` that it belongs in.
pub(super) fn read_all<'a>(
    tables: Vec<Table<'a>>,
    policies: &Policies,
    config: &mut Config,
) -> Result<Rules<'a>> {
    let mut rules = Rules::default();
    for table in &tables {
        table.attempt(|| {
            let from = table.require("from", "\"connected\"")?;
            if let Ok(source) = from.choice(&HOST_SOURCES) {
                config.redistribute_host.push(host_rule(table, source, policies)?);
                rules.of_host.push(table.clone());
            } else {
                config.redistribute.push(family_rule(table, source_family(from)?, policies)?);
                rules.of_families.push(table.clone());
            }
            Ok(())
        })?;
    }
    Ok(rules)
}

fn source_family(from: Value<'_>) -> Result<Family> {
    from.parse_with(|text| {
        text.parse().map_err(|error| {
            // Other routers have these names for the host's routes.
            let others = [("direct", "connected"), ("static", "kernel")];
            let renamed = others.into_iter().find(|(word, _)| word.eq_ignore_ascii_case(text));
            let near = || nearest(text, HOST_SOURCES.map(|(word, _)| word));
            match renamed.map(|(_, word)| word).or_else(near) {
                Some(word) => format!("{text:?} is no source of routes; did you mean {word:?}?"),
                None => format!("{error}; or write \"connected\" or \"kernel\""),
            }
        })
    })
}

fn family_rule(table: &Table<'_>, from: Family, policies: &Policies) -> Result<Redistribution> {
    if let Some(interfaces) = table.get("interfaces") {
        return Err(interfaces.error(
            "it is only for from = \"connected\" or \"kernel\"; choose a family's routes by policy",
        ).last_in_table());
    }
    let mut rule = Redistribution::new(from, table.require("to", "\"ipv4-multicast\"")?.parse()?);
    table.set("policy", &mut rule.policy, |value| policies.find(value, User::Speaker))?;
    table.set("label", &mut rule.label, Value::parse)?;
    Ok(rule)
}

fn host_rule(
    table: &Table<'_>,
    from: HostSource,
    policies: &Policies,
) -> Result<HostRedistribution> {
    let mut rule = HostRedistribution::new(from);
    rule.to = table.get("to").map(Value::parse).transpose()?;
    table.set("interfaces", &mut rule.interfaces, interfaces)?;
    table.set("policy", &mut rule.policy, |value| policies.find(value, User::Speaker))?;
    table.set("label", &mut rule.label, Value::parse)?;
    Ok(rule)
}

/// The patterns in order, so that moving one in the file changes nothing.
fn interfaces(list: Value<'_>) -> Result<Vec<String>> {
    let mut patterns = list.items().map(Value::interface).collect::<Result<Vec<_>>>()?;
    // To the speaker an empty list means every interface, which a template may not have meant.
    if patterns.is_empty() {
        return Err(
            list.error("the list is empty; name an interface, or leave the key out for all")
        );
    }
    patterns.sort_unstable();
    patterns.dedup();
    Ok(patterns)
}
