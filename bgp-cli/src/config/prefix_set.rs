//! `[[prefix-set]]`, and its files: one range a line, or the JSON of `bgpq4 -j`.

use std::collections::BTreeMap;
use std::sync::Arc;

use bgp_rib::policy::{PrefixRange, PrefixSet};
use serde::Deserialize;

use super::error::Result;
use super::schema::PREFIX_SET;
use super::source::{MAX_FILE_LEN, Source};
use super::table::{Named, Table};

pub(super) fn read_all(top: &Table<'_>) -> Result<Named<Arc<PrefixSet>>> {
    Named::read(top, "prefix-set", PREFIX_SET, |_, table| {
        if table.get("file").is_none() {
            table.require("prefixes", "[\"192.0.2.0/24 le 32\"]")?;
        }
        let mut ranges = table.list("prefixes")?;
        for value in table.get("file").into_iter().flat_map(|value| value.items()) {
            let file = value.file(MAX_FILE_LEN)?;
            let text = file.text.trim_start();
            // A download that failed must not pass for an empty list, and open or close a filter.
            if text.is_empty() {
                return Err(
                    value.error("the file is empty; put a # comment in it if that is meant")
                );
            }
            ranges.extend(if text.starts_with('{') {
                read_json(&file)?
            } else {
                read_lines(&file)?
            });
        }
        Ok(Arc::new(PrefixSet::from(ranges)))
    })
}

fn read_lines(file: &Source) -> Result<Vec<PrefixRange>> {
    let (mut ranges, mut offset) = (Vec::new(), 0);
    for line in file.text.split_inclusive('\n') {
        let text = line.split(['#', ';']).next().unwrap_or_default();
        let span = offset..offset + text.trim_end().len();
        offset += line.len();
        let text = text.trim().trim_end_matches(',').trim_matches('"');
        if !text.is_empty() {
            ranges.push(text.parse().map_err(|error| file.error(span, error))?);
        }
    }
    Ok(ranges)
}

/// An entry of `bgpq4 -j`.
#[derive(Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
struct Entry {
    prefix: String,
    exact: Option<bool>,
    greater_equal: Option<u8>,
    less_equal: Option<u8>,
}

/// Converted while the JSON is read, so that a fault has its line.
#[derive(Deserialize)]
#[serde(try_from = "Entry")]
struct Checked(PrefixRange);

impl TryFrom<Entry> for Checked {
    type Error = bgp_wire::ParseError;

    fn try_from(entry: Entry) -> std::result::Result<Self, Self::Error> {
        let Entry { prefix, exact, greater_equal, less_equal } = entry;
        let text = match (greater_equal, less_equal) {
            (Some(low), Some(high)) => format!("{prefix} ge {low} le {high}"),
            (Some(low), None) => format!("{prefix} ge {low}"),
            (None, Some(high)) => format!("{prefix} le {high}"),
            (None, None) if exact == Some(false) => format!("{prefix}+"),
            (None, None) => prefix,
        };
        text.parse().map(Self)
    }
}

/// Takes every list of every document, so the output of several runs may be joined.
fn read_json(file: &Source) -> Result<Vec<PrefixRange>> {
    let mut ranges = Vec::new();
    for lists in serde_json::Deserializer::from_str(&file.text).into_iter() {
        let lists: BTreeMap<String, Vec<Checked>> = lists.map_err(|error| {
            let before = file.text.split_inclusive('\n').take(error.line().saturating_sub(1));
            let start = before.map(str::len).sum();
            let (start, line) = file.line_at(start);
            let message = format!("this is not a prefix list as `bgpq4 -j` writes it: {error}");
            file.error(start..start + line.len(), message)
        })?;
        ranges.extend(lists.into_values().flatten().map(|Checked(range)| range));
    }
    Ok(ranges)
}
