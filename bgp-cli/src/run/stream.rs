//! Answers of any length: listings, which take a slice from the speaker whenever the client has
//! read the last one, and watches.

use std::io::{BufWriter, Write};
use std::time::Duration;

use anyhow::{Error, Result, ensure};
use bgp_io_mio::{Handle, Report};
use bgp_rib::{FeedOptions, Listing, PathStatus, RouteQuery, RouteSource, RouteView};
use serde::Serialize;
use serde_json::json;
use socket2::Socket;

use super::service::Service;
use super::threads::lock;
use crate::config::SearchScope;
use crate::control::{Query, RawRoute, Reply, Watch};
use crate::output::json_line;
use crate::view::{EventJson, KernelRouteJson, PeerJson, RouteJson};

/// Where the answer to a client is written.
pub(super) type Writer<'a> = BufWriter<&'a Socket>;

/// How often a quiet watch checks that its client is still there.
const PROBE_INTERVAL: Duration = Duration::from_secs(1);

/// How many kernel routes are copied in one turn of the speaker's loop: well under a millisecond's work.
const KERNEL_SLICE: usize = 1024;

pub(super) fn routes(service: &Service, query: &Query, out: &mut Writer<'_>) -> Result<Reply> {
    let mut resolved = resolve(service, query)?;
    resolved.names_rules = !query.count;
    list(&service.handle, resolved, query.count, out, |route| Some(RouteJson::new(&route)))
}

pub(super) fn raw_routes(service: &Service, query: &Query, out: &mut Writer<'_>) -> Result<Reply> {
    // The speaker's count would take in the rejected paths.
    ensure!(!query.count, "a dump takes no count; ask for routes");
    list(&service.handle, resolve(service, query)?, false, out, raw_route)
}

fn raw_route(route: RouteView) -> Option<RawRoute> {
    let RouteView { family, nlri, path_id, next_hop, attributes, source, status, .. } = route;
    let (peer_address, peer_asn, peer_router_id) = match source {
        RouteSource::Peer { address, asn, router_id, .. } => {
            (Some(address), Some(asn), Some(router_id))
        }
        _ => (None, None, None),
    };
    let raw = RawRoute {
        family,
        nlri: nlri.to_string(),
        path_id,
        next_hop,
        attributes,
        peer_address,
        peer_asn,
        peer_router_id,
    };
    (!matches!(status, PathStatus::Rejected(_))).then_some(raw)
}

pub(super) fn kernel_routes(handle: &Handle, out: &mut Writer<'_>) -> Result<Reply> {
    let (mut after, mut count, mut more) = (None, 0, true);
    while more {
        let slice = handle.kernel_routes(after, KERNEL_SLICE)?;
        slice.iter().try_for_each(|route| json_line(out, &KernelRouteJson::new(route)))?;
        count += slice.len() as u64;
        (after, more) = (slice.last().map(|route| route.prefix), slice.len() == KERNEL_SLICE);
    }
    let mut reply = Reply { count: Some(count), ..Reply::success() };
    if handle.kernel_counts()?.is_none() {
        reply.warnings.push("the speaker installs no routes; add or enable [kernel]".to_owned());
    }
    Ok(reply)
}

/// Streams events until the client or the speaker goes.
pub(super) fn watch(service: &Service, watch: Watch, out: &mut Writer<'_>) -> Result<Reply> {
    let handle = &service.handle;
    let mut feed = FeedOptions::default();
    (feed.family, feed.vrf, feed.snapshot) = (watch.family, watch.vrf.clone(), watch.snapshot);
    // Subscribing comes before the snapshot of sessions, so a change may be told twice, but is told.
    let reports = handle.subscribe((!watch.no_routes).then_some(feed))?;
    emit(out, EventJson::new("watching", "watching; every change from here on is reported"))?;
    if watch.snapshot {
        established_sessions(service)?.into_iter().try_for_each(|event| emit(out, event))?;
        if watch.no_routes {
            emit(out, EventJson::snapshot_end())?;
        }
    }
    let mut patience = Duration::ZERO;
    while let Ok(report) = reports.recv_timeout(patience) {
        patience = if report.is_some() { Duration::ZERO } else { PROBE_INTERVAL };
        if let Some(report) = report {
            let peer = if let Report::Event(event) = &report { event.peer() } else { None };
            let event = service.names.label(EventJson::from_report(&report), peer);
            // A route names its VRF, but the speaker's word of a withdrawal does not.
            let vrf = watch.vrf.as_ref().filter(|_| event.event == "withdraw");
            emit(out, if vrf.is_some() { event.with(json!({ "vrf": vrf })) } else { event })?;
        } else {
            out.flush()?;
            // Sending nothing fails once the client has closed, but not if it only ended its input.
            out.get_ref().send(&[])?;
        }
    }
    Err(bgp_io_mio::Error::Stopped.into())
}

fn resolve(service: &Service, query: &Query) -> Result<RouteQuery> {
    let mut resolved = query.resolve().map_err(Error::msg)?;
    // A reload holds this lock, and a plain listing need not wait for one.
    if !query.conditions.is_empty() {
        let definitions = lock(&service.added).definitions();
        resolved.conditions = SearchScope::Running(&definitions).conditions(&query.conditions)?;
    }
    Ok(resolved)
}

fn list<T: Serialize>(
    handle: &Handle,
    query: RouteQuery,
    only_counts: bool,
    out: &mut Writer<'_>,
    shape: fn(RouteView) -> Option<T>,
) -> Result<Reply> {
    let mut listing = handle.inspect(move |speaker, _| speaker.list_routes(&query))??;
    if only_counts {
        return count(handle, listing);
    }
    let (mut more, mut slice, mut count) = (true, Vec::new(), 0);
    while more {
        (more, listing, slice) = handle.inspect(move |speaker, _| {
            (speaker.next_routes(&mut listing, &mut slice), listing, slice)
        })?;
        for route in slice.drain(..).filter_map(shape) {
            json_line(out, &route)?;
            count += 1;
        }
    }
    Ok(Reply { count: Some(count), ..Reply::success() })
}

fn count(handle: &Handle, mut listing: Listing) -> Result<Reply> {
    let mut count = None;
    while count.is_none() {
        (count, listing) =
            handle.inspect(move |speaker, _| (speaker.count_routes(&mut listing), listing))?;
    }
    Ok(Reply { count, ..Reply::success() })
}

fn established_sessions(service: &Service) -> Result<Vec<EventJson>> {
    let (peers, now) = service.handle.inspect(|speaker, now| (speaker.peers(), now))?;
    let mut events = Vec::new();
    for peer in &peers {
        let PeerJson { address, asn, sessions, .. } = PeerJson::new(peer, now);
        for session in sessions.iter().filter(|session| session.is_established()) {
            let text = format!(
                "peer {address}: session is established for {}",
                session.families.join(", ")
            );
            let details = json!({ "peer": address, "asn": asn, "families": session.families });
            events.push(
                service
                    .names
                    .label(EventJson::new("session-up", text).with(details), Some(&peer.address)),
            );
        }
    }
    Ok(events)
}

fn emit(out: &mut Writer<'_>, event: EventJson) -> std::io::Result<()> {
    json_line(out, &event.stamped())
}
