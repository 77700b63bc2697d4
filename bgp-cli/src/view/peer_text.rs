//! Peers as text: a table of sessions, or one peer in full.

use std::io::{self, Write};

use super::table::{Row, write_table};
use super::{FamilyJson, PeerJson, SessionJson};
use crate::output::{Output, Tone, plain};

/// Writes one row for each session, with what is wrong with it underneath.
pub(crate) fn write_peers(out: &mut Output, peers: &[PeerJson]) -> io::Result<()> {
    let has_names = peers.iter().any(|peer| peer.name.is_some());
    let mut rows = Vec::new();
    for peer in peers {
        for mut row in peer.sessions.iter().map(|session| session_row(peer, session)) {
            if has_names {
                row.cells.insert(1, peer.name.as_deref().unwrap_or("-").to_owned());
            }
            rows.push(row);
        }
    }
    let name = if has_names { "NAME," } else { "" };
    write_table(out, "", &format!("PEER,{name}AS,STATE,FOR,RECEIVED,ACCEPTED,SENT,FAMILIES"), &rows)
}

/// Writes everything about one peer.
pub(crate) fn write_peer(out: &mut Output, peer: &PeerJson) -> io::Result<()> {
    let title = format!("peer {}", peer.address);
    let title = out.paint(Tone::Heading, &title);
    writeln!(out, "{title}")?;
    let remote = peer.remote.map(|remote| remote.to_string());
    field(out, "name", peer.name.as_ref())?;
    field(out, "address", remote.filter(|remote| *remote != peer.address))?;
    field(out, "AS", peer.asn)?;
    field(out, "description", peer.description.as_ref())?;
    field(out, "vrf", peer.vrf.as_ref())?;
    field(out, "range", peer.range.as_ref())?;
    field(out, "disabled", peer.disabled.then_some("yes, until `bgp enable`"))?;
    field(out, "draining", peer.draining.then_some("yes, until `bgp enable`"))?;
    for session in &peer.sessions {
        writeln!(out)?;
        write_session(out, session)?;
    }
    writeln!(out)?;
    let rows: Vec<_> = peer.families.iter().map(family_row).collect();
    write_table(out, "  ", "FAMILY,STATE,RECEIVED,ACCEPTED,STALE,SENT,PENDING", &rows)
}

fn write_session(out: &mut Output, session: &SessionJson) -> io::Result<()> {
    let list = |items: &[String]| (!items.is_empty()).then(|| items.join(", "));
    let seconds = |seconds: Option<u64>| seconds.map(|seconds| format!("{seconds}s"));
    let traffic = |received, sent| Some(format!("{received} received, {sent} sent"));
    let agreed = &session.negotiated;
    field(out, "session", Some(format!("{} for {}", session.state, age(session.since_seconds))))?;
    field(out, "families", list(&session.families))?;
    for family in &session.disabled_families {
        field(out, "disabled family", Some(format!("{}: {}", family.family, family.reason)))?;
    }
    field(out, "router id", agreed.router_id)?;
    field(out, "host name", agreed.host_name.as_ref())?;
    field(out, "role", agreed.role.as_ref())?;
    field(out, "hold time", seconds(agreed.hold_time))?;
    field(out, "restart time", seconds(agreed.restart_time))?;
    field(out, "capabilities", list(&agreed.capabilities))?;
    field(out, "IPv6 next hops", list(&agreed.extended_next_hop))?;
    field(out, "add-path send", list(&agreed.add_path_send))?;
    field(out, "add-path receive", list(&agreed.add_path_receive))?;
    field(out, "messages", traffic(session.messages_in, session.messages_out))?;
    field(out, "updates", traffic(session.updates_in, session.updates_out))?;
    field(out, "times established", Some(session.times_established))?;
    field(out, "last error", session.last_error.as_ref())
}

fn session_row(peer: &PeerJson, session: &SessionJson) -> Row {
    let is_only = peer.sessions.len() == 1;
    let carried = |family: &&FamilyJson| is_only || session.families.contains(&family.family);
    let total = |count: fn(&FamilyJson) -> u64| {
        peer.families.iter().filter(carried).map(count).sum::<u64>().to_string()
    };
    let state = match session.is_established() {
        true if peer.draining => "established, draining",
        false if peer.disabled => "disabled",
        _ => &session.state,
    };
    let disabled = session
        .disabled_families
        .iter()
        .map(|it| format!("{} is disabled: {}", it.family, it.reason));
    let error = session.last_error.iter().map(|error| format!("last error: {error}"));
    Row {
        cells: vec![
            peer.address.clone(),
            peer.asn.map_or("-".to_owned(), |asn| asn.to_string()),
            state.to_owned(),
            age(session.since_seconds),
            total(|family| family.received),
            total(|family| family.accepted),
            total(|family| family.sent),
            session.families.join(" "),
        ],
        tone: Some(if session.is_established() { Tone::Good } else { Tone::Bad }),
        remarks: disabled.chain(error).collect(),
    }
}

fn family_row(family: &FamilyJson) -> Row {
    let state = match (family.active, family.end_of_rib) {
        _ if family.disabled => "disabled",
        (false, _) => "inactive",
        (true, false) => "active",
        (true, true) => "active, end-of-rib",
    };
    let counts = [family.received, family.accepted, family.stale, family.sent, family.pending];
    let mut cells = vec![family.family.clone(), state.to_owned()];
    cells.extend(counts.map(|count| count.to_string()));
    let governed = family.governed_by.iter();
    let remark = |rtc| format!("governed by {rtc}, which holds back {} route(s)", family.held_back);
    Row { cells, tone: None, remarks: governed.map(remark).collect() }
}

fn field(out: &mut Output, name: &str, value: Option<impl ToString>) -> io::Result<()> {
    value.map_or(Ok(()), |value| writeln!(out, "  {name:18} {}", plain(&value.to_string())))
}

/// A span in its two largest units.
pub(super) fn age(seconds: u64) -> String {
    let (minutes, hours, days) = (seconds / 60, seconds / 3600, seconds / 86400);
    match seconds {
        0..60 => format!("{seconds}s"),
        60..3600 => format!("{minutes}m{:02}s", seconds % 60),
        3600..86400 => format!("{hours}h{:02}m", minutes % 60),
        _ => format!("{days}d{:02}h", hours % 24),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn age_shows_its_two_largest_units() {
        assert_eq!([59, 61, 3660, 90_000].map(super::age), ["59s", "1m01s", "1h01m", "1d01h"]);
    }
}
