//! The life of our kernel routes: fed by the speaker, moved at a reload, removed at the end.

use std::io;
use std::time::Duration;

use bgp_fsm::Time;
use bgp_rib::{FeedId, FeedItem, FeedOptions};

use super::View;
use super::table::{ROUTES_PER_TURN, Table};
use super::writer::Writer;
use crate::KernelRoutes;
use crate::engine::Engine;

const COMPLAINT_INTERVAL: Duration = Duration::from_secs(10);
/// The longest that the feed waits for the speaker to act on a new next hop.
const DECISION_WAIT: Duration = Duration::from_millis(250);

pub(super) struct Installer {
    pub(super) table: Table,
    /// `None` before the first turn, and while the routes are being removed.
    feed: Option<FeedId>,
    feed_has_more: bool,
    is_retiring: bool,
    quiet_until: Time,
    /// The feed waits until then, or until the speaker is idle.
    undecided_until: Option<Time>,
}

impl Installer {
    pub(super) fn open(options: KernelRoutes) -> io::Result<Self> {
        let table = Table::new(options, Writer::open()?);
        Ok(Self {
            table,
            feed: None,
            feed_has_more: true,
            is_retiring: false,
            quiet_until: Time::ZERO,
            undecided_until: None,
        })
    }

    /// Takes new options. Routes that they would put elsewhere are removed first.
    pub(super) fn configure(&mut self, new: Option<&KernelRoutes>, engine: &mut Engine) {
        let old = &self.table.options;
        if self.is_retiring || new == Some(old) {
            return;
        }
        let same_place = new.filter(|new| {
            (new.table, new.protocol, new.metric) == (old.table, old.protocol, old.metric)
        });
        if let Some(feed) = self.feed.take() {
            engine.close_feed(feed);
        }
        self.table.begin_adoption();
        self.feed_has_more = same_place.is_some();
        match same_place {
            Some(new) => self.table.options = new.clone(),
            None => {
                self.is_retiring = true;
                self.table.end_adoption();
            }
        }
    }

    /// Whether it has been replaced, and has removed its last route.
    pub(super) fn is_finished(&self) -> bool {
        self.is_retiring && self.table.is_empty()
    }

    /// A route that moves to a new next hop is unreachable until the speaker has acted on our
    /// answer. Reading the feed before that would remove the route, only to put it back.
    pub(super) fn await_decision(&mut self, now: Time) {
        self.undecided_until.get_or_insert(now + DECISION_WAIT);
    }

    pub(super) fn turn(&mut self, view: View<'_>, engine: &mut Engine) {
        let now = engine.now();
        self.undecided_until
            .take_if(|until| *until <= now || engine.poll_timeout().is_none_or(|due| due > now));
        if self.undecided_until.is_none() {
            self.read_feed(view, engine);
        }
        self.table.turn(view);
        if self.quiet_until <= now
            && let Some((first, count)) = self.table.trouble.take()
        {
            self.quiet_until = now + COMPLAINT_INTERVAL;
            let more = if count > 1 { format!(" (and {} more)", count - 1) } else { String::new() };
            engine.notice(format!("kernel routes: {first}{more}"));
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        let is_busy = self.feed_has_more || self.undecided_until.is_some() || self.table.is_busy();
        is_busy.then_some(Time::ZERO).or(self.table.trouble.as_ref().map(|_| self.quiet_until))
    }

    fn read_feed(&mut self, view: View<'_>, engine: &mut Engine) {
        if self.feed.is_none() && !self.is_retiring {
            let mut options = FeedOptions::default();
            options.snapshot = true;
            options.forwarding = Some(self.table.options.max_paths);
            match engine.open_feed(options) {
                Ok(feed) => self.feed = Some(feed),
                Err(error) => self.table.trouble = Some((error.to_string(), 1)),
            }
        }
        self.feed_has_more = false;
        let Some(feed) = self.feed else { return };
        for _ in 0..ROUTES_PER_TURN {
            match engine.poll_feed(feed) {
                Some(FeedItem::Forward { prefix, gateways, .. }) => {
                    self.table.set(prefix, gateways, view)
                }
                Some(FeedItem::SnapshotEnd) => self.table.end_adoption(),
                Some(_) => {}
                None => return,
            }
        }
        self.feed_has_more = true;
    }
}
