//! The keys of a peer that shape its OPEN and its timers.

use std::num::NonZeroU8;
use std::time::Duration;

use bgp_fsm::{GracefulRestart, Grouping, Multisession, OnConflict, OnFamilyError, SessionConfig};
use bgp_wire::{Family, FamilySet};

use super::error::Result;
use super::schema::{ADD_PATH, GRACEFUL_RESTART, MULTISESSION, Schema};
use super::table::Table;
use super::value::Value;

pub(super) fn apply(table: &Table<'_>, session: &mut SessionConfig) -> Result<()> {
    table.set("port", &mut session.port, |value| value.number(1..=u16::MAX))?;
    table.set("passive", &mut session.passive, Value::flag)?;
    table.set("families", &mut session.families, Value::families)?;
    let ipv4 = session.families.iter().filter(|family| family.takes_extended_next_hop()).collect();
    table
        .set("extended-next-hop", &mut session.extended_next_hop, |value| some_of(value, &ipv4))?;
    if let Some(both) = table.optional("add-path", |value| add_path(value, &session.families))? {
        [session.add_path_receive, session.add_path_send] = both;
    }
    table.set("extended-messages", &mut session.extended_messages, Value::flag)?;
    table.set("on-family-error", &mut session.on_family_error, |value| {
        value.choice(&[("disable", OnFamilyError::Disable), ("reset", OnFamilyError::Reset)])
    })?;
    table.set("allow-as-set", &mut session.allow_as_set, Value::flag)?;
    session.role = table.optional("role", Value::parse)?;
    table.set("strict-role", &mut session.strict_role, Value::flag)?;
    session.graceful_restart = table.optional("graceful-restart", graceful_restart)?;
    session.multisession = table.optional("multisession", multisession)?;
    timers(table, session)
}

/// A timer that is given its default value is stored as unset, so that a reload sees no change.
fn timers(table: &Table<'_>, session: &mut SessionConfig) -> Result<()> {
    const SEND_HOLD_TIME: Duration = Duration::from_secs(8 * 60);
    table.set("hold-time", &mut session.hold_time, Value::duration)?;
    table.set("connect-retry", &mut session.connect_retry, Value::duration)?;
    let hold = session.hold_time;
    let given = |key| table.get(key).map(Value::duration).transpose();
    session.keepalive = given("keepalive")?.filter(|&time| time != hold / 3);
    session.send_hold_time =
        given("send-hold-time")?.filter(|&time| time != SEND_HOLD_TIME || time < hold * 2);
    session.delay_open =
        table.optional("delay-open", Value::duration)?.filter(|time| !time.is_zero());
    Ok(())
}

/// `true` for all of the families, `false` for none, or a list.
fn some_of(value: Value<'_>, all: &FamilySet) -> Result<FamilySet> {
    match value.as_flag() {
        Some(true) => Ok(all.clone()),
        Some(false) => Ok(FamilySet::new()),
        None => value.families(),
    }
}

/// The families to receive and to send several paths in.
fn add_path(value: Value<'_>, families: &FamilySet) -> Result<[FamilySet; 2]> {
    if value.is_table() {
        let table = Table::of(value, ADD_PATH)?;
        let side =
            |key| table.get(key).map_or(Ok(FamilySet::new()), |value| some_of(value, families));
        return Ok([side("receive")?, side("send")?]);
    }
    let choices = [
        ("receive", [true, false]),
        ("send", [false, true]),
        ("both", [true; 2]),
        ("off", [false; 2]),
    ];
    Ok(value.choice(&choices)?.map(|on| if on { families.clone() } else { FamilySet::new() }))
}

/// The key `best` of `add-path`. It does not show in the OPEN.
pub(super) fn best_paths(table: &Table<'_>, session: &SessionConfig) -> Result<Option<NonZeroU8>> {
    let Some(add_path) = table.get("add-path").filter(|it| it.is_table()) else { return Ok(None) };
    Table::of(add_path, ADD_PATH)?.optional("best", |best| {
        if session.add_path_send.is_empty() {
            return Err(best.error("it limits the paths that are sent; add send = true"));
        }
        best.number(NonZeroU8::MIN..=NonZeroU8::MAX)
    })
}

/// The table of a key that may also be just `true`.
fn details(value: Value<'_>, schema: Schema) -> Result<Option<Table<'_>>> {
    match value.as_flag() {
        Some(_) => Ok(None),
        None if value.is_table() => Table::of(value, schema).map(Some),
        None => Err(value.error(format!("write true, false or a table {}", schema.title))),
    }
}

fn graceful_restart(value: Value<'_>) -> Result<GracefulRestart> {
    let mut restart = GracefulRestart::default();
    if let Some(table) = details(value, GRACEFUL_RESTART)? {
        table.set("restart-time", &mut restart.restart_time, Value::duration)?;
        table.set("stale-time", &mut restart.stale_time, Value::duration)?;
        table.set("notification", &mut restart.notification, Value::flag)?;
    }
    Ok(restart)
}

fn multisession(value: Value<'_>) -> Result<Multisession> {
    let mut multisession = Multisession::default();
    let Some(table) = details(value, MULTISESSION)? else { return Ok(multisession) };
    table.set("groups", &mut multisession.groups, |value| {
        // A flat list could mean one group, or one for each family.
        let advice = "each group is a list of its own, as in [[\"ipv4-unicast\", \"ipv4-vpn\"], \
             [\"ipv6-unicast\"]]";
        value
            .items()
            .map(|group| if group.is_list() { group.families() } else { Err(group.error(advice)) })
            .collect()
    })?;
    table.set("grouping", &mut multisession.grouping, |value| {
        use Grouping::{Off, Required, Supported};
        value.choice(&[("supported", Supported), ("required", Required), ("off", Off)])
    })?;
    table.set("on-conflict", &mut multisession.on_conflict, |value| {
        value.choice(&[("subset", OnConflict::Subset), ("reject", OnConflict::Reject)])
    })?;
    table.set("redirect", &mut multisession.redirect, redirects)?;
    table.set("require-redirect", &mut multisession.require_redirect, Value::flag)?;
    Ok(multisession)
}

fn redirects(value: Value<'_>) -> Result<Vec<(Family, u16)>> {
    let refuse = || value.error("give each family's port, as in { ipv6-unicast = 1791 }");
    let mut redirects = Vec::new();
    for (family, port) in value.entries().ok_or_else(refuse)? {
        let family = family.parse().map_err(|error| port.error(error))?;
        redirects.push((family, port.number(1..=u16::MAX)?));
    }
    redirects.sort_unstable();
    Ok(redirects)
}
