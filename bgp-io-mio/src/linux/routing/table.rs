//! Keeping our routes in the kernel as the speaker wants them. Everything that changes either side
//! ends in [`Table::sync`], which writes the difference.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use bgp_rib::{Leg, Placement, Way};
use ipnet::IpNet;

use super::View;
use super::coverage::Coverage;
use super::groups::Groups;
use super::ledger::{Entry, Ledger, State};
use super::route::{Forwarding, Hop, Route, Target};
use super::sweep::Sweep;
use super::writer::{Failure, Operation, Writer};
use crate::KernelRoutes;
use crate::host::interfaces::Interfaces;

/// A write takes the kernel 5 to 20 µs, so a turn's share is a few milliseconds.
pub(super) const ROUTES_PER_TURN: usize = 256;

pub(super) struct Table {
    options: KernelRoutes,
    writer: Writer,
    ledger: Ledger,
    groups: Groups,
    sweep: Sweep<IpNet>,
    retries: Sweep<IpNet>,
    /// Why the kernel last refused each of the queued routes, so that the log says it only once.
    former_refusals: BTreeMap<IpNet, String>,
    /// The speaker has not yet said all that it wants, so routes that it has not named stay.
    is_adopting: bool,
    /// What the last finished scan saw.
    coverage: Coverage,
    /// The route that the running scan found last.
    last_found: Option<Route>,
    /// A write went wrong in a way that only a scan can clear up.
    needs_scan: bool,
    may_have_unused_objects: bool,
}

impl Table {
    pub(super) fn open(options: KernelRoutes) -> io::Result<Self> {
        Ok(Self {
            writer: Writer::open(options.table)?,
            ledger: Ledger::default(),
            groups: Groups::new(&options),
            sweep: Sweep::default(),
            retries: Sweep::default(),
            former_refusals: BTreeMap::new(),
            is_adopting: true,
            coverage: Coverage::default(),
            last_found: None,
            needs_scan: false,
            may_have_unused_objects: false,
            options,
        })
    }

    pub(super) fn options(&self) -> &KernelRoutes {
        &self.options
    }

    /// Takes options that keep the table, the protocol and the metric.
    pub(super) fn set_options(&mut self, options: KernelRoutes) {
        self.options = options;
        self.recheck();
    }

    pub(super) fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub(super) fn writer(&mut self) -> &mut Writer {
        &mut self.writer
    }

    pub(super) fn owns(&self, route: &Route) -> bool {
        (route.table, route.protocol) == (self.options.table, self.options.protocol)
    }

    /// What we have installed in the place of `route`.
    pub(super) fn in_place_of(&self, route: &Route) -> Option<Arc<Forwarding>> {
        let is_our_place = (route.table, route.metric) == (self.options.table, self.options.metric);
        self.ledger.get(route.prefix).filter(|_| is_our_place)?.installed
    }

    pub(super) fn is_busy(&self) -> bool {
        self.sweep.is_running() || self.retries.is_running()
    }

    pub(super) fn take_need_of_scan(&mut self) -> bool {
        std::mem::take(&mut self.needs_scan)
    }

    /// Whether [`Self::collect`] may have new work.
    pub(super) fn take_unused_objects(&mut self) -> bool {
        self.ledger.take_freed() | std::mem::take(&mut self.may_have_unused_objects)
    }

    /// Takes the speaker's word on one prefix.
    pub(super) fn set(&mut self, prefix: IpNet, placement: Placement, view: &mut View<'_>) {
        self.make_room(prefix, view);
        self.remember_refusal(prefix);
        self.ledger.want(prefix, placement);
        self.sync(prefix, view);
    }

    /// Forgets what the speaker wants. The routes stay until [`Self::end_adoption`].
    pub(super) fn begin_adoption(&mut self) {
        self.ledger.want_nothing();
        self.is_adopting = true;
    }

    pub(super) fn end_adoption(&mut self) {
        self.is_adopting = false;
        self.sweep.request();
    }

    /// Takes a route of ours that a scan found.
    pub(super) fn found(&mut self, route: Route, view: &mut View<'_>) {
        self.make_room(route.prefix, view);
        let entry = self.ledger.get(route.prefix);
        if route.metric != self.options.metric || entry.is_none() && !self.is_adopting {
            return self.writer.queue(Operation::Delete, deletion(route));
        }
        if let Some(last) = self.last_found.replace(route.clone())
            && last.prefix == route.prefix
            && last != route
        {
            // Someone has added a second route of our protocol. The kernel may take either for
            // the one that we name.
            self.needs_scan = true;
            return self.writer.queue(Operation::Delete, deletion(route));
        }
        let mut entry = entry.unwrap_or_default();
        // What we wrote during this scan is newer than what the scan says.
        if entry.seen == view.epoch {
            return;
        }
        if entry.installed.as_deref() != Some(&route.forwarding) {
            entry.may_be_shared = route.is_ipv6() && route.forwarding.hops().len() > 1;
            entry.installed = Some(self.ledger.share(route.forwarding));
        }
        self.ledger.put(route.prefix, Entry { seen: view.epoch, was_in_the_way: false, ..entry });
    }

    pub(super) fn end_scan(&mut self, coverage: Coverage) {
        (self.coverage, self.last_found) = (coverage, None);
        self.may_have_unused_objects = true;
        self.recheck();
    }

    /// Looks at every route again.
    pub(super) fn recheck(&mut self) {
        self.groups.forget_refusals();
        self.sweep.request();
    }

    /// Tries again the routes that the kernel has refused.
    pub(super) fn retry(&mut self) {
        self.groups.forget_refusals();
        self.retries.request();
    }

    /// Follows what the kernel or another program has done to the nexthop objects.
    pub(super) fn objects_changed(&mut self, view: &View<'_>) {
        self.may_have_unused_objects = true;
        if self.groups.adopt(view.objects) {
            self.recheck();
        }
    }

    pub(super) fn turn(&mut self, view: &mut View<'_>) {
        let mut prefixes = self.ledger.next(&mut self.sweep, ROUTES_PER_TURN);
        prefixes.extend(self.ledger.next_refused(&mut self.retries, ROUTES_PER_TURN));
        for prefix in prefixes {
            self.revisit(prefix, view);
        }
        self.flush(view);
    }

    /// Looks at a prefix again, though the speaker has said nothing new about it.
    pub(super) fn revisit(&mut self, prefix: IpNet, view: &mut View<'_>) {
        let is_named = |entry: Entry| entry.state != State::Unwanted;
        if !self.is_adopting || self.ledger.get(prefix).is_some_and(is_named) {
            self.make_room(prefix, view);
            self.remember_refusal(prefix);
            self.sync(prefix, view);
        }
    }

    /// Deletes up to `limit` of our nexthop objects that no route uses, and says whether it found
    /// any. A group's members become unused only when the group has gone.
    pub(super) fn collect(&mut self, limit: usize, view: &mut View<'_>) -> bool {
        self.flush(view);
        let is_used = |id| self.ledger.uses(id);
        self.groups.collect(limit, is_used, view.objects, &mut self.writer, view.complaints) > 0
    }

    /// Removes all our routes and objects at once.
    pub(super) fn clear(&mut self, view: &mut View<'_>) {
        self.remove_routes(view);
        while self.collect(usize::MAX, view) {}
    }

    pub(super) fn remove_routes(&mut self, view: &mut View<'_>) {
        self.flush(view);
        self.begin_adoption();
        self.end_adoption();
        while self.is_busy() {
            self.turn(view);
        }
    }

    pub(super) fn flush(&mut self, view: &mut View<'_>) {
        // A failure may queue a deletion, whose own failure queues nothing.
        for _ in 0..2 {
            match self.writer.flush() {
                Ok(failures) => failures.into_iter().for_each(|it| self.note_failure(it, view)),
                Err(error) => {
                    self.needs_scan = true;
                    view.complaints.add(|| format!("cannot tell which were written: {error}"));
                }
            }
        }
        self.former_refusals.clear();
    }

    fn remember_refusal(&mut self, prefix: IpNet) {
        self.former_refusals.extend(self.ledger.refusal(prefix).map(|it| (prefix, it.to_owned())));
    }

    /// Nothing may be queued for `prefix`.
    fn sync(&mut self, prefix: IpNet, view: &mut View<'_>) {
        let Some(mut entry) = self.ledger.get(prefix) else { return };
        let KernelRoutes { table, metric, .. } = self.options;
        if self.coverage.proves_gone(table, prefix, entry.seen) {
            entry.installed = None;
        }
        let new = match entry.wanted.clone() {
            None => None,
            Some(_) if view.foreign.occupies(prefix, table, metric) => {
                if entry.state != State::Occupied {
                    view.complaints.add(|| {
                        format!("{prefix} is left to another protocol's route with the same metric")
                    });
                }
                (entry.state, entry.was_in_the_way) = (State::Occupied, false);
                None
            }
            Some(way) => {
                let Some(forwarding) = self.forwarding(prefix, &way, &mut entry, view) else {
                    return self.ledger.put(prefix, Entry { state: State::Pending, ..entry });
                };
                entry.state = State::Installed;
                Some(self.ledger.share(forwarding))
            }
        };
        if entry.installed != new {
            // A replacement would displace a route that we do not know of.
            let may_replace = view.is_current && !entry.may_be_shared;
            self.write(prefix, entry.installed.take(), new.as_deref(), may_replace);
            (entry.installed, entry.seen, entry.may_be_shared) = (new, view.epoch, false);
        }
        self.ledger.put(prefix, entry);
    }

    /// A way in the kernel's terms. `None` if none of its interfaces is up.
    fn forwarding(
        &mut self,
        prefix: IpNet,
        way: &Way,
        entry: &mut Entry,
        view: &mut View<'_>,
    ) -> Option<Forwarding> {
        let hops = match way {
            Way::Discard(discard) => return Some(Target::Discard(*discard).into()),
            Way::Legs(legs) => hops(legs, view.interfaces),
            _ => return None,
        };
        let found = entry.installed.as_ref().map_or(&[][..], |installed| installed.hops());
        entry.may_be_shared &= !found.iter().all(|hop| hops.contains(hop));
        let group = match hops.len() {
            0 => return None,
            1 => None,
            _ => entry.object().filter(|&id| self.groups.holds(id, &hops)).or_else(|| {
                self.groups.get(&hops, view.objects, &mut self.writer, view.complaints)
            }),
        };
        // A group that was made only in part leaves its members behind.
        self.may_have_unused_objects |= group.is_none() && hops.len() > 1;
        let mut sources = self.options.source.iter().copied();
        let source = sources.find(|source| source.is_ipv6() == prefix.addr().is_ipv6());
        Some(Forwarding {
            target: group.map_or(Target::Hops(hops), Target::Object),
            source: source.filter(|&source| view.interfaces.has_address(source)),
        })
    }

    fn write(
        &mut self,
        prefix: IpNet,
        old: Option<Arc<Forwarding>>,
        new: Option<&Forwarding>,
        may_replace: bool,
    ) {
        let operation = match old {
            Some(old) if may_replace && new.is_some() => Operation::Replace(old),
            Some(old) => {
                self.delete(prefix, &old);
                Operation::Add
            }
            None => Operation::Add,
        };
        if let Some(new) = new {
            self.writer.queue(operation, Route::ours(&self.options, prefix, new.clone()));
        }
    }

    fn delete(&mut self, prefix: IpNet, installed: &Forwarding) {
        // Unless its hops are named, IPv6 also removes those that others have added to the route.
        let target = match installed.hops() {
            hops @ [_, ..] if prefix.addr().is_ipv6() => Target::Hops(hops.into()),
            _ => Target::Other,
        };
        self.writer.queue(Operation::Delete, Route::ours(&self.options, prefix, target.into()));
    }

    fn make_room(&mut self, prefix: IpNet, view: &mut View<'_>) {
        if self.writer.must_flush(prefix) {
            self.flush(view);
        }
    }

    fn note_failure(&mut self, failure: Failure, view: &mut View<'_>) {
        let Failure { operation, prefix, error } = failure;
        if operation == Operation::Delete {
            return view.complaints.add_lasting(format!("cannot remove {prefix}: {error}"));
        }
        let reason = error.to_string();
        if self.former_refusals.get(&prefix) != Some(&reason) {
            view.complaints.add(|| format!("cannot install {prefix}: {reason}"));
        }
        if let Some(mut entry) = self.ledger.get(prefix).filter(|entry| entry.wanted.is_some()) {
            // What is in the way may be a route that a scan missed. One more scan tells.
            self.needs_scan |= error.kind() == io::ErrorKind::AlreadyExists
                && !std::mem::replace(&mut entry.was_in_the_way, true);
            self.ledger.refuse(prefix, entry, reason);
        }
        if let Operation::Replace(old) = operation {
            // No route is better than the old one, which points where BGP no longer does.
            self.delete(prefix, &old);
        }
    }
}

/// The legs whose interfaces are up, by the numbers that those have now.
fn hops(legs: &[Leg], interfaces: &Interfaces) -> Vec<Hop> {
    let hop = |leg: &Leg| {
        let interface =
            interfaces.index(&leg.interface).filter(|&index| interfaces.is_up(index))?;
        Some(Hop { interface, gateway: leg.gateway, onlink: leg.onlink })
    };
    let mut hops: Vec<_> = legs.iter().filter_map(hop).collect();
    hops.sort_unstable();
    hops.dedup_by_key(|hop| (hop.interface, hop.gateway));
    hops
}

/// What names a route that a scan found, in order to delete it. Its type may be one that we do
/// not tell from another, and its object may be gone. IPv4 matches several hops only in the order
/// in which they were added, which we do not keep.
fn deletion(mut route: Route) -> Route {
    let hops = route.forwarding.hops().len();
    if hops == 0 || hops > 1 && !route.is_ipv6() {
        route.forwarding = Target::Other.into();
    }
    route
}
