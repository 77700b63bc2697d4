//! Keeping our copies of the kernel's routes and nexthop objects current.
//!
//! Notifications do most of it. But the kernel sends none when it drops routes or objects with
//! their interface, address or object, and it loses some in a burst. Then a *scan* lists everything
//! again. Each route that a scan finds is stamped with the scan's number, and the rest is gone.

use std::io;

use bgp_fsm::Time;
use mio::{Registry, Token};
use netlink_packet_core::NLM_F_REPLACE;

use super::View;
use super::complaints::Complaints;
use super::foreign::{Foreign, Outcome};
use super::mirror::Mirror;
use super::notifications::{Notification, Notifications};
use super::objects::Objects;
use super::route::{MAIN_TABLE, Route, Target};
use super::scan::Scanner;
use super::table::Table;
use crate::engine::Engine;
use crate::host::interfaces::{Change, Interfaces};
use crate::host::netlink::LISTING_TRIES;

pub(super) struct Reader {
    notifications: Notifications,
    scanner: Scanner,
    foreign: Foreign,
    objects: Objects,
    mirror: Mirror,
    complaints: Complaints,
    /// How many more scans that may have missed routes we sit out before we act on the copies.
    scans_awaited: usize,
    /// Notifications were lost, and the first scan that can make up for them has this number.
    lost_until: Option<super::Epoch>,
    /// The kernel may have dropped objects without a word.
    objects_are_stale: bool,
}

impl Reader {
    pub(super) fn open(registry: &Registry, token: Token) -> io::Result<Self> {
        Ok(Self {
            notifications: Notifications::open(registry, token)?,
            scanner: Scanner::new(),
            foreign: Foreign::default(),
            objects: Objects::default(),
            mirror: Mirror::default(),
            complaints: Complaints::default(),
            scans_awaited: LISTING_TRIES,
            lost_until: None,
            objects_are_stale: false,
        })
    }

    /// Which routes are ours depends on the table, so a change of it starts from a fresh scan.
    pub(super) fn start_over(&mut self, table: Option<&mut Table>) -> io::Result<()> {
        if let Some(table) = table {
            self.notifications.ignore_echoes_of(table.writer().netlink())?;
        }
        self.scanner.restart();
        self.scans_awaited = LISTING_TRIES;
        Ok(())
    }

    pub(super) fn ready(&mut self) {
        self.notifications.ready();
    }

    /// Whether a scan has told us what is there.
    pub(super) fn is_informed(&self) -> bool {
        self.scans_awaited == 0
    }

    pub(super) fn scanner(&mut self) -> &mut Scanner {
        &mut self.scanner
    }

    pub(super) fn view<'a>(&'a mut self, interfaces: &'a Interfaces) -> View<'a> {
        View {
            foreign: &self.foreign,
            objects: &mut self.objects,
            interfaces,
            complaints: &mut self.complaints,
            epoch: self.scanner.epoch(),
            is_current: self.lost_until.is_none() && !self.notifications.is_ready(),
        }
    }

    /// Hops die and come back with their interface, and the kernel says nothing of either.
    pub(super) fn interfaces_changed(&mut self, change: Change) {
        self.scanner.request();
        if change >= Change::Loss {
            self.objects_are_stale = true;
            self.disturb_scan();
        }
        if self.mirror.take_lack_of_names() || change == Change::Renaming {
            self.foreign.mark_all_changed();
            self.objects.mark_all_changed();
        }
    }

    /// Reads a turn's share from the kernel, and says whether any route has changed.
    pub(super) fn read(
        &mut self,
        now: Time,
        interfaces: &Interfaces,
        mut table: Option<&mut Table>,
    ) -> bool {
        let is_due = self.scanner.is_due(now);
        let is_done = self.scanner.is_done();
        // No notification from before a listing may be applied after it, and a scan ends only
        // when we have heard of all that may have disturbed it.
        let news = if is_due || is_done || self.objects_are_stale {
            self.notifications.drain(&mut self.complaints)
        } else {
            self.notifications.read(&mut self.complaints)
        };
        // This part may be older than the news, but the next will not be.
        for route in self.scanner.next_part(&mut self.complaints) {
            self.found(route, interfaces, table.as_deref_mut());
        }
        let has_news = !news.is_empty();
        self.apply(news, interfaces, table.as_deref_mut());
        if is_due && let Err(error) = self.scanner.begin(now) {
            self.complaints.add_lasting(format!("cannot list them, and will try again: {error}"));
        }
        if std::mem::take(&mut self.objects_are_stale) || is_due {
            self.refresh_objects(interfaces, table.as_deref_mut());
        }
        if is_done {
            self.end_scan(now, table);
        }
        has_news
    }

    /// Passes a turn's share of the changes on to the speaker.
    pub(super) fn tell(&mut self, interfaces: &Interfaces, engine: &mut Engine) {
        if self.is_informed() {
            self.mirror.turn(&mut self.foreign, &mut self.objects, interfaces, engine);
        }
    }

    pub(super) fn log(&mut self, engine: &mut Engine) {
        self.complaints.turn(engine);
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        let has_changes =
            self.foreign.has_changes() || self.objects.has_changes() || !self.mirror.is_complete();
        let is_busy = self.notifications.is_ready()
            || self.objects_are_stale
            || self.is_informed() && has_changes;
        [is_busy.then_some(Time::ZERO), self.scanner.deadline(), self.complaints.deadline()]
            .into_iter()
            .flatten()
            .min()
    }

    fn found(&mut self, route: Route, interfaces: &Interfaces, table: Option<&mut Table>) {
        match table {
            Some(table) if table.owns(&route) => table.found(route, &mut self.view(interfaces)),
            table => {
                if let Some(id) = route.forwarding.object() {
                    self.objects.lend(id, self.scanner.epoch());
                }
                if is_followed(&route, table.as_deref()) {
                    self.foreign.found(route, self.scanner.epoch());
                }
            }
        }
    }

    /// Our own routes are looked at only when all the news is in, since a later item may put
    /// another protocol's route in their place.
    fn apply(
        &mut self,
        news: Vec<Notification>,
        interfaces: &Interfaces,
        table: Option<&mut Table>,
    ) {
        let (mut prefixes, mut has_objects) = (Vec::new(), false);
        for notification in news {
            let (route, flags) = match notification {
                Notification::Added(route, flags) => (route, Some(flags)),
                Notification::Deleted(route) => (route, None),
                Notification::Object(id, object) => {
                    if object.is_none() {
                        self.scanner.request();
                        self.disturb_scan();
                    }
                    self.objects.set(id, object);
                    has_objects = true;
                    continue;
                }
                Notification::Lost => {
                    self.lost_until = Some(self.scanner.epoch() + 1);
                    self.scanner.request();
                    self.disturb_scan();
                    continue;
                }
            };
            if is_followed(&route, table.as_deref()) {
                prefixes.push(route.prefix);
            }
            if self.apply_route(route, flags, table.as_deref()) == Outcome::NeedsScan {
                self.scanner.request();
            }
        }
        let Some(table) = table.filter(|_| self.is_informed()) else { return };
        let view = &mut self.view(interfaces);
        if has_objects {
            table.objects_changed(view);
        }
        for prefix in prefixes {
            table.revisit(prefix, view);
        }
    }

    /// `flags` are those of a new route, and `None` for a deleted one.
    fn apply_route(
        &mut self,
        mut route: Route,
        flags: Option<u16>,
        table: Option<&Table>,
    ) -> Outcome {
        let epoch = self.scanner.epoch();
        // We do not hear our own writes, so this is someone else's change to a route of ours.
        let is_ours = table.is_some_and(|table| table.owns(&route));
        let is_followed = is_followed(&route, table);
        if flags.is_none() && (is_ours || is_followed) {
            self.scanner.disturb(route.is_ipv6());
        }
        let ours = table.and_then(|table| table.in_place_of(&route));
        // IPv6 reports a hop that joins our route together with our own hops.
        let may_join = route.is_ipv6() && flags.is_some_and(|flags| flags & NLM_F_REPLACE == 0);
        if may_join && let (Some(ours), Target::Hops(hops)) = (&ours, &mut route.forwarding.target)
        {
            hops.retain(|hop| !ours.hops().contains(hop));
        }
        if let Some(id) = route.forwarding.object().filter(|_| !is_ours) {
            self.objects.lend(id, epoch);
        }
        let outcome = match flags {
            _ if !is_followed => Outcome::Exact,
            Some(flags) => self.foreign.add(route, flags, epoch),
            None => self.foreign.remove(&route),
        };
        if is_ours || ours.is_some() { Outcome::NeedsScan } else { outcome }
    }

    fn refresh_objects(&mut self, interfaces: &Interfaces, table: Option<&mut Table>) {
        let is_whole = self.objects.refresh(&mut self.complaints).unwrap_or_else(|error| {
            let text = format!("cannot list the nexthop objects, and will try again: {error}");
            self.complaints.add_lasting(text);
            false
        });
        if !is_whole {
            self.scanner.repeat();
        }
        if let Some(table) = table {
            table.objects_changed(&self.view(interfaces));
        }
    }

    fn disturb_scan(&mut self) {
        self.scanner.disturb(false);
        self.scanner.disturb(true);
    }

    fn end_scan(&mut self, now: Time, table: Option<&mut Table>) {
        let Some(coverage) = self.scanner.end(now) else { return };
        let outcome = self.foreign.expire(&coverage, |route| is_followed(route, table.as_deref()));
        self.lost_until.take_if(|epoch| *epoch <= coverage.epoch);
        self.scans_awaited = self.scans_awaited.saturating_sub(1);
        if coverage.is_whole() {
            self.objects.expire_loans(coverage.epoch);
            self.scans_awaited = 0;
        }
        if !self.is_informed() {
            self.scanner.request();
        } else if !coverage.is_whole() || outcome == Outcome::NeedsScan {
            self.scanner.repeat();
        }
        if let Some(table) = table {
            table.end_scan(coverage);
        }
    }
}

/// Whether `route` is another protocol's, in the main table or in ours.
fn is_followed(route: &Route, ours: Option<&Table>) -> bool {
    let is_in_ours = ours.is_some_and(|ours| ours.options().table == route.table);
    (is_in_ours || route.table == MAIN_TABLE) && !ours.is_some_and(|ours| ours.owns(route))
}
