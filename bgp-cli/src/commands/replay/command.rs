//! A recorded command in words.

use bgp_rib::{
    Command, HostChange, HostRoute, Interface, PeerAddress, RecordUpdate, Records, Routes,
};
use bgp_wire::Family;

/// A command lists no more destinations, changes or interfaces than this.
const MAX_LISTED: usize = 8;

pub(super) fn describe(command: &Command) -> String {
    match command {
        Command::Announce(routes) => with_routes("announce", routes),
        Command::Withdraw(routes) => with_routes("withdraw", routes),
        Command::Retract(routes) => with_routes("retract", routes),
        Command::Reload(config) => format!("reload, with {} peer(s)", config.peers.len()),
        Command::AddPeers(peers) => match &peers[..] {
            [peer] => format!("add peer {}", peer.address),
            _ => format!("add {} peers", peers.len()),
        },
        Command::RemovePeer { peer, .. } => format!("remove peer {peer}"),
        Command::Reset { peer, family, .. } => for_peer("reset", peer, family),
        Command::Refresh { peer, family, .. } => for_peer("refresh", peer, family),
        Command::Resend { peer, family, .. } => for_peer("resend to", peer, family),
        Command::Disable { peer, family, .. } => for_peer("disable", peer, family),
        Command::Enable { peer, family, .. } => for_peer("enable", peer, family),
        Command::Drain { peer, drain, .. } => {
            let whom = peer.as_ref().map_or("every peer".to_owned(), ToString::to_string);
            format!("{} {whom}", if *drain { "drain" } else { "stop draining" })
        }
        Command::Restarted { .. } => "start as the restarting speaker".to_owned(),
        Command::SetNextHop { address, cost: Some(cost), .. } => {
            format!("next hop {address} costs {cost}")
        }
        Command::SetNextHop { address, .. } => format!("next hop {address} is unreachable"),
        Command::SetNeighbor { interface, address, .. } => {
            format!("the neighbour on {interface} is {address}")
        }
        Command::Shutdown { .. } => "stop".to_owned(),
        Command::StopForRestart => "stop for a restart".to_owned(),
        Command::SetInterfaces(all) => interfaces(all),
        Command::UpdateHost(changes) if changes.is_empty() => "follow the host's routes".to_owned(),
        Command::UpdateHost(changes) => {
            format!("the host's routes: {}", listed(changes, "; ", host_change))
        }
        Command::RestoreLabels(state) => format!("restore {} label(s)", state.bindings()),
        Command::LabelsStored { serial, .. } => format!("label state {serial} is stored"),
        Command::UpdateRecords { source, update, .. } => format!("{source}: {}", records(update)),
        other => format!("{other:?}"),
    }
}

fn records(update: &RecordUpdate) -> String {
    let count = |records: &Records| records.vrps.len() + records.aspas.len();
    match update {
        RecordUpdate::Replace(all) => format!("{} RPKI record(s)", count(all)),
        RecordUpdate::Change { announced, withdrawn_vrps, withdrawn_customers, .. } => {
            let withdrawn = withdrawn_vrps.len() + withdrawn_customers.len();
            format!("{} RPKI record(s) come, and {withdrawn} go", count(announced))
        }
        _ => "its RPKI records go".to_owned(),
    }
}

fn for_peer(verb: &str, peer: &PeerAddress, family: &Option<Family>) -> String {
    family.map_or_else(|| format!("{verb} {peer}"), |family| format!("{verb} {peer} for {family}"))
}

fn with_routes(verb: &str, routes: &Routes) -> String {
    let kernel = routes.kernel.map_or(String::new(), |kind| format!(", {kind} in the kernel"));
    let destinations = listed(&routes.nlri, " ", ToString::to_string);
    format!("{verb} {} {destinations}", routes.family).trim_end().to_owned() + &kernel
}

fn interfaces(all: &[Interface]) -> String {
    let text = format!("the host has {} interface(s)", all.len());
    let dead: Vec<_> = all.iter().filter(|interface| interface.carrier == Some(false)).collect();
    if dead.is_empty() {
        return text;
    }
    format!("{text}, with no carrier on {}", listed(&dead, ", ", |it| it.name.clone()))
}

fn host_change(change: &HostChange) -> String {
    let describe_route = |route: &HostRoute| match route.connected {
        true => format!("{} connected", route.way),
        false => format!("{} metric {}", route.way, route.metric),
    };
    match change {
        HostChange::Routes(prefix, routes) if routes.is_empty() => format!("{prefix} is gone"),
        HostChange::Routes(prefix, routes) => {
            format!("{prefix} {}", listed(routes, ", else ", describe_route))
        }
        HostChange::Object(id, Some(way)) => format!("nhid {id} {way}"),
        HostChange::Object(id, None) => format!("nhid {id} is gone"),
        HostChange::Complete => "that is all of them".to_owned(),
        other => format!("{other:?}"),
    }
}

/// The first few items, and how many more there are.
fn listed<T>(items: &[T], separator: &str, describe: impl Fn(&T) -> String) -> String {
    let mut text = Vec::from_iter(items.iter().take(MAX_LISTED).map(describe)).join(separator);
    let more = items.len().saturating_sub(MAX_LISTED);
    text.extend((more > 0).then(|| format!(" and {more} more")));
    text
}

#[cfg(test)]
mod tests {
    use bgp_rib::{Discard, Leg, Way};

    use super::*;

    #[test]
    fn changes_of_the_host_read_like_ip_route() {
        let prefix = "192.0.2.0/24".parse().unwrap();
        let gateway = Way::from(Leg::new("eth1", "198.51.100.1".parse().ok()));
        let changes = vec![
            HostChange::Routes(
                prefix,
                vec![HostRoute::connected("eth0"), HostRoute::new(gateway, 5)],
            ),
            HostChange::Routes(prefix, Vec::new()),
            HostChange::Object(7, Some(Way::Discard(Discard::Blackhole))),
        ];
        assert_eq!(
            describe(&Command::UpdateHost(changes)),
            "the host's routes: 192.0.2.0/24 dev eth0 connected, else via 198.51.100.1 dev eth1 \
             metric 5; 192.0.2.0/24 is gone; nhid 7 blackhole"
        );
        let flood = describe(&Command::UpdateHost(vec![HostChange::Object(7, None); 1000]));
        assert!(flood.len() < 200 && flood.ends_with("nhid 7 is gone and 992 more"), "{flood}");
    }

    #[test]
    fn interfaces_without_carrier_are_named() {
        let interface = |name, carrier| Interface::new(name, Vec::new()).with_carrier(carrier);
        let command = Command::SetInterfaces(vec![interface("e1", false), interface("e2", true)]);
        assert_eq!(describe(&command), "the host has 2 interface(s), with no carrier on e1");
    }
}
