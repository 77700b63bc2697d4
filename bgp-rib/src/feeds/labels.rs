//! The feeds of our labels: for a data plane, and for the driver that stores the bindings.
//!
//! Neither has a queue. A change sets one bit for its label, and the item is made when it is polled.

use alloc::borrow::ToOwned;
use alloc::boxed::Box;
use alloc::vec::Vec;

use bgp_fsm::Time;
use bgp_wire::Family;

use crate::api::{CommandError, FeedItem, FeedOptions, LabelStateChange};
use crate::bitmap::Bitmap;
use crate::labels::{Labels, Phase, Watcher};
use crate::rib::{Interest, ReaderId, Rib};

/// The most bindings in one step toward a state: about a quarter of a millisecond's work.
const BINDINGS_PER_STEP: usize = 1024;

pub(super) struct LabelFeed {
    watcher: Watcher,
    /// `None` for the feed of states.
    plane: Option<Plane>,
}

/// What a feed knows of its data plane.
struct Plane {
    /// A label's action follows the paths of its destination, so it reads the tables with labels.
    readers: Vec<ReaderId>,
    /// The labels that the data plane has.
    held: Bitmap,
    in_snapshot: bool,
}

impl LabelFeed {
    pub(super) fn open(
        options: &FeedOptions,
        labels: &mut Labels,
        rib: &mut Rib,
    ) -> Result<Self, CommandError> {
        let refused = |text: &str| Err(CommandError::Refused(text.to_owned()));
        let FeedOptions { snapshot, label_state, .. } = *options;
        let alone =
            FeedOptions { snapshot, label_state, labels: !label_state, ..Default::default() };
        if *options != alone {
            return refused(
                "a feed of labels takes no other option but snapshot; open one for each",
            );
        }
        if label_state && !labels.are_stored() {
            return refused("the labels are not stored; give Command::RestoreLabels first");
        }
        let watcher = labels.watch();
        if label_state {
            labels.hurry_state();
            return Ok(Self { watcher, plane: None });
        }
        let mut held = Bitmap::default();
        while !snapshot && let Some(label) = labels.next_changed(&watcher) {
            held.insert(label.value());
        }
        let tables = Family::KNOWN.iter().filter(|it| it.is_labeled()).filter_map(|it| it.index());
        let readers = tables.map(|id| rib.open_reader(id, Interest::AnyPath, None)).collect();
        Ok(Self { watcher, plane: Some(Plane { readers, held, in_snapshot: snapshot }) })
    }

    pub(super) fn close(self, labels: &mut Labels, rib: &mut Rib) {
        labels.unwatch(self.watcher);
        for reader in self.plane.into_iter().flat_map(|plane| plane.readers) {
            rib.close_reader(reader);
        }
    }

    pub(super) fn gives_states(&self) -> bool {
        self.plane.is_none()
    }

    pub(super) fn poll(
        &mut self,
        now: Time,
        labels: &mut Labels,
        rib: &mut Rib,
    ) -> Option<FeedItem> {
        match &mut self.plane {
            Some(plane) => plane.poll(&self.watcher, labels, rib),
            None => next_step(now, &self.watcher, labels, rib).map(FeedItem::LabelState),
        }
    }
}

impl Plane {
    fn poll(&mut self, watcher: &Watcher, labels: &mut Labels, rib: &mut Rib) -> Option<FeedItem> {
        // The routes of a stopped speaker go, but its data plane is to go on forwarding.
        if labels.phase() == Phase::Stopped {
            return None;
        }
        loop {
            while let Some(label) = labels.next_changed(watcher) {
                if let Some(binding) = labels.binding(rib, label) {
                    self.held.insert(label.value());
                    return Some(FeedItem::Label(Box::new(binding)));
                } else if self.held.remove(label.value()) {
                    return Some(FeedItem::LabelGone { label });
                }
            }
            let next = |reader| Some((reader, rib.reader(reader).next_dirty_word(0)?));
            let Some((reader, index)) = self.readers.iter().find_map(next) else { break };
            let word = rib.reader(reader).dirty_word(index);
            labels.mark_slots(watcher, reader.table(), index, word);
            rib.cursor(reader).clean_word(index, word);
        }
        // A restarted data plane sweeps at the snapshot's end, so every route must have its label.
        let ends = labels.phase() == Phase::Running && core::mem::take(&mut self.in_snapshot);
        ends.then_some(FeedItem::SnapshotEnd)
    }
}

fn next_step(
    now: Time,
    watcher: &Watcher,
    labels: &mut Labels,
    rib: &Rib,
) -> Option<LabelStateChange> {
    if !labels.is_state_due() {
        return None;
    }
    let mut bindings = Vec::new();
    while bindings.len() < BINDINGS_PER_STEP {
        let Some(label) = labels.next_changed(watcher) else {
            return Some(LabelStateChange { bindings, checkpoint: labels.checkpoint(now) });
        };
        bindings.push((label, labels.route(rib, label)));
    }
    Some(LabelStateChange { bindings, checkpoint: None })
}
