//! The bindings of the run before this one, until their routes come back to claim them.

use alloc::collections::BTreeMap;
use core::ops::Bound;

use bgp_fsm::Time;
use bgp_wire::{Family, Label, Nlri};

type Route = (Family, Nlri);

#[derive(Default)]
pub(super) struct Restored {
    labels: BTreeMap<Route, Label>,
    routes: BTreeMap<Label, Route>,
    /// When no peer can hold any of them any more.
    until: Time,
    /// The search for their routes has passed the labels up to this one.
    searched: Option<Label>,
}

impl Restored {
    pub(super) fn new(routes: BTreeMap<Label, Route>, until: Time) -> Self {
        let labels = routes.iter().map(|(label, route)| (route.clone(), *label)).collect();
        Self { labels, routes, until, searched: None }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.routes.is_empty()
    }

    pub(super) fn len(&self) -> usize {
        self.routes.len()
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        (!self.is_empty()).then_some(self.until)
    }

    pub(super) fn labels(&self) -> impl Iterator<Item = Label> {
        self.routes.keys().copied()
    }

    pub(super) fn label_of(&self, route: &Route) -> Option<Label> {
        self.labels.get(route).copied()
    }

    pub(super) fn route_of(&self, label: Label) -> Option<&Route> {
        self.routes.get(&label)
    }

    pub(super) fn remove(&mut self, label: Label) {
        if let Some(route) = self.routes.remove(&label) {
            self.labels.remove(&route);
        }
    }

    /// The next binding whose route has not been searched for.
    pub(super) fn peek(&self) -> Option<(Label, &Route)> {
        let range = (self.searched.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
        self.routes.range(range).next().map(|(label, route)| (*label, route))
    }

    /// Goes on with the search after this label, or with `None` from the start.
    pub(super) fn search_after(&mut self, label: Option<Label>) {
        self.searched = label;
    }
}
