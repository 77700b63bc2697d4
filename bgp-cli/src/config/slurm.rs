//! Files of local exceptions to the RPKI: SLURM (RFC 8416), and its version 2 with ASPA records
//! (draft-ietf-sidrops-aspa-slurm).
//!
//! An unknown member is an error (RFC 8416 §3.1), because a misspelt one would widen a filter.

use std::collections::HashMap;

use bgp_rib::{PrefixFilter, Slurm};
use bgp_wire::{Asn, Aspa, Vrp};
use ipnet::IpNet;
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::error::LoadError;
use super::records::{Checked, Entry, aspa, json_cause, payload};
use super::source::{MAX_FILE_LEN, Source};
use super::value::{Value, ip_prefix};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields, expecting = "a SLURM file")]
struct File {
    #[serde(rename = "slurmVersion")]
    _version: Version,
    validation_output_filters: Filters,
    locally_added_assertions: Assertions,
}

#[derive(Deserialize)]
#[serde(try_from = "u64")]
struct Version;

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields, default, expecting = "lists of filters")]
struct Filters {
    prefix_filters: Vec<Checked<PrefixFilterJson>>,
    aspa_filters: Vec<AspaFilterJson>,
    #[serde(rename = "bgpsecFilters")]
    _bgpsec: Vec<IgnoredAny>,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields, default, expecting = "lists of assertions")]
struct Assertions {
    prefix_assertions: Vec<Checked<PrefixAssertionJson>>,
    aspa_assertions: Vec<Checked<AspaAssertionJson>>,
    #[serde(rename = "bgpsecAssertions")]
    _bgpsec: Vec<IgnoredAny>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a prefix filter")]
struct PrefixFilterJson {
    prefix: Option<String>,
    asn: Option<Asn>,
    #[serde(rename = "comment")]
    _comment: Option<IgnoredAny>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields, expecting = "an ASPA filter")]
struct AspaFilterJson {
    /// Earlier drafts have the other name, and so has Routinator.
    #[serde(alias = "customerAsid")]
    customer_asn: Asn,
    #[serde(rename = "comment")]
    _comment: Option<IgnoredAny>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields, expecting = "a prefix assertion")]
struct PrefixAssertionJson {
    prefix: String,
    asn: Asn,
    max_prefix_length: Option<u64>,
    #[serde(rename = "comment")]
    _comment: Option<IgnoredAny>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields, expecting = "an ASPA assertion")]
struct AspaAssertionJson {
    #[serde(alias = "customerAsid")]
    customer_asn: Asn,
    #[serde(alias = "providerSet")]
    provider_asns: Vec<Asn>,
    #[serde(rename = "comment")]
    _comment: Option<IgnoredAny>,
}

/// The union of the files that a value names.
pub(super) fn read(list: Value<'_>) -> Result<Slurm, LoadError> {
    let (mut all, mut scopes) = (Slurm::default(), Scopes::default());
    let values: Vec<_> = list.items().collect();
    for (index, value) in values.iter().enumerate() {
        let slurm = parse(&value.file(MAX_FILE_LEN)?)?;
        scopes.add(&slurm, index);
        all.prefix_filters.extend(slurm.prefix_filters);
        all.aspa_filters.extend(slurm.aspa_filters);
        all.assertions.vrps.extend(slurm.assertions.vrps);
        all.assertions.aspas.extend(slurm.assertions.aspas);
    }
    let Some((shared, [one, other])) = scopes.overlap() else { return Ok(all) };
    let earlier = values[one.min(other)].text()?;
    Err(values[one.max(other)].error(format!(
        "this file and {earlier} both concern {shared}, which RFC 8416 §4.2 forbids; move those entries into one file"
    )))
}

fn parse(source: &Source) -> Result<Slurm, LoadError> {
    let file: File = serde_json::from_str(&source.text).map_err(|error| {
        let before = source.text.split_inclusive('\n').take(error.line().saturating_sub(1));
        let (start, line) = source.line_at(before.map(str::len).sum());
        let cause = json_cause(&error);
        let cure = if cause.starts_with("unknown field") { "; remove it" } else { "" };
        let message = match cause.starts_with("unknown field `roas`")
            || cause.starts_with("unknown field `metadata`")
        {
            true => "this is a validator's export, not SLURM; name it in files".to_owned(),
            false => format!("this is not SLURM (RFC 8416): {cause}{cure}"),
        };
        source.error(start..start + line.len(), message)
    })?;
    let (filters, assertions) = (file.validation_output_filters, file.locally_added_assertions);
    let mut slurm = Slurm::default();
    slurm.prefix_filters.extend(filters.prefix_filters.into_iter().map(|it| it.0));
    slurm.aspa_filters.extend(filters.aspa_filters.iter().map(|it| it.customer_asn));
    slurm.assertions.vrps.extend(assertions.prefix_assertions.into_iter().map(|it| it.0));
    slurm.assertions.aspas.extend(assertions.aspa_assertions.into_iter().map(|it| it.0));
    Ok(slurm)
}

/// The prefixes and customers that files speak of, each with the position of its file.
#[derive(Default)]
struct Scopes {
    prefixes: Vec<(IpNet, usize)>,
    customers: Vec<(Asn, usize)>,
}

impl Scopes {
    fn add(&mut self, slurm: &Slurm, file: usize) {
        let filtered = slurm.prefix_filters.iter().filter_map(|filter| filter.prefix);
        let prefixes = filtered.chain(slurm.assertions.vrps.iter().map(Vrp::prefix));
        self.prefixes.extend(prefixes.map(|prefix| (prefix, file)));
        let asserted = slurm.assertions.aspas.iter().map(Aspa::customer);
        self.customers.extend(asserted.chain(slurm.aspa_filters.clone()).map(|asn| (asn, file)));
    }

    /// Something that two files speak of, and those files.
    fn overlap(mut self) -> Option<(String, [usize; 2])> {
        // In this order a prefix is followed by all those within it.
        self.prefixes.sort_unstable();
        let mut outer: Option<(IpNet, usize)> = None;
        for (prefix, file) in self.prefixes {
            match outer.filter(|(outer, _)| outer.contains(&prefix)) {
                Some((_, other)) if other != file => {
                    return Some((prefix.to_string(), [other, file]));
                }
                Some(_) => {}
                None => outer = Some((prefix, file)),
            }
        }
        let mut first = HashMap::new();
        self.customers.into_iter().find_map(|(asn, file)| {
            let other = *first.entry(asn).or_insert(file);
            (other != file).then(|| (format!("AS{asn}"), [other, file]))
        })
    }
}

impl TryFrom<u64> for Version {
    type Error = String;

    fn try_from(number: u64) -> Result<Self, String> {
        matches!(number, 1 | 2)
            .then_some(Self)
            .ok_or(format!("slurmVersion is {number}, not 1 or 2"))
    }
}

impl Entry for PrefixFilterJson {
    type Value = PrefixFilter;

    fn check(self) -> Result<PrefixFilter, String> {
        let prefix =
            self.prefix.as_deref().map(ip_prefix).transpose().map_err(|it| it.to_string())?;
        PrefixFilter::new(prefix, self.asn).ok_or("a filter needs a prefix, an asn or both".into())
    }
}

impl Entry for PrefixAssertionJson {
    type Value = Vrp;

    fn check(self) -> Result<Vrp, String> {
        payload(&self.prefix, self.max_prefix_length, self.asn)
    }
}

impl Entry for AspaAssertionJson {
    type Value = Aspa;

    fn check(self) -> Result<Aspa, String> {
        aspa(self.customer_asn, self.provider_asns)
    }
}
