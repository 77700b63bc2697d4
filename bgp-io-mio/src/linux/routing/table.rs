//! Our routes: for each prefix, what the speaker wants and what the kernel has. Everything that
//! changes either side ends in [`Table::sync`], which writes the difference.

use std::collections::BTreeMap;
use std::sync::Arc;

use bgp_rib::Gateway;
use ipnet::IpNet;

use super::groups::{Group, Groups, Hops};
use super::route::Route;
use super::sweep::Sweep;
use super::writer::{Failure, Operation, Writer};
use super::{Epoch, View};
use crate::KernelRoutes;

/// A write takes the kernel 5 to 20 µs, so a turn's share is a few milliseconds.
pub(super) const ROUTES_PER_TURN: usize = 256;

pub(super) struct Table {
    pub(super) options: KernelRoutes,
    pub(super) writer: Writer,
    /// A write went wrong in a way that only a scan can clear up.
    pub(super) is_unsure: bool,
    /// The first thing that failed since this was last taken, and how many did.
    pub(super) trouble: Option<(String, usize)>,
    routes: BTreeMap<IpNet, Entry>,
    groups: Groups,
    sweep: Sweep<IpNet>,
    /// The speaker has not yet said all that it wants, so routes that it has not named stay.
    adopting: bool,
    /// The scan that runs or ran last.
    epoch: Epoch,
    /// For IPv4 and for IPv6, the last scan that saw every route. One last seen before it is gone.
    complete: [Epoch; 2],
    /// We have deleted an IPv6 route since the scan reached those. Linux resumes their listing by
    /// counting from the start, so it then skips routes, and does not say so.
    pub(super) disturbed_ipv6: bool,
}

#[derive(Default)]
struct Entry {
    wanted: Option<Arc<Group>>,
    installed: Option<Hops>,
    seen: Epoch,
    /// The kernel has refused it as there already, and a scan was asked for.
    was_in_the_way: bool,
}

impl Table {
    pub(super) fn new(options: KernelRoutes, writer: Writer) -> Self {
        let (routes, groups, sweep) = Default::default();
        Self {
            options,
            writer,
            is_unsure: false,
            trouble: None,
            routes,
            groups,
            sweep,
            adopting: true,
            epoch: 0,
            complete: [0; 2],
            disturbed_ipv6: false,
        }
    }

    pub(super) fn owns(&self, route: &Route) -> bool {
        (route.table, route.protocol) == (self.options.table, self.options.protocol)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.routes.is_empty()
    }

    pub(super) fn is_busy(&self) -> bool {
        self.sweep.is_running() || self.groups.is_busy()
    }

    /// Takes the speaker's word on one prefix.
    pub(super) fn set(&mut self, prefix: IpNet, gateways: Vec<Gateway>, view: View<'_>) {
        let wanted = (!gateways.is_empty()).then(|| self.groups.intern(prefix, gateways, view));
        self.routes.entry(prefix).or_default().wanted = wanted;
        self.sync(prefix, view);
    }

    /// Forgets what the speaker wants. The routes stay until [`Self::end_adoption`].
    pub(super) fn begin_adoption(&mut self) {
        self.routes.values_mut().for_each(|entry| entry.wanted = None);
        self.adopting = true;
    }

    pub(super) fn end_adoption(&mut self) {
        self.adopting = false;
        self.sweep.request();
    }

    pub(super) fn begin_scan(&mut self, epoch: Epoch) {
        (self.epoch, self.disturbed_ipv6) = (epoch, false);
    }

    /// Takes a route of ours that a scan found.
    pub(super) fn found(&mut self, route: Route) {
        let is_known = self.adopting || self.routes.contains_key(&route.prefix);
        if !is_known || route.metric != self.options.metric || route.hops.is_empty() {
            self.make_room(route.prefix);
            return self.queue_deletion(&Route { hops: Vec::new(), ..route });
        }
        let entry = self.routes.entry(route.prefix).or_default();
        entry.was_in_the_way = false;
        // What we wrote during this scan is newer than what the scan says.
        if entry.seen != self.epoch {
            if entry.installed.as_deref() != Some(&route.hops) {
                entry.installed = Some(self.groups.share(route.hops));
            }
            entry.seen = self.epoch;
        }
    }

    pub(super) fn end_scan(&mut self) {
        self.complete =
            [self.epoch, if self.disturbed_ipv6 { self.complete[1] } else { self.epoch }];
        self.groups.end_scan();
        self.sweep.request();
    }

    /// The interfaces or the other routes have changed.
    pub(super) fn recheck(&mut self) {
        self.groups.recheck();
    }

    pub(super) fn turn(&mut self, view: View<'_>) {
        if self.groups.turn(view) {
            self.sweep.request();
        }
        for prefix in self.sweep.next(&self.routes, ROUTES_PER_TURN) {
            self.revisit(prefix, view);
        }
        self.flush();
    }

    /// Looks at a prefix again, though the speaker has said nothing new about it.
    pub(super) fn revisit(&mut self, prefix: IpNet, view: View<'_>) {
        if self.routes.get(&prefix).is_some_and(|entry| entry.wanted.is_some() || !self.adopting) {
            self.sync(prefix, view);
        }
    }

    /// Removes all our routes at once.
    pub(super) fn clear(&mut self) {
        for (prefix, entry) in std::mem::take(&mut self.routes) {
            if let Some(installed) = entry.installed {
                self.make_room(prefix);
                self.delete(prefix, &installed);
            }
        }
        self.flush();
    }

    fn sync(&mut self, prefix: IpNet, view: View<'_>) {
        self.make_room(prefix);
        let KernelRoutes { table, metric, .. } = self.options;
        let Some(entry) = self.routes.get_mut(&prefix) else { return };
        let is_taken = entry.wanted.is_some() && view.foreign.occupies(prefix, table, metric);
        let hops = entry
            .wanted
            .as_ref()
            .filter(|_| !is_taken)
            .and_then(|group| self.groups.hops(group))
            .cloned();
        let installed = std::mem::replace(&mut entry.installed, hops.clone())
            .filter(|_| entry.seen >= self.complete[usize::from(prefix.addr().is_ipv6())]);
        if installed != hops {
            entry.seen = self.epoch;
        }
        if entry.wanted.is_none() {
            self.routes.remove(&prefix);
        }
        match (installed, hops) {
            (old, Some(new)) if old.as_ref() != Some(&new) => {
                let operation = if old.is_some() { Operation::Replace } else { Operation::Add };
                self.writer.queue(operation, &Route::ours(&self.options, prefix, &new));
            }
            (Some(old), None) => self.delete(prefix, &old),
            _ => {}
        }
        if is_taken {
            self.complain(|| {
                format!("{prefix} is left to another protocol's route with the same metric")
            });
        }
    }

    fn delete(&mut self, prefix: IpNet, installed: &Hops) {
        // Unless its hops are named, IPv6 also removes those that others have added to the route.
        let hops = if prefix.addr().is_ipv6() { installed.as_slice() } else { &[] };
        self.queue_deletion(&Route::ours(&self.options, prefix, hops));
    }

    fn queue_deletion(&mut self, route: &Route) {
        self.disturbed_ipv6 |= route.prefix.addr().is_ipv6();
        self.writer.queue(Operation::Delete, route);
    }

    fn make_room(&mut self, prefix: IpNet) {
        if self.writer.must_flush(prefix) {
            self.flush();
        }
    }

    fn flush(&mut self) {
        // A failure may queue a deletion, whose own failure queues nothing.
        for _ in 0..2 {
            match self.writer.flush() {
                Ok(failures) => failures.into_iter().for_each(|failure| self.note_failure(failure)),
                Err(error) => {
                    self.is_unsure = true;
                    self.complain(|| error.to_string());
                }
            }
        }
    }

    /// The prefix is tried again at the next sweep.
    fn note_failure(&mut self, Failure { operation, prefix, error }: Failure) {
        if operation == Operation::Delete {
            return self.complain(|| format!("cannot remove {prefix}: {error}"));
        }
        self.complain(|| format!("cannot install {prefix}: {error}"));
        if let Some(entry) = self.routes.get_mut(&prefix) {
            // What is in the way may be a route of ours that a scan missed. One more scan tells.
            self.is_unsure |= error.kind() == std::io::ErrorKind::AlreadyExists
                && !std::mem::replace(&mut entry.was_in_the_way, true);
            entry.installed = None;
        }
        if operation == Operation::Replace {
            // No route is better than the old one, which points where BGP no longer does.
            self.queue_deletion(&Route::ours(&self.options, prefix, &[]));
        }
    }

    fn complain(&mut self, text: impl FnOnce() -> String) {
        self.trouble.get_or_insert_with(|| (text(), 0)).1 += 1;
    }
}
