//! The kernel's routing table: reading it to resolve next hops, and writing our best paths to it.
//!
//! Notifications keep our copy current. The kernel sends none when it drops IPv4 routes with their
//! interface, and may lose some in a burst, so then a *scan* reads the whole table again. Scans
//! and writes take a slice of each turn, and go on side by side.

mod foreign;
mod groups;
mod installer;
mod route;
mod sweep;
mod table;
mod tracker;
mod writer;

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use bgp_fsm::Time;
use mio::{Registry, Token};
use netlink_packet_core::NLM_F_REPLACE;
use netlink_packet_route::route::RouteHeader;

use self::foreign::{Foreign, MAIN_TABLE};
use self::installer::Installer;
use self::route::Route;
use self::tracker::Tracker;
use self::writer::Writer;
use super::interfaces::{Change, Interfaces};
use super::netlink::Netlink;
use crate::engine::Engine;
use crate::{KernelRoutes, Stop};

const NOTIFICATIONS_PER_TURN: usize = 256;
/// The rest after a scan is this, or four times what the scan took.
const SCAN_PAUSE: Duration = Duration::from_secs(1);

/// The number of a scan. What a scan finds is stamped with it, and the rest is gone.
type Epoch = u32;

/// What it takes to resolve a next hop.
#[derive(Clone, Copy)]
struct View<'a> {
    foreign: &'a Foreign,
    interfaces: &'a Interfaces,
}

pub(super) struct Routing {
    notifications: Netlink,
    has_notifications: bool,
    foreign: Foreign,
    tracker: Tracker,
    wanted: Option<KernelRoutes>,
    installer: Option<Installer>,
    /// The running scan, and when it began.
    scan: Option<(Netlink, Time)>,
    epoch: Epoch,
    needs_scan: bool,
    next_scan: Time,
    /// The running scan has reached the IPv6 routes, which come last.
    is_in_ipv6: bool,
    /// We disturbed the last scan's IPv6 part, so our writes wait during that of the next.
    is_repeat: bool,
    /// A scan has ended since the installer was made, so we know what is there.
    is_informed: bool,
    /// False before the first turn, so that a speaker that fails to start removes nothing.
    cleans_up: bool,
}

impl Routing {
    pub(super) fn check(options: &KernelRoutes) -> io::Result<()> {
        // To the kernel a 0 means "any" or "the default", and protocols up to 4 are its own.
        let fault = match *options {
            KernelRoutes { table: 0 | 255, .. } => "tables 0 and 255 are reserved",
            KernelRoutes { protocol: ..=4, .. } => "the protocol number must be 5 or more",
            KernelRoutes { metric: 0, .. } => "the metric must be 1 or more",
            KernelRoutes { max_paths: 0 | 65.., .. } => "a route has 1 to 64 paths",
            _ => return Writer::check_privilege(),
        };
        Err(io::Error::other(fault))
    }

    pub(super) fn open(registry: &Registry, token: Token) -> io::Result<Self> {
        let groups = [libc::RTNLGRP_IPV4_ROUTE, libc::RTNLGRP_IPV6_ROUTE];
        Ok(Self {
            notifications: Netlink::subscribe(&groups, registry, token)?,
            has_notifications: false,
            foreign: Foreign::default(),
            tracker: Tracker::default(),
            wanted: None,
            installer: None,
            scan: None,
            epoch: 0,
            needs_scan: true,
            next_scan: Time::ZERO,
            is_in_ipv6: false,
            is_repeat: false,
            is_informed: false,
            cleans_up: false,
        })
    }

    pub(super) fn configure(&mut self, options: Option<&KernelRoutes>, engine: &mut Engine) {
        self.wanted = options.cloned();
        if let Some(installer) = &mut self.installer {
            installer.configure(options, engine);
        }
    }

    pub(super) fn track(&mut self, address: IpAddr, wanted: bool) {
        self.tracker.track(address, wanted);
    }

    pub(super) fn ready(&mut self) {
        self.has_notifications = true;
    }

    pub(super) fn interfaces_changed(&mut self, change: Change) {
        self.needs_scan |= change == Change::Loss;
        self.recheck();
    }

    pub(super) fn turn(&mut self, interfaces: &Interfaces, engine: &mut Engine) {
        self.cleans_up = true;
        let now = engine.now();
        if let Err(error) = self.renew_installer(now).and_then(|()| self.advance_scan(now)) {
            engine.notice(format!("cannot read the kernel's routes, and will try again: {error}"));
            (self.scan, self.needs_scan, self.next_scan) = (None, true, now + 10 * SCAN_PAUSE);
        }
        self.read_notifications(interfaces);
        // A route of ours is replaced only once we know that nobody has taken its place.
        if !self.is_informed || self.has_notifications {
            return;
        }
        let view = View { foreign: &self.foreign, interfaces };
        let has_answered = self.tracker.turn(view, engine);
        if let Some(installer) = &mut self.installer {
            if has_answered {
                installer.await_decision(now);
            }
            if !(self.is_repeat && self.is_in_ipv6 && self.scan.is_some()) {
                installer.turn(view, engine);
            }
            self.needs_scan |= std::mem::take(&mut installer.table.is_unsure);
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        let is_finished = self.installer.as_ref().is_some_and(Installer::is_finished);
        let is_busy = self.has_notifications || self.scan.is_some() || is_finished;
        let deadlines = [
            (is_busy || self.is_informed && self.tracker.is_busy()).then_some(Time::ZERO),
            self.needs_scan.then_some(self.next_scan),
            self.installer.as_ref().filter(|_| self.is_informed).and_then(Installer::deadline),
        ];
        deadlines.into_iter().flatten().min()
    }

    /// The routes go when this is dropped, so that they do not hold up the peers' Cease.
    pub(super) fn stop(&mut self, stop: Stop) {
        self.cleans_up &= stop != Stop::Restart;
    }

    /// Which routes are ours depends on the installer, so a new one starts from a fresh scan.
    fn renew_installer(&mut self, now: Time) -> io::Result<()> {
        if self.installer.take_if(|installer| installer.is_finished()).is_some() {
            (self.scan, self.needs_scan, self.next_scan) = (None, true, now);
        }
        if let (None, Some(options)) = (&self.installer, &self.wanted)
            && (self.is_informed || self.next_scan <= now)
        {
            self.is_informed = false;
            let installer = Installer::open(options.clone())?;
            self.notifications.ignore_echoes_of(&installer.table.writer.netlink)?;
            self.installer = Some(installer);
            (self.scan, self.needs_scan, self.next_scan) = (None, true, now);
        }
        Ok(())
    }

    fn advance_scan(&mut self, now: Time) -> io::Result<()> {
        if self.scan.is_none() && self.needs_scan && self.next_scan <= now {
            let netlink = Netlink::open()?;
            netlink.start_dump(libc::RTM_GETROUTE, &RouteHeader::default())?;
            (self.scan, self.needs_scan) = (Some((netlink, now)), false);
            (self.epoch, self.is_in_ipv6) = (self.epoch + 1, false);
            self.installer.iter_mut().for_each(|installer| installer.table.begin_scan(self.epoch));
        }
        let Some((netlink, began)) = &mut self.scan else { return Ok(()) };
        let (mut routes, began) = (Vec::new(), *began);
        let is_done = netlink.read_dump(|message| routes.extend(Route::parse(message.payload)))?;
        for route in routes {
            if route.prefix.addr().is_ipv6() && !std::mem::replace(&mut self.is_in_ipv6, true) {
                self.installer.iter_mut().for_each(|it| it.table.disturbed_ipv6 = false);
            }
            if let Some(installer) = self.installer.as_mut().filter(|it| it.table.owns(&route)) {
                installer.table.found(route);
            } else if self.is_followed(&route) {
                self.foreign.add(&route, self.epoch);
            }
        }
        if is_done {
            let missed_ipv6 = self.installer.as_ref().is_some_and(|it| it.table.disturbed_ipv6);
            self.needs_scan |= missed_ipv6;
            self.is_repeat = missed_ipv6;
            self.foreign.expire(self.epoch, |prefix| missed_ipv6 && prefix.addr().is_ipv6());
            self.installer.iter_mut().for_each(|installer| installer.table.end_scan());
            (self.scan, self.is_informed) = (None, true);
            self.next_scan = now + SCAN_PAUSE.max(4 * now.saturating_duration_since(began));
            self.recheck();
        }
        Ok(())
    }

    fn read_notifications(&mut self, interfaces: &Interfaces) {
        let mut changes = Vec::new();
        for _ in 0..NOTIFICATIONS_PER_TURN {
            if !self.has_notifications {
                break;
            }
            match self.notifications.receive() {
                Ok(Some(messages)) => changes.extend(messages.filter_map(|message| {
                    Some((message.kind, message.flags, Route::parse(message.payload)?))
                })),
                Ok(None) => self.has_notifications = false,
                Err(_) => self.needs_scan = true,
            }
        }
        for (kind, flags, route) in changes {
            self.apply(kind, flags, &route, interfaces);
        }
    }

    fn apply(&mut self, kind: u16, flags: u16, route: &Route, interfaces: &Interfaces) {
        if self.installer.as_ref().is_some_and(|installer| installer.table.owns(route)) {
            // We do not hear our own writes, so someone else has changed a route of ours.
            self.needs_scan = true;
            return;
        }
        if !self.is_followed(route) {
            return;
        }
        let replaces = flags & NLM_F_REPLACE != 0;
        if kind == libc::RTM_DELROUTE {
            self.foreign.remove(route);
        } else {
            if replaces {
                self.foreign.displace(route);
            }
            self.foreign.add(route, self.epoch);
        }
        // The running scan may still bring the route as it was.
        self.needs_scan |= self.scan.is_some() && (replaces || kind == libc::RTM_DELROUTE);
        self.recheck();
        if let Some(installer) = self.installer.as_mut().filter(|_| self.is_informed) {
            installer.table.revisit(route.prefix, View { foreign: &self.foreign, interfaces });
        }
    }

    fn is_followed(&self, route: &Route) -> bool {
        let ours = self.installer.as_ref().map(|installer| installer.table.options.table);
        route.table == MAIN_TABLE || Some(route.table) == ours
    }

    fn recheck(&mut self) {
        self.tracker.recheck();
        self.installer.iter_mut().for_each(|installer| installer.table.recheck());
    }
}

impl Drop for Routing {
    fn drop(&mut self) {
        if !self.cleans_up || self.installer.is_none() {
            return;
        }
        // The first scan may have yet to find what an earlier run left.
        while !self.is_informed && self.scan.is_some() && self.advance_scan(Time::ZERO).is_ok() {}
        self.installer.iter_mut().for_each(|installer| installer.table.clear());
    }
}
