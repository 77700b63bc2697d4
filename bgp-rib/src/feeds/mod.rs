//! Feeds: readers of the tables for watchers and for a forwarding plane.
//!
//! A watcher's changes are queued as they happen, so that it misses none. When its queue is full
//! it falls back to one mark for each destination, like a slow peer.

mod feed;
mod labels;
mod subject;

use alloc::collections::BTreeMap;
use alloc::format;

use bgp_fsm::Time;

pub(crate) use self::feed::Context;
use self::feed::Feed;
use self::labels::LabelFeed;
use self::subject::Subject;
use crate::api::{CommandError, FeedId, FeedItem, FeedOptions};
use crate::labels::Labels;
use crate::policy::Filter;
use crate::rib::Rib;

const MAX_FEEDS: usize = 256;

#[derive(Default)]
pub(crate) struct Feeds {
    open: BTreeMap<FeedId, Feed>,
    of_labels: BTreeMap<FeedId, LabelFeed>,
    last_id: u64,
}

impl Feeds {
    pub(crate) fn open(
        &mut self,
        rib: &mut Rib,
        options: &FeedOptions,
    ) -> Result<FeedId, CommandError> {
        self.check_room()?;
        let subject = Subject::of(options)?;
        let mut tables = rib.tables_of(options.vrf.as_deref(), options.family)?;
        tables.retain(|&id| subject.covers(rib.view(id).family(), options.family.is_some()));
        self.last_id += 1;
        self.open.insert(FeedId(self.last_id), Feed::open(rib, subject, tables, options.snapshot));
        Ok(FeedId(self.last_id))
    }

    pub(crate) fn open_of_labels(
        &mut self,
        labels: &mut Labels,
        rib: &mut Rib,
        options: &FeedOptions,
    ) -> Result<FeedId, CommandError> {
        self.check_room()?;
        if options.label_state && self.of_labels.values().any(LabelFeed::gives_states) {
            return Err(CommandError::Refused("a feed of label states is open already".into()));
        }
        let feed = LabelFeed::open(options, labels, rib)?;
        self.last_id += 1;
        self.of_labels.insert(FeedId(self.last_id), feed);
        Ok(FeedId(self.last_id))
    }

    pub(crate) fn close(&mut self, labels: &mut Labels, rib: &mut Rib, id: FeedId) {
        if let Some(feed) = self.open.remove(&id) {
            feed.close(rib);
        } else if let Some(feed) = self.of_labels.remove(&id) {
            feed.close(labels, rib);
        }
    }

    pub(crate) fn poll_of_labels(
        &mut self,
        now: Time,
        id: FeedId,
        labels: &mut Labels,
        rib: &mut Rib,
    ) -> Option<FeedItem> {
        self.of_labels.get_mut(&id)?.poll(now, labels, rib)
    }

    pub(crate) fn poll(
        &mut self,
        id: FeedId,
        rib: &mut Rib,
        context: Context<'_>,
    ) -> Option<FeedItem> {
        self.open.get_mut(&id)?.poll(rib, context)
    }

    /// The most equal paths that the host is given for a route, or 0 if it is given no routes.
    pub(crate) fn resolved_paths(&self) -> u16 {
        self.open.values().filter_map(Feed::resolved_paths).max().unwrap_or(0)
    }

    /// Has the host's routes worked out again, because their export policy has changed.
    pub(crate) fn resolve_again(&self, rib: &mut Rib) {
        for feed in self.open.values().filter(|feed| feed.resolved_paths().is_some()) {
            feed.mark_all(rib);
        }
    }

    /// Has the host's routes follow the validation states that their export policy reads.
    pub(crate) fn follow_states(&self, rib: &mut Rib, kernel_export: &Filter) {
        for feed in self.open.values().filter(|feed| feed.resolved_paths().is_some()) {
            feed.set_reading(rib, kernel_export.reading());
        }
    }

    /// Whether some feed must hear of each change before the next is made.
    #[inline]
    pub(crate) fn want_every_change(&self) -> bool {
        !self.open.is_empty() && self.open.values().any(Feed::is_exact)
    }

    /// Queues the changes just published, for the watchers that keep up.
    pub(crate) fn collect(&mut self, rib: &mut Rib, context: Context<'_>) {
        for feed in self.open.values_mut() {
            feed.collect(rib, context);
        }
    }

    fn check_room(&self) -> Result<(), CommandError> {
        if self.open.len() + self.of_labels.len() >= MAX_FEEDS {
            return Err(CommandError::Refused(format!("{MAX_FEEDS} feeds are open already")));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::adj_rib_in::Imports;
    use crate::config::Routes;
    use crate::fixture::*;
    use crate::restart::Restart;
    use crate::rib::{Owner, SourceId};

    #[test]
    fn watcher_hears_of_a_route_that_came_and_went_between_two_polls() {
        let (mut fixture, mut feeds) = (Fixture::new([]), Feeds::default());
        let context = Context {
            imports: &Imports::default(),
            restart: &Restart::default(),
            forwarding: None,
        };
        let id = feeds.open(&mut fixture.rib, &FeedOptions::default()).unwrap();
        let routes = Routes::unicast("10.0.0.0/8".parse().unwrap());
        fixture.rib.originate(SourceId::ANNOUNCED, &routes);
        for _ in 0..2 {
            fixture.settle();
            feeds.collect(&mut fixture.rib, context);
            fixture.rib.retract(Owner::ANNOUNCED, &routes, &routes.nlri[0]);
        }
        let items = [(); 3].map(|()| feeds.poll(id, &mut fixture.rib, context));
        assert!(matches!(items, [Some(FeedItem::Best(_)), Some(FeedItem::Withdrawn { .. }), None]));
    }
}
