//! One feed: its place in each table, and its queue.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use super::subject::Subject;
use crate::adj_rib_in::Imports;
use crate::api::{FeedItem, RouteView};
use crate::bitmap::Bitmap;
use crate::host::Forwarding;
use crate::restart::Restart;
use crate::rib::{OutOfStep, ReaderId, Rib, Slot, TableId};
use crate::route_view::Describer;
use crate::rpki::Reading;

const MAX_QUEUED: usize = 65_536;
/// Each item has its own copy of the attributes, however many routes share them.
const MAX_QUEUED_LEN: usize = 16 << 20;

pub(super) struct Feed {
    subject: Subject,
    follows: Vec<Follow>,
    queue: VecDeque<FeedItem>,
    /// The octets of attributes in the queue.
    queued_len: usize,
    lagging: bool,
    in_snapshot: bool,
}

/// What a feed reads beside the tables.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub(crate) imports: &'a Imports,
    pub(crate) restart: &'a Restart,
    /// `None` until the host's own routes are known.
    pub(crate) forwarding: Option<Forwarding<'a>>,
}

/// A feed's place in one table.
struct Follow {
    reader: ReaderId,
    next: Slot,
    /// The destinations that the snapshot has yet to give.
    snapshot: Bitmap,
}

/// An item, the lack of one, or a reason to ask again after the tables' next slice of work.
type Polled = Result<Option<FeedItem>, OutOfStep>;

impl Feed {
    pub(super) fn open(
        rib: &mut Rib,
        subject: Subject,
        tables: Vec<TableId>,
        in_snapshot: bool,
    ) -> Self {
        let follow = |id| {
            let (reader, table) = (rib.open_reader(id, subject.interest(), None), rib.view(id));
            let mut present = Bitmap::default();
            for slot in (0..table.len()).filter(|&slot| subject.concerns(table, slot)) {
                present.insert(slot);
            }
            if !subject.is_forwarding() {
                rib.set_reading(&reader, Reading::SHOWS);
            }
            // A forwarding plane that asks for a snapshot has no routes that could be taken away.
            if !subject.is_forwarding() || !in_snapshot {
                let mut cursor = rib.cursor(&reader);
                present.words().for_each(|(index, word)| cursor.hold_word(index, word));
            }
            Follow {
                reader,
                next: 0,
                snapshot: if in_snapshot { present } else { Bitmap::default() },
            }
        };
        let follows = tables.into_iter().map(follow).collect();
        Self {
            subject,
            follows,
            queue: VecDeque::new(),
            queued_len: 0,
            lagging: false,
            in_snapshot,
        }
    }

    pub(super) fn close(self, rib: &mut Rib) {
        for follow in self.follows {
            rib.close_reader(follow.reader);
        }
    }

    /// The most paths of a route, if it gives the host's routes.
    pub(super) fn resolved_paths(&self) -> Option<u16> {
        if let Subject::Resolved(most) = self.subject { Some(most) } else { None }
    }

    pub(super) fn mark_all(&self, rib: &mut Rib) {
        for follow in &self.follows {
            rib.mark_all(&follow.reader);
        }
    }

    pub(super) fn set_reading(&self, rib: &mut Rib, reading: Reading) {
        for follow in &self.follows {
            rib.set_reading(&follow.reader, reading);
        }
    }

    /// Whether it is given every change, and not only the latest state.
    pub(super) fn is_exact(&self) -> bool {
        !self.subject.is_forwarding() && !self.lagging
    }

    /// Queues the changes just published, for as long as it keeps up.
    pub(super) fn collect(&mut self, rib: &mut Rib, context: Context<'_>) {
        while self.is_exact()
            && let Ok(Some(item)) = self.next_change(rib, context)
        {
            self.queued_len += attributes_len(&item);
            self.queue.push_back(item);
            if self.queue.len() >= MAX_QUEUED || self.queued_len >= MAX_QUEUED_LEN {
                self.queue.push_back(FeedItem::Lagged);
                self.lagging = true;
            }
        }
    }

    pub(super) fn poll(&mut self, rib: &mut Rib, context: Context<'_>) -> Option<FeedItem> {
        if let Some(item) = self.queue.pop_front() {
            self.queued_len -= attributes_len(&item);
            return Some(item);
        }
        let is_deferred =
            |follow: &Follow| context.restart.defers(rib.view(follow.reader.table()).family());
        if self.subject.is_forwarding() && self.follows.iter().any(is_deferred) {
            return None;
        }
        if self.resolved_paths().is_some() && context.forwarding.is_none() {
            return None;
        }
        let item = self.next_of_snapshot_or_change(rib, context).ok()?;
        self.lagging &= item.is_some();
        item
    }

    fn next_of_snapshot_or_change(&mut self, rib: &mut Rib, context: Context<'_>) -> Polled {
        for follow in &mut self.follows {
            while let Some(slot) = follow.snapshot.next(0) {
                if let Some(item) = follow.visit(self.subject, rib, context, slot)? {
                    return Ok(Some(item));
                }
            }
        }
        // A restarted forwarding plane sweeps at the snapshot's end, so it must have heard all.
        let change = self.next_change(rib, context)?;
        Ok(change
            .or_else(|| core::mem::take(&mut self.in_snapshot).then_some(FeedItem::SnapshotEnd)))
    }

    fn next_change(&mut self, rib: &mut Rib, context: Context<'_>) -> Polled {
        for follow in &mut self.follows {
            while let Some(slot) = rib.reader(&follow.reader).next_dirty(follow.next) {
                follow.next = slot + 1;
                if let Some(item) = follow.visit(self.subject, rib, context, slot)? {
                    return Ok(Some(item));
                }
            }
        }
        Ok(None)
    }
}

impl Follow {
    /// What the feed must hear of a destination as it is now.
    fn visit(
        &mut self,
        subject: Subject,
        rib: &mut Rib,
        context: Context<'_>,
        slot: Slot,
    ) -> Polled {
        if matches!(subject, Subject::Resolved(_)) && rib.is_busy() {
            // The host must not be given a path that is about to lose, nor lose a route meanwhile.
            rib.cursor(&self.reader).overtake_walks(slot);
        }
        let Context { imports, forwarding, .. } = context;
        let item =
            subject.item(Describer { rib, imports, forwarding }, self.reader.table(), slot)?;
        self.snapshot.remove(slot);
        let mut cursor = rib.cursor(&self.reader);
        cursor.clean(slot);
        if item.is_some() {
            cursor.hold(slot);
            return Ok(item);
        }
        let table = cursor.view();
        let removal =
            cursor.reader().holds(slot).then(|| subject.removal(table.family(), table.key(slot)));
        cursor.let_go(slot);
        Ok(removal)
    }
}

fn attributes_len(item: &FeedItem) -> usize {
    let of_route = |route: &RouteView| -> usize {
        route
            .received
            .iter()
            .chain([&route.attributes])
            .map(|set| set.view().as_bytes().len())
            .sum()
    };
    match item {
        FeedItem::Best(route) => of_route(route),
        // A destination can have thousands of paths with few attributes.
        FeedItem::Received { paths, .. } => {
            paths.iter().map(|path| of_route(path) + size_of_val(path)).sum()
        }
        _ => 0,
    }
}
