//! Events and route changes, passed to other threads without ever waiting for them.
//!
//! Each subscriber has a bounded queue. Events that find it full are dropped and counted. Routes
//! are pulled from the speaker's feed only while there is room, so none is lost here.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use bgp_rib::{Event, FeedId, FeedItem};

use crate::engine::Engine;
use crate::{Error, Handle};

const MAX_QUEUED: usize = 8192;
/// Routes fill only this much of the queue, which leaves the rest to events.
const MAX_ROUTES: usize = 1024;
/// The reader wakes the driver when it has worked its queue down to this.
const LOW_WATER: usize = MAX_ROUTES / 2;

/// A stream of [`Report`]s from a driver. Dropping it ends the subscription.
#[derive(Debug)]
pub struct Subscription {
    reports: Receiver<Report>,
    shared: Arc<Shared>,
    driver: Handle,
}

/// One item of a [`Subscription`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Report {
    /// Something happened in the speaker.
    Event(Event),
    /// A step of the feed of routes.
    Route(FeedItem),
    /// Something went wrong in the driver, which carries on.
    #[non_exhaustive]
    Notice {
        /// One sentence.
        text: String,
    },
    /// This many events and notices were dropped, because 8,192 reports were waiting.
    Lost(u64),
}

#[derive(Debug, Default)]
struct Shared {
    queued: AtomicUsize,
    dropped: AtomicBool,
}

/// The driver's ends of all subscriptions.
#[derive(Default)]
pub(crate) struct Subscribers(Vec<Subscriber>);

struct Subscriber {
    reports: Sender<Report>,
    shared: Arc<Shared>,
    feed: Option<FeedId>,
    lost: u64,
}

impl Subscription {
    /// Waits for the next report. After the last one of a stopped driver it fails.
    pub fn recv(&self) -> Result<Report, Error> {
        self.reports.recv().map(|report| self.taken(report)).map_err(|_| Error::Stopped)
    }

    /// Like [`recv`](Self::recv), but gives `None` when `timeout` has passed. It may be zero.
    pub fn recv_timeout(&self, timeout: Duration) -> Result<Option<Report>, Error> {
        match self.reports.recv_timeout(timeout) {
            Ok(report) => Ok(Some(self.taken(report))),
            Err(RecvTimeoutError::Timeout) => Ok(None),
            Err(RecvTimeoutError::Disconnected) => Err(Error::Stopped),
        }
    }

    fn taken(&self, report: Report) -> Report {
        if self.shared.queued.fetch_sub(1, SeqCst) == LOW_WATER {
            self.driver.wake();
        }
        report
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.shared.dropped.store(true, SeqCst);
        self.driver.wake();
    }
}

impl Subscribers {
    pub(crate) fn add(&mut self, feed: Option<FeedId>, driver: Handle) -> Subscription {
        let (sender, reports) = mpsc::channel();
        let shared = Arc::<Shared>::default();
        self.0.push(Subscriber { reports: sender, shared: shared.clone(), feed, lost: 0 });
        Subscription { reports, shared, driver }
    }

    pub(crate) fn publish_events(&mut self, engine: &mut Engine) {
        for subscriber in self.0.iter_mut().filter(|it| it.queued() < MAX_QUEUED) {
            subscriber.confess();
        }
        while let Some(report) = engine.poll_report() {
            for subscriber in &mut self.0 {
                if subscriber.queued() < MAX_QUEUED {
                    subscriber.confess();
                    subscriber.send(report.clone());
                } else {
                    subscriber.lost += 1;
                }
            }
        }
    }

    /// Tops up each queue from its feed. `true`: a reader kept pace, and needs another turn.
    pub(crate) fn publish_routes(&mut self, engine: &mut Engine) -> bool {
        let mut more = false;
        self.0.retain_mut(|subscriber| {
            let dropped = subscriber.shared.dropped.load(SeqCst);
            if let Some(feed) = subscriber.feed.take_if(|_| dropped) {
                engine.close_feed(feed);
            }
            more |= subscriber.top_up(engine);
            !dropped
        });
        more
    }

    /// The driver is ending, so this is the last chance to say what was lost.
    pub(crate) fn finish(&mut self) {
        self.0.iter_mut().for_each(Subscriber::confess);
    }
}

impl Subscriber {
    fn top_up(&mut self, engine: &mut Engine) -> bool {
        let Some(feed) = self.feed else { return false };
        for _ in self.queued()..MAX_ROUTES {
            let Some(item) = engine.poll_feed(feed) else { return false };
            self.send(Report::Route(item));
        }
        self.queued() < LOW_WATER
    }

    fn confess(&mut self) {
        if self.lost > 0 {
            self.send(Report::Lost(self.lost));
            self.lost = 0;
        }
    }

    fn queued(&self) -> usize {
        self.shared.queued.load(SeqCst)
    }

    fn send(&self, report: Report) {
        self.shared.queued.fetch_add(1, SeqCst);
        // A reader that is gone has set `dropped`.
        let _ = self.reports.send(report);
    }
}
