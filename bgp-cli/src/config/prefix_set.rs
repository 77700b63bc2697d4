//! `[[prefix-set]]`, and the prefixes in its files.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::sync::Arc;

use bgp_rib::policy::{PrefixRange, PrefixSet};
use serde::Deserialize;

use super::error::Result;
use super::list_file::{self, Item};
use super::named::Named;
use super::schema::PREFIX_SET;
use super::source::{MAX_FILE_LEN, Source};
use super::table::Table;

/// The most prefixes in the files of all sets together, which fit in 2 GB.
const MAX_PREFIXES: usize = 64_000_000;
/// The most ranges in all sets together, where one prefix may have several.
const MAX_RANGES: usize = 120_000_000;

/// The most memory that a range takes while its set is built: two spans, in lists that double as they grow.
const IPV4_BYTES: usize = 56;
const IPV6_BYTES: usize = 120;

pub(super) fn read_all(top: &Table<'_>) -> Result<Named<Arc<PrefixSet>>> {
    refuse_too_many(top, MAX_PREFIXES)?;
    let (mut by_files, mut total) = (BTreeMap::<_, Arc<PrefixSet>>::new(), 0);
    Named::read(top, "prefix-set", PREFIX_SET, |_, table| {
        if table.get("file").is_none() {
            table.require("prefixes", "[\"192.0.2.0/24 le 32\"]")?;
        }
        let mut ranges = table.list::<PrefixRange>("prefixes")?;
        // Members of one operator often have one list.
        let files = ranges.is_empty().then(|| list_file::files(&table)).transpose()?;
        if let Some(set) = files.as_ref().and_then(|files| by_files.get(files)) {
            return Ok(set.clone());
        }
        list_file::append(&table, &mut ranges)?;
        let bytes = |range: &PrefixRange| {
            if range.prefix().addr().is_ipv4() { IPV4_BYTES } else { IPV6_BYTES }
        };
        table.value().make_room(ranges.iter().map(bytes).sum())?;
        let set = Arc::new(PrefixSet::from(ranges));
        total += set.len();
        if total > MAX_RANGES {
            let cause = format!(
                "with this one, the prefix sets are over the limit of {MAX_RANGES} ranges in all; aggregate them, as `bgpq4 -A` does"
            );
            return Err(table.error(cause).fatal());
        }
        by_files.extend(files.map(|files| (files, set.clone())));
        Ok(set)
    })
}

/// Counts the prefixes in the files before any set is built, which takes many times as long. A file that
/// cannot be read is left for its set to report.
pub(super) fn refuse_too_many(top: &Table<'_>, limit: usize) -> Result<()> {
    const SHORTEST_LINE: u64 = "::/0\n".len() as u64;
    let tables = top.tables("prefix-set", PREFIX_SET)?;
    let lists: BTreeSet<_> =
        tables.iter().filter_map(|it| Some(list_file::files(it).ok()?.0)).collect();
    // A pipe can be read only once.
    let size =
        |path| std::fs::metadata(path).ok().filter(|it| it.is_file()).map(|it| (path, it.len()));
    let files: Vec<_> = lists.iter().flatten().filter_map(size).collect();
    if files.iter().map(|(_, len)| len).sum::<u64>() <= limit as u64 * SHORTEST_LINE {
        return Ok(());
    }
    let mut total = 0;
    for (path, _) in files {
        total +=
            Source::open(path, MAX_FILE_LEN).map_or(0, |file| count_prefixes(file.text.as_bytes()));
        if total > limit {
            let cause = format!(
                "the files of the prefix sets are over the limit of {limit} prefixes in all; aggregate them, as `bgpq4 -A` does"
            );
            return Err(top.error(cause).fatal());
        }
    }
    Ok(())
}

/// Each slash outside a comment ends an address. One that repeats the one before it counts once.
fn count_prefixes(text: &[u8]) -> usize {
    let (mut count, mut start, mut previous, mut in_comment) = (0, 0, &text[..0], false);
    for (at, &byte) in
        text.iter().enumerate().filter(|&(_, &byte)| byte < b'0' && byte != b'.' || byte == b';')
    {
        match byte {
            b'\n' => in_comment = false,
            b'#' | b';' | b'!' => in_comment = true,
            b'/' if !in_comment => {
                count += usize::from(text[start..at] != *previous);
                previous = &text[start..at];
            }
            _ => {}
        }
        start = at + 1;
    }
    count
}

impl Item for PrefixRange {
    type Json = Checked;
    const JSON_NAME: &str = "a prefix list";

    fn read_line(line: &str, ranges: &mut Vec<Self>) -> std::result::Result<(), impl Display> {
        if !line.starts_with("ip")
            && let Ok(range) = line.parse()
        {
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
