//! `[[asn-set]]`, and the ASes in its files.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::sync::Arc;

use bgp_rib::policy::AsnSet;
use bgp_wire::Asn;

use super::error::Result;
use super::list_file::{self, Item};
use super::named::Named;
use super::schema::ASN_SET;
use super::table::Table;
use super::value::words;

/// The most ASes and ranges in all sets together.
const MAX_ENTRIES: usize = 120_000_000;

/// One AS, or a range such as `64510-64519`.
struct Asns(RangeInclusive<Asn>);

pub(super) fn read_all(top: &Table<'_>) -> Result<Named<Arc<AsnSet>>> {
    let mut total = 0;
    Named::read(top, "asn-set", ASN_SET, |_, table| {
        if table.get("file").is_none() {
            table.require("asns", "[64501, \"64510-64519\"]")?;
        }
        let mut all = table.list("asns")?;
        list_file::append(&table, &mut all)?;
        total += all.len();
        if total > MAX_ENTRIES {
            let cause = format!(
                "with this one, the AS sets are over the limit of {MAX_ENTRIES} entries in all; use ranges, or let members share a set"
            );
            return Err(table.error(cause).fatal());
        }
        table.value().make_room(all.len() * size_of::<Asns>())?;
        Ok(Arc::new(all.into_iter().map(|Asns(range)| range).collect()))
    })
}

impl FromStr for Asns {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        match (first.trim().parse::<Asn>(), last.trim().parse()) {
            (Ok(first), Ok(last)) if first <= last => Ok(Self(first..=last)),
            (Ok(_), Ok(_)) => Err(format!("{text:?} ends before it begins; turn it round")),
            _ if text.to_uppercase().contains("AS-") => Err(format!(
                "{text:?} names a set of a routing registry; put the output of `bgpq4 -t -j {text}` in a file"
            )),
            _ => Err(format!(
                "{text:?} is not an AS or a range of them, such as 64501 or \"64510-64519\""
            )),
        }
    }
}

impl From<u32> for Asns {
    fn from(number: u32) -> Self {
        Self(Asn(number)..=Asn(number))
    }
}

impl Item for Asns {
    type Json = u32;
    const JSON_NAME: &str = "a list of ASes";

    fn read_line(line: &str, all: &mut Vec<Self>) -> std::result::Result<(), impl Display> {
        if line.contains("as-path") {
            return Err("this is a filter on paths, and no list of ASes; run `bgpq4 -t -j` or `bgpq4 -t -b`".to_owned());
        }
        match line.parse() {
            Ok(asns) => all.push(asns),
            Err(_) => all.extend(
                words(line).map(str::parse).collect::<std::result::Result<Vec<Self>, _>>()?,
            ),
        }
        Ok(())
    }
}
