//! What a file of records holds, and the parts of a record that every format spells alike.

use bgp_rib::Records;
use bgp_wire::{Asn, Aspa, Vrp};

use crate::config::value::ip_prefix;

pub(super) const FORMATS: &str = "the JSON or CSV of a validator, or a list of BIRD's ROAs";
pub(super) const CUT_SHORT: &str = "the file ends too early, so it may be half-written";

#[derive(Debug, Default)]
pub(crate) struct Content {
    pub(crate) records: Records,
    /// It is CSV whose last line has no end, as if the file were cut short in its last column.
    pub(crate) is_open_ended: bool,
    /// The latest time at which a record says that it expires, in seconds since 1970.
    pub(super) last_expiry: Option<u64>,
    /// How many entries are no possible record, and what is wrong with the first.
    pub(super) skipped: Option<(usize, Fault)>,
}

/// What is wrong with a file, and in which line.
pub(super) type Fault = (Option<usize>, String);

impl Content {
    /// Takes an entry for a payload, or skips it.
    pub(super) fn take(&mut self, entry: Result<Vrp, String>, fault: impl FnOnce(String) -> Fault) {
        match entry {
            Ok(vrp) => self.records.vrps.push(vrp),
            Err(cause) => self.skipped.get_or_insert_with(|| (0, fault(cause))).0 += 1,
        }
    }
}

/// A payload from its parts. Without a maximum length it is for the prefix alone.
pub(in crate::config) fn payload(
    prefix: &str,
    max_len: Option<u64>,
    asn: Asn,
) -> Result<Vrp, String> {
    let prefix = ip_prefix(prefix).map_err(|error| error.to_string())?;
    let (least, most) = (prefix.prefix_len(), prefix.max_prefix_len());
    let max_len = max_len.unwrap_or(least.into());
    let vrp = u8::try_from(max_len).ok().and_then(|max_len| Vrp::new(prefix, max_len, asn));
    vrp.ok_or_else(|| {
        format!("{prefix} has the maximum length {max_len}, which must be from {least} to {most}")
    })
}

pub(in crate::config) fn aspa(customer: Asn, providers: Vec<Asn>) -> Result<Aspa, String> {
    Aspa::new(customer, providers)
        .ok_or_else(|| format!("AS{customer} has more than {} providers", Aspa::MAX_PROVIDERS))
}

pub(super) fn max_len(text: &str) -> Result<u64, String> {
    text.trim().parse().map_err(|_| format!("{text:?} is not a maximum length; write a number"))
}

pub(super) fn asn(text: &str) -> Result<Asn, String> {
    text.parse().map_err(|error: bgp_wire::ParseError| error.to_string())
}
