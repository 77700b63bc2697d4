//! A peer's `max-prefixes`: one number for every family, or a table.

use bgp_rib::{LimitAction, LimitCount, PeerConfig, PrefixLimits};
use bgp_wire::Family;

use super::error::{Result, nearest};
use super::schema::MAX_PREFIXES;
use super::table::Table;
use super::value::Value;

pub(super) fn apply(table: &Table<'_>, peer: &mut PeerConfig) -> Result<()> {
    let both = table.optional("max-prefixes", |value| match value.entries() {
        Some(entries) => read_table(value, entries),
        None => Ok((Some(value.number(0..=u32::MAX)?), PrefixLimits::default())),
    })?;
    (peer.max_prefixes, peer.prefix_limits) = both.unwrap_or_default();
    Ok(())
}

/// The keys are families, and those of [`MAX_PREFIXES`].
fn read_table<'a>(
    whole: Value<'a>,
    entries: impl Iterator<Item = (&'a str, Value<'a>)>,
) -> Result<(Option<u32>, PrefixLimits)> {
    let (mut default, mut limits, mut seen) = (None, PrefixLimits::default(), Vec::new());
    for (word, value) in entries {
        let key = match MAX_PREFIXES.find(word) {
            Some(key) => key.to_owned(),
            None => {
                let family = family(word, value)?;
                limits.families.insert(family, value.number(0..=u32::MAX)?);
                family.to_string()
            }
        };
        if seen.contains(&key) {
            return Err(value.error(format!("{key:?} is given in two spellings; use one")));
        }
        match key.as_str() {
            "default" => default = Some(value.number(0..=u32::MAX)?),
            "hold-down" => limits.hold_down = Some(value.duration()?),
            "action" => {
                use LimitAction::{Block, Reset, Warn};
                limits.action =
                    value.choice(&[("reset", Reset), ("block", Block), ("warn", Warn)])?;
            }
            "count" => {
                use LimitCount::{Accepted, Received};
                limits.count = value.choice(&[("received", Received), ("accepted", Accepted)])?;
            }
            _ => {}
        }
        seen.push(key);
    }
    if default.is_none() && limits.families.is_empty() {
        return Err(whole.error(
            "it sets no limit; add a family's, as in ipv4-unicast = 1000, or default = 1000 for all",
        ));
    }
    Ok((default, limits))
}

fn family(word: &str, value: Value<'_>) -> Result<Family> {
    word.trim().replace('_', "-").parse().map_err(|_| {
        let families: Vec<_> = Family::KNOWN.iter().map(Family::to_string).collect();
        let keys = MAX_PREFIXES.keys().map(|key| -> &str { key });
        let cure = match nearest(word, keys.chain(families.iter().map(String::as_str))) {
            Some(key) => format!("did you mean {key:?}?"),
            None => "its keys are families such as ipv4-unicast, and default, action, hold-down \
                     and count"
                .to_owned(),
        };
        value.error(format!("{word:?} is not a key of this table; {cure}"))
    })
}
