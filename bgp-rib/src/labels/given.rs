//! The labels that the operator has chosen, in the configuration or with announced routes. They are
//! never bound to a learned route.

use alloc::collections::btree_map::Entry;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use core::net::IpAddr;
use core::ops::{Bound, Range};

use bgp_wire::{EvpnLabel, EvpnRoute, Family, Label, Nlri, VplsRoute};

use crate::api::LabelAction;
use crate::config::{Config, FIRST_UNRESERVED_LABEL, Routes};
use crate::rib::{Slot, TableId};
use crate::segment_routing::has_srv6;

#[derive(Default)]
pub(super) struct Given {
    configured: BTreeMap<Label, LabelAction>,
    announced: BTreeMap<(TableId, Slot), Label>,
    /// How many announced routes have each label.
    uses: BTreeMap<Label, u32>,
    /// The labels of the EVPN and VPLS routes that we have originated in this run. We do not know
    /// what they do, or when the data plane lets go of them.
    layer_2: BTreeSet<Label>,
}

impl Given {
    /// Takes the labels of a configuration, and returns those that came, went or changed.
    pub(super) fn configure(&mut self, config: &Config, own: &BTreeSet<IpAddr>) -> Vec<Label> {
        let old = core::mem::replace(&mut self.configured, configured(config, own));
        let gone = old.keys().filter(|label| !self.configured.contains_key(label));
        let new = self.configured.iter().filter(|(label, action)| old.get(label) != Some(action));
        let mut changed: Vec<_> = gone.chain(new.map(|(label, _)| label)).copied().collect();
        changed.extend(config.routes.iter().flat_map(|routes| self.note_layer_2(routes)));
        changed
    }

    /// Takes the labels of EVPN and VPLS routes of ours, and returns those that are new.
    pub(super) fn note_layer_2(&mut self, routes: &Routes) -> Vec<Label> {
        let labels = routes.nlri.iter().flat_map(layer_2_labels).flatten().filter_map(Label::new);
        labels.filter(|&label| self.layer_2.insert(label)).collect()
    }

    /// Sets the label of a destination's announced route, and returns the labels that came or went.
    pub(super) fn announce(
        &mut self,
        destination: (TableId, Slot),
        label: Option<Label>,
    ) -> impl Iterator<Item = Label> + use<> {
        let old = match label {
            Some(label) => self.announced.insert(destination, label),
            None => self.announced.remove(&destination),
        };
        let came = label.filter(|&label| {
            let uses = self.uses.entry(label).or_default();
            *uses += 1;
            *uses == 1
        });
        let went = old.filter(|&old| {
            let Entry::Occupied(mut uses) = self.uses.entry(old) else { return false };
            *uses.get_mut() -= 1;
            *uses.get() == 0 && uses.remove() == 0
        });
        came.into_iter().chain(went)
    }

    pub(super) fn has_announced(&self) -> bool {
        !self.announced.is_empty()
    }

    pub(super) fn contains(&self, label: Label) -> bool {
        self.configured.contains_key(&label)
            || self.uses.contains_key(&label)
            || self.layer_2.contains(&label)
    }

    pub(super) fn action(&self, label: Label) -> Option<LabelAction> {
        let announced = || self.uses.contains_key(&label).then_some(LabelAction::Pop(None));
        self.configured.get(&label).cloned().or_else(announced)
    }

    /// The first `most` configured labels above `after`, and as many announced ones.
    pub(super) fn above(&self, after: Option<Label>, most: usize) -> impl Iterator<Item = Label> {
        let range = (after.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
        let configured = self.configured.range(range).take(most).map(|(label, _)| *label);
        configured.chain(self.uses.range(range).take(most).map(|(label, _)| *label))
    }
}

/// Whether the labels of these routes are ours: they are MPLS labels, and the next hop is this host.
pub(super) fn has_own_labels(routes: &Routes, own: &BTreeSet<IpAddr>) -> bool {
    routes.family.is_labeled()
        && routes.next_hop.is_none_or(|next_hop| own.contains(&next_hop.address()))
        && !routes.attributes.view().prefix_sid().is_some_and(has_srv6)
}

/// A route's top label, unless it is one that RFC 3032 gives a fixed meaning.
pub(super) fn top_label(nlri: &Nlri) -> Option<Label> {
    Some(nlri.labels()?.top()).filter(is_unreserved)
}

/// An EVPN route's label field may hold a VXLAN identifier, and then a label is merely left unused.
fn layer_2_labels(nlri: &Nlri) -> [Range<u32>; 2] {
    let one = |label: &EvpnLabel| label.mpls().value()..label.mpls().value() + 1;
    match nlri {
        Nlri::Vpls(VplsRoute::LabelBlock { label_base, block_size, .. }) => {
            [label_base.value()..label_base.value() + u32::from(*block_size), 0..0]
        }
        Nlri::Evpn(route) => match route {
            EvpnRoute::MacIp { label, label2, .. } => {
                [one(label), label2.as_ref().map_or(0..0, one)]
            }
            EvpnRoute::EthernetAutoDiscovery { label, .. } | EvpnRoute::IpPrefix { label, .. } => {
                [one(label), 0..0]
            }
            _ => Default::default(),
        },
        _ => Default::default(),
    }
}

fn is_unreserved(label: &Label) -> bool {
    label.value() >= FIRST_UNRESERVED_LABEL
}

fn configured(config: &Config, own: &BTreeSet<IpAddr>) -> BTreeMap<Label, LabelAction> {
    let routes = config.own_routes().filter(|routes| has_own_labels(routes, own));
    let routes = routes.flat_map(|routes| &routes.nlri).filter_map(top_label);
    let rules = config.redistribute.iter().map(|rule| (Some(rule.to), rule.label));
    let rules = rules.chain(config.redistribute_host.iter().map(|rule| (rule.to, rule.label)));
    let rules = rules.filter(|(to, _)| to.is_some_and(Family::is_labeled)).map(|(_, label)| label);
    let popped = routes.chain(rules).map(|label| (label, LabelAction::Pop(None)));
    let vrfs = config.vrfs.iter().map(|vrf| (vrf.label, LabelAction::Lookup(vrf.name.clone())));
    popped.chain(vrfs).filter(|(label, _)| is_unreserved(label)).collect()
}
