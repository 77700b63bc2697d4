//! The state file of a host that [has one](super::Host::with_state_file). A write takes no time.

use super::{NodeId, Sim};
use crate::{Command, FeedId, FeedItem, FeedOptions, LabelState};

/// What a running speaker's driver has of the next state.
pub(super) struct Writer {
    feed: FeedId,
    state: LabelState,
}

impl Sim {
    pub(super) fn read_state_file(&mut self, node: NodeId) {
        if !self.host(node).has_state_file() {
            return;
        }
        self.inform(node, Command::RestoreLabels(self.nodes[node.index()].stored.clone()));
        let process = self.process(node);
        let feed =
            process.speaker.open_feed(FeedOptions { label_state: true, ..Default::default() });
        let feed = feed.expect("a new speaker has room for a feed");
        process.state_writer = Some(Writer { feed, state: LabelState::default() });
    }

    pub(super) fn write_state_file(&mut self, node: NodeId) {
        while let process = self.process(node)
            && let Some(writer) = &mut process.state_writer
            && let Some(FeedItem::LabelState(change)) = process.speaker.poll_feed(writer.feed)
        {
            if let Some(serial) = writer.state.apply(change) {
                self.nodes[node.index()].stored = writer.state.clone();
                self.inform(node, Command::labels_stored(serial));
            }
        }
    }
}
