//! Feeds: readers of the tables for watchers and for a forwarding plane.
//!
//! A watcher's changes are queued as they happen, so that it misses none. When its queue is full
//! it falls back to one mark for each destination, like a slow peer.

mod feed;
mod subject;

use alloc::collections::BTreeMap;
use alloc::format;

use self::feed::Feed;
use self::subject::Subject;
use crate::adj_rib_in::Imports;
use crate::api::{CommandError, FeedId, FeedItem, FeedOptions};
use crate::restart::Restart;
use crate::rib::Rib;

const MAX_FEEDS: usize = 256;

#[derive(Default)]
pub(crate) struct Feeds {
    open: BTreeMap<FeedId, Feed>,
    last_id: u64,
}

impl Feeds {
    pub(crate) fn open(
        &mut self,
        rib: &mut Rib,
        options: &FeedOptions,
    ) -> Result<FeedId, CommandError> {
        if self.open.len() >= MAX_FEEDS {
            return Err(CommandError::Refused(format!("{MAX_FEEDS} feeds are open already")));
        }
        let subject = Subject::of(options)?;
        let mut tables = rib.tables_of(options.vrf.as_deref(), options.family)?;
        tables.retain(|&id| subject.covers(rib.view(id).family(), options.family.is_some()));
        self.last_id += 1;
        self.open.insert(FeedId(self.last_id), Feed::open(rib, subject, tables, options.snapshot));
        Ok(FeedId(self.last_id))
    }

    pub(crate) fn close(&mut self, rib: &mut Rib, id: FeedId) {
        if let Some(feed) = self.open.remove(&id) {
            feed.close(rib);
        }
    }

    pub(crate) fn poll(
        &mut self,
        id: FeedId,
        rib: &mut Rib,
        imports: &Imports,
        restart: &Restart,
    ) -> Option<FeedItem> {
        self.open.get_mut(&id)?.poll(rib, imports, restart)
    }

    /// Whether some feed must hear of each change before the next is made.
    #[inline]
    pub(crate) fn want_every_change(&self) -> bool {
        !self.open.is_empty() && self.open.values().any(Feed::is_exact)
    }

    /// Queues the changes just published, for the watchers that keep up.
    pub(crate) fn collect(&mut self, rib: &mut Rib, imports: &Imports) {
        for feed in self.open.values_mut() {
            feed.collect(rib, imports);
        }
    }
}
