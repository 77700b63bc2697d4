//! What a data plane must do with a label that is bound to a destination.

use alloc::string::ToString;

use bgp_wire::Label;

use crate::api::{Gateway, LabelAction};
use crate::rib::{Hop, Path, Route, Slot, Via, View};
use crate::segment_routing::has_srv6;

/// The next hop at which a route's MPLS labels have their meaning: the one that it arrived with. A
/// copy has none, since its label comes from the configuration, and neither has an SRv6 route, whose
/// label field is no MPLS label.
pub(crate) fn downstream(route: Route<'_>) -> Option<&Hop> {
    let has_labels =
        route.via() == Via::Native && !route.attributes().prefix_sid().is_some_and(has_srv6);
    route.received().unwrap_or(route).hop().filter(|_| has_labels)
}

/// The label stands for the best path, which is the only one that is sent with it. Where that path
/// needs no label, a peer may still hold ours, and the best of the others serves meanwhile.
pub(super) fn of_destination(table: View<'_>, slot: Slot) -> LabelAction {
    let leads_on = |path: &Path| downstream(table.route(path)).is_some();
    let best = table.best(slot).filter(|path| table.is_eligible(slot, path) && leads_on(path));
    let path = best.or_else(|| Some(table.paths(slot)[table.best_among(slot, leads_on)?]));
    let gateway = path.and_then(|path| {
        let (address, interface) = downstream(table.route(&path))?.gateway();
        let labels =
            table.nlri(slot, &path).labels().filter(|&it| it != Label::IMPLICIT_NULL.into());
        Some(Gateway {
            address,
            interface: interface.map(ToString::to_string),
            labels,
            srv6_sid: None,
        })
    });
    match gateway {
        Some(gateway) if gateway.labels.is_some() => LabelAction::Swap(gateway),
        Some(gateway) => LabelAction::Pop(Some(gateway)),
        None => LabelAction::Drop,
    }
}
