//! `[[prefix-set]]`, and the prefixes in its files.

use std::fmt::Display;
use std::sync::Arc;

use bgp_rib::policy::{PrefixRange, PrefixSet};
use serde::Deserialize;

use super::error::Result;
use super::list_file::{self, Item};
use super::schema::PREFIX_SET;
use super::table::{Named, Table};

pub(super) fn read_all(top: &Table<'_>) -> Result<Named<Arc<PrefixSet>>> {
    Named::read(top, "prefix-set", PREFIX_SET, |_, table| {
        if table.get("file").is_none() {
            table.require("prefixes", "[\"192.0.2.0/24 le 32\"]")?;
        }
        let mut ranges = table.list("prefixes")?;
        ranges.append(&mut list_file::read::<PrefixRange>(&table)?);
        Ok(Arc::new(PrefixSet::from(ranges)))
    })
}

impl Item for PrefixRange {
    type Json = Checked;
    const JSON_NAME: &str = "a prefix list";

    fn read_line(line: &str, ranges: &mut Vec<Self>) -> std::result::Result<(), impl Display> {
        if let Ok(range) = line.parse() {
            ranges.push(range);
            return Ok(());
        }
        let words: Vec<_> = line.split_whitespace().collect();
        let words = match words[..] {
            ["no", "ip" | "ipv6", "prefix-list", _] => &[],
            ["ip" | "ipv6", "prefix-list", _, "seq", _, ref rest @ ..]
            | ["ip" | "ipv6", "prefix-list", _, ref rest @ ..] => permitted(rest)?,
            _ => &words[..],
        };
        // Each range begins with its prefix, and may go on with words such as `le 24`.
        for words in words.chunk_by(|_, next| !next.contains('/')) {
            let text = words.join(" ");
            let range = text.trim_end_matches(',').parse::<Self>();
            ranges.push(range.map_err(|error| error.to_string())?);
        }
        Ok::<_, String>(())
    }
}

/// The range of an entry of a Cisco prefix list.
fn permitted<'a>(entry: &'a [&'a str]) -> std::result::Result<&'a [&'a str], &'static str> {
    match entry {
        ["permit", range @ ..] if !range.is_empty() => Ok(range),
        // It is how `bgpq4` writes an empty list.
        ["deny", "0.0.0.0/0" | "::/0"] => Ok(&[]),
        _ => Err(
            "a set takes only the entries of a prefix list that permit; put what is denied in a set of its own, and reject that first",
        ),
    }
}

/// An entry of `bgpq4 -j`.
#[derive(Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub(super) struct Entry {
    prefix: String,
    exact: Option<bool>,
    greater_equal: Option<u8>,
    less_equal: Option<u8>,
}

/// Converted while the JSON is read, so that a fault has its line.
#[derive(Deserialize)]
#[serde(try_from = "Entry")]
pub(super) struct Checked(PrefixRange);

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

impl From<Checked> for PrefixRange {
    fn from(Checked(range): Checked) -> Self {
        range
    }
}
