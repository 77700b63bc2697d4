//! The kernel's routing table. The [`Reader`] mirrors it into the speaker, which resolves next hops
//! and decides what to forward by, and the [`Installer`] writes the differences out. Both take a
//! slice of each turn, and go on side by side.

mod complaints;
mod coverage;
mod foreign;
mod groups;
mod installer;
mod ledger;
mod mirror;
mod notifications;
mod object;
mod objects;
mod reader;
mod route;
mod scan;
mod sweep;
mod table;
mod writer;

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use bgp_fsm::Time;
use bgp_rib::Command;
use ipnet::IpNet;
use mio::{Registry, Token};

use self::complaints::Complaints;
use self::foreign::Foreign;
use self::installer::Installer;
use self::objects::Objects;
use self::reader::Reader;
use self::writer::Writer;
use super::interfaces::{Change, Interfaces};
use crate::engine::Engine;
use crate::{KernelCounts, KernelRoute, KernelRoutes, Stop};

/// The wait after the installer could not get its socket.
const REOPEN_DELAY: Duration = Duration::from_secs(10);

/// The number of a scan.
type Epoch = u32;

/// What a write to the kernel must take into account.
struct View<'a> {
    foreign: &'a Foreign,
    objects: &'a mut Objects,
    interfaces: &'a Interfaces,
    complaints: &'a mut Complaints,
    /// The scan that runs or ran last.
    epoch: Epoch,
    /// No notification is lost or unread, so `foreign` lacks no route.
    is_current: bool,
}

pub(super) struct Routing {
    reader: Reader,
    wanted: Option<KernelRoutes>,
    installer: Option<Installer>,
    open_at: Time,
    /// The last scan whose IPv6 part our own deletions disturbed. Our writes wait during that part
    /// of the next, or a busy speaker would never see a whole scan.
    disturbed: Option<Epoch>,
    /// The refusals that earlier installers met.
    former_refusals: u64,
    /// False before the first turn, so that a speaker that fails to start removes nothing.
    cleans_up: bool,
}

impl Routing {
    pub(super) fn check(options: &KernelRoutes) -> io::Result<()> {
        let count = |is_ipv6| options.source.iter().filter(|it| it.is_ipv6() == is_ipv6).count();
        let is_unfit = |source: &&IpAddr| {
            let is_link_local = matches!(source, IpAddr::V6(it) if it.is_unicast_link_local());
            source.is_unspecified() || source.is_multicast() || is_link_local
        };
        if let Some(source) = options.source.iter().find(is_unfit) {
            return Err(io::Error::other(format!(
                "{source} cannot be their source; name a unicast address that is not link-local"
            )));
        }
        // To the kernel a 0 means "any" or "the default", and protocols up to 4 are its own.
        let fault = match *options {
            KernelRoutes { table: 0 | 255, .. } => "tables 0 and 255 are reserved",
            KernelRoutes { protocol: ..=4, .. } => "the protocol number must be 5 or more",
            KernelRoutes { metric: 0, .. } => "the metric must be 1 or more",
            KernelRoutes { max_paths: 0 | 65.., .. } => "a route has 1 to 64 paths",
            _ if count(false) > 1 || count(true) > 1 => {
                "name at most one source address for IPv4 and one for IPv6"
            }
            _ => return Writer::check_privilege(),
        };
        Err(io::Error::other(fault))
    }

    pub(super) fn open(registry: &Registry, token: Token, engine: &mut Engine) -> io::Result<Self> {
        let reader = Reader::open(registry, token)?;
        // From now on the speaker resolves next hops itself, instead of asking about each.
        super::tell(engine, Command::UpdateHost(Vec::new()));
        Ok(Self {
            reader,
            wanted: None,
            installer: None,
            open_at: Time::ZERO,
            disturbed: None,
            former_refusals: 0,
            cleans_up: false,
        })
    }

    pub(super) fn configure(&mut self, options: Option<&KernelRoutes>, engine: &mut Engine) {
        self.wanted = options.cloned();
        if let Some(installer) = &mut self.installer {
            installer.configure(options, engine);
        }
    }

    pub(super) fn ready(&mut self) {
        self.reader.ready();
    }

    pub(super) fn interfaces_changed(&mut self, change: Change) {
        self.reader.interfaces_changed(change);
        if let Some(installer) = &mut self.installer {
            installer.table.recheck();
        }
    }

    pub(super) fn turn(&mut self, interfaces: &Interfaces, engine: &mut Engine) {
        self.cleans_up = true;
        let now = engine.now();
        if let Err(error) = self.renew_installer(now, interfaces) {
            engine.notice(format!("cannot write the kernel's routes, and will try again: {error}"));
            self.open_at = now + REOPEN_DELAY;
        }
        // What the event loop saw may be long ago, and a write must not displace a route that
        // another program has put in our place since.
        if self.installer.is_some() {
            self.reader.ready();
        }
        let table = self.installer.as_mut().map(|installer| &mut installer.table);
        let has_news = self.reader.read(now, interfaces, table);
        self.reader.tell(interfaces, engine);
        if let Some(installer) = &mut self.installer {
            if has_news {
                installer.retry_soon(now);
            }
            let scanner = self.reader.scanner();
            let (epoch, is_in_ipv6) = (scanner.epoch(), scanner.is_in_ipv6());
            let waits = is_in_ipv6 && self.disturbed.is_some_and(|last| last + 1 == epoch);
            if self.reader.is_informed() && !waits {
                installer.turn(&mut self.reader.view(interfaces), engine);
            }
            installer.table.flush(&mut self.reader.view(interfaces));
            let scanner = self.reader.scanner();
            for (is_ipv6, has_deleted) in
                [false, true].into_iter().zip(installer.table.writer().take_deletions())
            {
                if has_deleted {
                    scanner.disturb(is_ipv6);
                    self.disturbed = (is_ipv6 && is_in_ipv6).then_some(epoch).or(self.disturbed);
                }
            }
            if installer.table.take_need_of_scan() {
                scanner.request();
            }
        }
        self.reader.log(engine);
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        let installer = match &self.installer {
            Some(installer) => installer.deadline().filter(|_| self.reader.is_informed()),
            None => self.wanted.as_ref().map(|_| self.open_at),
        };
        installer.into_iter().chain(self.reader.deadline()).min()
    }

    pub(super) fn routes(&self, after: Option<IpNet>, limit: usize) -> Vec<KernelRoute> {
        self.installer.as_ref().map_or_else(Vec::new, |it| it.table.ledger().list(after, limit))
    }

    pub(super) fn counts(&self) -> Option<KernelCounts> {
        let counts = self.installer.as_ref().map(|installer| installer.table.ledger().counts());
        let mut counts = counts.unwrap_or_default();
        counts.refusals += self.former_refusals;
        self.wanted.is_some().then_some(counts)
    }

    /// The routes go when this is dropped, so that they do not hold up the peers' Cease.
    pub(super) fn stop(&mut self, stop: Stop) {
        self.cleans_up &= stop != Stop::Restart;
    }

    fn renew_installer(&mut self, now: Time, interfaces: &Interfaces) -> io::Result<()> {
        let is_informed = self.reader.is_informed();
        if let Some(mut old) = self.installer.take_if(|it| is_informed && it.is_finished()) {
            old.table.clear(&mut self.reader.view(interfaces));
            self.former_refusals += old.table.ledger().counts().refusals;
            self.reader.start_over(None)?;
        }
        if let (None, Some(options)) = (&self.installer, &self.wanted)
            && self.open_at <= now
        {
            let mut installer = Installer::open(options.clone())?;
            self.reader.start_over(Some(&mut installer.table))?;
            self.installer = Some(installer);
        }
        Ok(())
    }
}

impl Drop for Routing {
    fn drop(&mut self) {
        let Some(installer) = self.installer.as_mut().filter(|_| self.cleans_up) else { return };
        let (table, interfaces) = (&mut installer.table, &Interfaces::default());
        table.remove_routes(&mut self.reader.view(interfaces));
        // A last scan finds the routes of an earlier run, if we stop during our first scan, and
        // shows which of our objects other routes use. It is short, now that our routes are gone.
        table.begin_adoption();
        self.reader.scanner().restart();
        loop {
            self.reader.read(Time::ZERO, interfaces, Some(table));
            if !self.reader.scanner().is_running() {
                break;
            }
        }
        table.clear(&mut self.reader.view(interfaces));
    }
}
