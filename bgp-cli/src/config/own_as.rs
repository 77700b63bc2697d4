//! The keys about our own AS: `confederation`, `local-asn`, `allow-own-as` and `as-override`.

use bgp_fsm::{Confederation, LocalAsn};
use bgp_rib::{AllowOwnAs, PeerConfig};

use super::error::Result;
use super::schema::{CONFEDERATION, LOCAL_ASN};
use super::table::Table;
use super::value::Value;

pub(super) fn confederation(value: Value<'_>) -> Result<Confederation> {
    if !value.is_table() {
        return Err(value.error("write it as in { id = 100, members = [65001, 65002] }"));
    }
    let table = Table::of(value, CONFEDERATION)?;
    let id = table.require("id", "100")?.parse()?;
    Ok(Confederation::new(id, table.require("members", "[65001, 65002]")?.list()?))
}

pub(super) fn apply(table: &Table<'_>, peer: &mut PeerConfig) -> Result<()> {
    peer.session.local_asn = table.optional("local-asn", local_asn)?;
    table.set("allow-own-as", &mut peer.allow_own_as, allow_own_as)?;
    table.set("as-override", &mut peer.as_override, Value::flag)
}

fn local_asn(value: Value<'_>) -> Result<LocalAsn> {
    if !value.is_table() {
        return value.parse().map(LocalAsn::new);
    }
    let table = Table::of(value, LOCAL_ASN)?;
    let mut local = LocalAsn::new(table.require("asn", "65010")?.parse()?);
    table.set("no-prepend", &mut local.no_prepend, Value::flag)?;
    table.set("replace-as", &mut local.replace_as, Value::flag)?;
    Ok(local)
}

fn allow_own_as(value: Value<'_>) -> Result<AllowOwnAs> {
    let advice = "write how often our AS may be in a path, from 0 to 255, or \"origin\"";
    let count = value.as_flag().map_or_else(|| value.number(0..=u8::MAX), |on| Ok(on.into()));
    count
        .map(AllowOwnAs::Times)
        .or_else(|_| value.choice(&[("origin", AllowOwnAs::Origin)]))
        .map_err(|_| value.error(advice))
}
