//! The life of our kernel routes: fed by the speaker, moved at a reload, removed at the end.

use std::collections::BTreeSet;
use std::io;
use std::net::IpAddr;
use std::time::Duration;

use bgp_fsm::Time;
use bgp_rib::{FeedId, FeedItem, FeedOptions};

use super::View;
use super::table::{ROUTES_PER_TURN, Table};
use crate::KernelRoutes;
use crate::engine::Engine;

/// A refused route is tried again this often, and sooner if the host's routes change.
const RETRY_INTERVAL: Duration = Duration::from_secs(30);
const RETRY_AFTER_A_CHANGE: Duration = Duration::from_millis(250);
/// Looking for unused nexthop objects takes a walk over all objects, so a few are awaited.
const COLLECTION_DELAY: Duration = Duration::from_millis(250);
/// The kernel may wait for all processors when it deletes an object.
const OBJECTS_PER_TURN: usize = 8;

pub(super) struct Installer {
    pub(super) table: Table,
    /// `None` before the first turn, and while the routes are being removed.
    feed: Option<FeedId>,
    feed_has_more: bool,
    is_retiring: bool,
    retry_at: Option<Time>,
    collect_at: Option<Time>,
    /// The preferred source addresses that the host lacks, as the log has said.
    absent_sources: BTreeSet<IpAddr>,
}

impl Installer {
    pub(super) fn open(options: KernelRoutes) -> io::Result<Self> {
        Ok(Self {
            table: Table::open(options)?,
            feed: None,
            feed_has_more: true,
            is_retiring: false,
            retry_at: None,
            collect_at: None,
            absent_sources: BTreeSet::new(),
        })
    }

    /// Takes new options. Routes that they would put elsewhere are removed first.
    pub(super) fn configure(&mut self, new: Option<&KernelRoutes>, engine: &mut Engine) {
        let old = self.table.options();
        if self.is_retiring || new == Some(old) {
            return;
        }
        let same_place = new.filter(|new| {
            (new.table, new.protocol, new.metric) == (old.table, old.protocol, old.metric)
        });
        if same_place.is_none_or(|new| new.max_paths != old.max_paths) {
            if let Some(feed) = self.feed.take() {
                engine.close_feed(feed);
            }
            self.table.begin_adoption();
            self.feed_has_more = true;
        }
        match same_place {
            Some(new) => self.table.set_options(new.clone()),
            None => {
                self.is_retiring = true;
                self.table.end_adoption();
            }
        }
    }

    /// Whether it has been replaced, and has removed its last route.
    pub(super) fn is_finished(&self) -> bool {
        self.is_retiring && self.table.ledger().is_empty()
    }

    /// The host's routes have changed, so the kernel may now take what it has refused.
    pub(super) fn retry_soon(&mut self, now: Time) {
        self.retry_at = self.retry_at.map(|at| at.min(now + RETRY_AFTER_A_CHANGE));
    }

    pub(super) fn turn(&mut self, view: &mut View<'_>, engine: &mut Engine) {
        let now = engine.now();
        self.report_sources(view, engine);
        self.read_feed(view, engine);
        if self.retry_at.take_if(|at| *at <= now).is_some() {
            self.table.retry();
        }
        self.table.turn(view);
        if self.table.ledger().counts().refused > 0 {
            self.retry_at.get_or_insert(now + RETRY_INTERVAL);
        }
        if self.collect_at.is_some_and(|at| at <= now)
            && !self.table.collect(OBJECTS_PER_TURN, view)
        {
            self.collect_at = None;
        }
        if self.table.take_unused_objects() {
            self.collect_at.get_or_insert(now + COLLECTION_DELAY);
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        let is_busy = self.feed_has_more || self.table.is_busy() || self.is_finished();
        [is_busy.then_some(Time::ZERO), self.retry_at, self.collect_at].into_iter().flatten().min()
    }

    fn report_sources(&mut self, view: &View<'_>, engine: &mut Engine) {
        let sources = &self.table.options().source;
        self.absent_sources.retain(|source| sources.contains(source));
        for &source in sources {
            if !view.interfaces.has_address(source) {
                if self.absent_sources.insert(source) {
                    engine.notice(format!(
                        "kernel routes: the host lacks the address {source}, so routes have no preferred source until it appears"
                    ));
                }
            } else if self.absent_sources.remove(&source) {
                engine.notice(format!("kernel routes: {source} is now their preferred source"));
            }
        }
    }

    fn read_feed(&mut self, view: &mut View<'_>, engine: &mut Engine) {
        if self.feed.is_none() && !self.is_retiring {
            let mut options = FeedOptions::default();
            (options.snapshot, options.resolved) = (true, true);
            options.forwarding = Some(self.table.options().max_paths);
            match engine.open_feed(options) {
                Ok(feed) => self.feed = Some(feed),
                Err(error) => view.complaints.add_lasting(error.to_string()),
            }
        }
        self.feed_has_more = false;
        let Some(feed) = self.feed else { return };
        for _ in 0..ROUTES_PER_TURN {
            match engine.poll_feed(feed) {
                Some(FeedItem::Host { prefix, placement, .. }) => {
                    self.table.set(prefix, placement, view);
                }
                Some(FeedItem::SnapshotEnd) => self.table.end_adoption(),
                Some(_) => {}
                None => return,
            }
        }
        self.feed_has_more = true;
    }
}
