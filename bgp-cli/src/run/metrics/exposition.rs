//! The metrics, in the Prometheus text format. Each is one row of a table.

use bgp_fsm::Time;
use bgp_io_mio::KernelCounts;
use bgp_rib::Usage;

use crate::output::plain;
use crate::view::{FamilyJson, PeerJson, SessionJson};

/// A name, its help, and how to read it. A name that ends in `_total` is a counter.
pub(super) type Metric<T> = (&'static str, &'static str, fn(&T) -> u64);

const SPEAKER: &[Metric<Usage>] = &[
    ("destinations", "Destinations in all tables.", |it| it.slots),
    ("paths", "Paths in all tables.", |it| it.paths),
    ("attribute_sets", "Distinct sets of path attributes.", |it| it.attribute_sets),
    ("connections", "TCP connections, in any state.", |it| it.connections),
    ("jobs", "Table walks that are under way.", |it| it.jobs),
];

const KERNEL: &[Metric<KernelCounts>] = &[
    ("kernel_routes_installed", "Our routes in the kernel.", |it| it.installed),
    ("kernel_routes_pending", "Routes that wait to be installed.", |it| it.pending),
    ("kernel_routes_omitted", "Routes that we keep out of the kernel.", |it| it.omitted),
    ("kernel_routes_refused", "Routes that the kernel has refused and still lacks.", |it| {
        it.refused
    }),
    ("kernel_refusals_total", "Times the kernel refused a route.", |it| it.refusals),
];

const PEER: &[Metric<PeerJson>] = &[
    ("peer_up", "Whether any session is established.", |it| {
        it.sessions.iter().any(SessionJson::is_established).into()
    }),
    ("peer_disabled", "Whether the operator keeps the peer down.", |it| it.disabled.into()),
    ("peer_draining", "Whether the peer is being drained.", |it| it.draining.into()),
];

const SESSION: &[Metric<SessionJson>] = &[
    ("session_up", "Whether the session is established.", |it| it.is_established().into()),
    ("session_state_seconds", "Time in the present state.", |it| it.since_seconds),
    ("session_disabled_families", "Families that an error disabled.", |it| {
        it.disabled_families.len() as u64
    }),
    ("session_established_total", "Times it was established.", |it| it.times_established),
    ("session_messages_received_total", "Messages received.", |it| it.messages_in),
    ("session_messages_sent_total", "Messages sent.", |it| it.messages_out),
    ("session_updates_received_total", "UPDATEs received.", |it| it.updates_in),
    ("session_updates_sent_total", "UPDATEs sent.", |it| it.updates_out),
];

const FAMILY: &[Metric<FamilyJson>] = &[
    ("family_active", "Whether an established session carries the family.", |it| it.active.into()),
    ("family_end_of_rib", "Whether the peer has sent End-of-RIB.", |it| it.end_of_rib.into()),
    ("routes_received", "Paths held from the peer.", |it| it.received),
    ("routes_accepted", "Paths from the peer that passed checks and policy.", |it| it.accepted),
    ("routes_stale", "Paths from the peer that are stale.", |it| it.stale),
    ("routes_sent", "Destinations that the peer holds from us.", |it| it.sent),
    ("routes_pending", "Destinations that wait to be sent.", |it| it.pending),
    ("routes_held_back", "VPN destinations that no membership asks for.", |it| it.held_back),
];

pub(super) fn render(
    peers: &[PeerJson],
    usage: &Usage,
    kernel: Option<KernelCounts>,
    now: Time,
) -> String {
    let (mut infos, mut by_peer, mut by_session, mut by_family) = (vec![], vec![], vec![], vec![]);
    for peer in peers {
        let with = |name, value: &str| labels(&[("peer", &peer.address), (name, value)]);
        let asn = peer.asn.map(|asn| asn.to_string());
        let [asn, vrf, description] =
            [&asn, &peer.vrf, &peer.description].map(|it| it.as_deref().unwrap_or_default());
        let info =
            [("peer", &*peer.address), ("asn", asn), ("vrf", vrf), ("description", description)];
        let name = peer.name.as_deref().map(|name| ("name", name));
        infos.push((labels(&Vec::from_iter(info.into_iter().chain(name))), &()));
        by_peer.push((labels(&info[..1]), peer));
        by_family.extend(peer.families.iter().map(|it| (with("family", &it.family), it)));

        // A lone session keeps its series whichever families it negotiates.
        let is_alone = peer.sessions.len() == 1;
        let name =
            |it: &SessionJson| if is_alone { "all".to_owned() } else { it.families.join(",") };
        let mut sessions: Vec<_> =
            peer.sessions.iter().map(|it| (with("session", &name(it)), it)).collect();
        // A scraper refuses a series that comes twice, as it could during a collision.
        sessions.sort_by_key(|(labels, session)| (labels.clone(), !session.is_established()));
        sessions.dedup_by(|a, b| a.0 == b.0);
        by_session.extend(sessions);
    }

    let mut out = String::new();
    let version = labels(&[("version", env!("CARGO_PKG_VERSION"))]);
    write(&mut out, &[("build_info", "The program's version.", |_| 1)], &[(version, &())]);
    let uptime: Metric<Time> =
        ("uptime_seconds", "Time since the start.", |it| it.as_micros() / 1_000_000);
    write(&mut out, &[uptime], &[(String::new(), &now)]);
    write(&mut out, SPEAKER, &[(String::new(), usage)]);
    if let Some(counts) = kernel {
        write(&mut out, KERNEL, &[(String::new(), &counts)]);
    }
    write(&mut out, &[("peer_info", "The peer's settings, as labels.", |_| 1)], &infos);
    write(&mut out, PEER, &by_peer);
    write(&mut out, SESSION, &by_session);
    write(&mut out, FAMILY, &by_family);
    out
}

pub(super) fn write<T>(out: &mut String, metrics: &[Metric<T>], series: &[(String, &T)]) {
    for (name, help, read) in metrics {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        *out += &format!("# HELP bgp_{name} {help}\n# TYPE bgp_{name} {kind}\n");
        out.extend(
            series.iter().map(|(labels, item)| format!("bgp_{name}{labels} {}\n", read(item))),
        );
    }
}

pub(super) fn labels(pairs: &[(&str, &str)]) -> String {
    let quote = |value| plain(value).replace('\\', r"\\").replace('"', r#"\""#);
    let pairs: Vec<_> =
        pairs.iter().map(|(name, value)| format!("{name}=\"{}\"", quote(value))).collect();
    format!("{{{}}}", pairs.join(","))
}
