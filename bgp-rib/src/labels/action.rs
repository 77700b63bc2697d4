//! What a data plane must do with a label that is bound to a destination.

use alloc::string::ToString;

use bgp_wire::Label;

use crate::api::{Gateway, LabelAction};
use crate::rib::{Slot, View};

/// The label stands for the best of the learned paths, with the next hop that it arrived with.
pub(super) fn of_destination(table: View<'_>, slot: Slot) -> LabelAction {
    let learned = table.best_among(slot, |path| path.owner().peer().is_some());
    let gateway = learned.and_then(|index| {
        let path = &table.paths(slot)[index];
        let route = table.route(path);
        let (address, interface) = route.received().unwrap_or(route).hop()?.gateway();
        let labels =
            table.nlri(slot, path).labels().filter(|&labels| labels != Label::IMPLICIT_NULL.into());
        Some(Gateway { address, interface: interface.map(ToString::to_string), labels })
    });
    match gateway {
        Some(gateway) if gateway.labels.is_some() => LabelAction::Swap(gateway),
        Some(gateway) => LabelAction::Pop(Some(gateway)),
        None => LabelAction::Drop,
    }
}
