//! Every message that a speaker sends is legal for its session's state, families, next-hop
//! encodings and size.

use bgp_rib::sim::{Sim, Socket};
use bgp_wire::{
    Capability, Frame, MAX_LEN, MessageType, NextHop, Notification, Open, RefreshSubtype,
    RouteRefresh, Update, attr_code,
};

use super::{Checked, Violation};
use crate::world::{Flow, Terms, Wire};

const CHECKER: &str = "legal";

const MP_REACH_NLRI: u8 = 14;
const MP_UNREACH_NLRI: u8 = 15;

/// `wire` has seen everything before this message.
pub(crate) fn check(sim: &Sim, wire: &Wire, socket: Socket, message: &[u8]) -> Checked {
    let flow = wire.flow(socket);
    if wire.is_script(flow.node) {
        return Ok(());
    }
    check_message(flow, message).map_err(|violation| {
        let (from, to) = (sim.name(flow.node), sim.name(flow.other));
        let hex: String =
            message.iter().skip(16).take(120).map(|octet| format!("{octet:02x}")).collect();
        Violation { text: format!("{from} to {to}: {}: {hex}", violation.text), ..violation }
    })
}

fn check_message(flow: &Flow, message: &[u8]) -> Checked {
    let max_len = flow.terms.as_ref().filter(|_| flow.read_open).map_or(MAX_LEN, Terms::max_len);
    let frame = Frame::split(message, max_len).ok().flatten();
    ensure!(frame.is_some(), "no whole message of at most {max_len} octets");
    let Frame { kind, body, .. } = frame.expect("it was checked");
    ensure!(flow.sent_notification.is_none(), "{kind} after a NOTIFICATION");
    match kind {
        MessageType::Notification => {
            ensure!(Notification::parse(body).is_ok(), "a malformed NOTIFICATION");
        }
        MessageType::Open => {
            ensure!(flow.open.is_none(), "a second OPEN");
            let sound = |open: Open| {
                !open.capabilities.iter().any(|offer| matches!(offer, Capability::Malformed { .. }))
            };
            ensure!(Open::parse(body).is_ok_and(sound), "a malformed OPEN");
        }
        MessageType::Keepalive => {
            ensure!(flow.open.is_some() && flow.read_open, "a KEEPALIVE before both OPENs");
            ensure!(
                flow.keepalives == 0 || flow.terms().has_hold_timer(),
                "a KEEPALIVE with hold time 0"
            );
        }
        _ => {
            ensure!(flow.keepalives > 0 && flow.read_keepalive, "{kind} before Established");
            match kind {
                MessageType::Update => check_update(flow, body)?,
                _ => check_refresh(flow, body)?,
            }
        }
    }
    Ok(())
}

fn check_refresh(flow: &Flow, body: &[u8]) -> Checked {
    let (terms, refresh) = (flow.terms(), RouteRefresh::parse(body));
    ensure!(refresh.is_ok(), "a malformed ROUTE-REFRESH");
    let RouteRefresh { family, subtype, .. } = refresh.expect("it was checked");
    ensure!(terms.families.contains(family), "a refresh of {family}, which is not negotiated");
    let needed = match subtype {
        RefreshSubtype::Request => Capability::RouteRefresh,
        _ => Capability::EnhancedRouteRefresh,
    };
    ensure!(terms.receiver.capabilities.contains(&needed), "the peer did not offer {needed}");
    // RFC 7313 §4.
    let early = subtype == RefreshSubtype::Begin && !flow.sent_end_of_rib.contains(family);
    ensure!(!(early && terms.both_offer(64)), "Begin-of-Refresh before End-of-RIB");
    Ok(())
}

fn check_update(flow: &Flow, body: &[u8]) -> Checked {
    let terms = flow.terms();
    let mut context = terms.context.clone();
    // Nothing may be skipped or dropped in silence.
    (context.families, context.external) = (None, None);
    let update = Update::parse(body, &context);
    ensure!(update.is_ok(), "a malformed UPDATE: {:?}", update.err());
    let update = update.expect("it was checked");
    ensure!(update.faults().is_empty(), "a faulty UPDATE: {}", update.faults()[0]);

    let sections = update.withdrawn().chain(update.announced()).map(|section| section.family());
    for family in sections.chain(update.end_of_rib()) {
        ensure!(terms.families.contains(family), "{family} is not negotiated on this connection");
    }
    if let Some(family) = update.end_of_rib() {
        ensure!(!flow.sent_end_of_rib.contains(family), "a second End-of-RIB of {family}");
    }
    // RFC 7606 §5.1.
    let mut later = update.raw_attributes().skip(1).map(|attribute| attribute.code);
    ensure!(
        !later.any(|code| matches!(code, MP_REACH_NLRI | MP_UNREACH_NLRI)),
        "an MP attribute is not first"
    );

    for section in update.withdrawn() {
        for (_, nlri) in section.nlri() {
            ensure!(
                flow.holds(section.family(), nlri.key()),
                "{nlri:#} is withdrawn, but was not sent"
            );
        }
    }
    for section in update.announced() {
        let family = section.family();
        let ipv4 = matches!(section.next_hop(), Some(NextHop::V4(_)));
        ensure!(ipv4 || terms.takes_ipv6_next_hop(family), "an IPv6 next hop in {family}");
        for (_, nlri) in section.nlri() {
            let labels = nlri.labels().map_or(0, |labels| labels.len());
            ensure!(labels <= terms.max_labels(family), "{nlri} has too many labels");
        }
        let has = |code| update.raw_attributes().any(|attribute| attribute.code == code);
        let external = terms.is_external();
        ensure!(
            has(attr_code::LOCAL_PREF) == (!external || terms.context.confederation),
            "LOCAL_PREF goes to internal peers and members, and only to them"
        );
        // RFC 5065 §5.
        let fault =
            Update::parse(body, &terms.context).ok().and_then(|it| it.faults().first().cloned());
        ensure!(fault.is_none(), "the peer must refuse {fault:?}");
        let reflected = has(attr_code::ORIGINATOR_ID) || has(attr_code::CLUSTER_LIST);
        ensure!(!(reflected && external), "a reflector's attribute leaves the AS");
    }
    Ok(())
}
