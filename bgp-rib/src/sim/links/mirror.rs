//! Does for a speaker what a kernel driver would: mirrors the host in, and writes its routes out.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use ipnet::IpNet;

use super::label_plane::Part;
use crate::sim::agenda::Task;
use crate::sim::{NodeId, Sim};
use crate::{Command, FeedId, FeedItem, FeedOptions, HostChange, HostRoute, Interface, Placement};

/// The most changes that go into one command.
const BATCH: usize = 2048;

/// What a running speaker has been told of its host, and the feed by which it answers.
#[derive(Default)]
pub(in crate::sim) struct Mirror {
    interfaces: Vec<Interface>,
    /// `None` until it has been told anything.
    routes: Option<BTreeMap<IpNet, Vec<HostRoute>>>,
    feed: Feed,
    /// The feeds of the host's MPLS data plane.
    label_feeds: BTreeMap<Part, FeedId>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Feed {
    #[default]
    NotYetOpen,
    Open(FeedId),
    /// The speaker was told to stop, and a real one would have exited.
    Ended,
}

impl Sim {
    /// Tells a speaker what has changed on its host.
    pub(super) fn mirror_host(&mut self, node: NodeId) {
        let topology = self.topology();
        let describe = |port| {
            let interface = topology.interface(port).clone();
            match topology.host(node).reports_carrier() {
                true => interface.with_carrier(topology.has_carrier(port)),
                false => interface,
            }
        };
        let interfaces: Vec<_> = topology.ports(node).map(describe).collect();
        let routes = self.links().tables[node.index()].host_routes();

        let mirror = &mut self.process(node).mirror;
        let is_first = mirror.routes.is_none();
        let mut changes = differences(&mirror.routes.take().unwrap_or_default(), &routes);
        mirror.routes = Some(routes);
        if mirror.interfaces != interfaces {
            mirror.interfaces.clone_from(&interfaces);
            self.inform(node, Command::SetInterfaces(interfaces));
        }
        if is_first {
            changes.push(HostChange::Complete);
            // The table is not swept yet, as `Command::Restarted` may follow in this very instant.
            self.agenda.plan(self.now, Task::OpenFeed(node));
        }
        for batch in changes.chunks(BATCH) {
            self.inform(node, Command::UpdateHost(batch.to_vec()));
        }
    }

    pub(in crate::sim) fn open_feed(&mut self, node: NodeId) {
        if !self.is_running(node) || self.process(node).mirror.feed != Feed::NotYetOpen {
            return;
        }
        let forwarding = Some(self.host(node).most_paths());
        let options =
            FeedOptions { forwarding, resolved: true, snapshot: true, ..Default::default() };
        let process = self.process(node);
        let feed = process.speaker.open_feed(options).expect("the speaker has room for a feed");
        process.mirror.feed = Feed::Open(feed);
        self.links_mut().tables[node.index()].hand_over();
        self.open_label_feeds(node);
        self.serve(node);
    }

    /// Follows the parts of an MPLS data plane that the speaker's configuration can fill, and empties
    /// the others. Most speakers have none, and so pay nothing.
    pub(in crate::sim) fn open_label_feeds(&mut self, node: NodeId) {
        let max_paths = self.host(node).most_paths();
        let process = self.process(node);
        let Feed::Open(_) = process.mirror.feed else { return };
        let (speaker, feeds) = (&mut process.speaker, &mut process.mirror.label_feeds);
        // A VRF may have other families now, so each feed starts again.
        core::mem::take(feeds).into_values().for_each(|feed| speaker.close_feed(feed));
        let parts = Part::all_of(speaker.config());
        for part in &parts {
            let feed = speaker.open_feed(part.options(max_paths));
            feeds.insert(part.clone(), feed.expect("the speaker has room for a feed of each VRF"));
        }
        let plane = &mut self.links_mut().label_planes[node.index()];
        parts.iter().for_each(|part| plane.hand_over(part));
        if plane.keep_only(&parts) {
            self.review_passages();
        }
    }

    /// From here on, the speaker's routes stay as they are.
    pub(in crate::sim) fn end_feed(&mut self, node: NodeId) {
        let process = self.process(node);
        if let Feed::Open(feed) = core::mem::replace(&mut process.mirror.feed, Feed::Ended) {
            process.speaker.close_feed(feed);
        }
        for feed in core::mem::take(&mut process.mirror.label_feeds).into_values() {
            process.speaker.close_feed(feed);
        }
    }

    /// Writes what the speaker's feed has to say into its host's table.
    pub(in crate::sim) fn program_table(&mut self, node: NodeId) {
        let Feed::Open(feed) = self.process(node).mirror.feed else { return };
        let mut changed = false;
        while let Some(item) = self.process(node).speaker.poll_feed(feed) {
            let table = &mut self.links_mut().tables[node.index()];
            match item {
                FeedItem::Host { prefix, placement: Placement::Install(way), .. } => {
                    table.install(prefix, Some(way));
                }
                FeedItem::Host { prefix, .. } => table.install(prefix, None),
                FeedItem::SnapshotEnd => table.sweep(),
                _ => continue,
            }
            changed = true;
        }
        for (part, feed) in self.process(node).mirror.label_feeds.clone() {
            while let Some(item) = self.process(node).speaker.poll_feed(feed) {
                self.links_mut().label_planes[node.index()].apply(&part, item);
                changed = true;
            }
        }
        if changed {
            self.review_passages();
        }
    }
}

fn differences(
    old: &BTreeMap<IpNet, Vec<HostRoute>>,
    new: &BTreeMap<IpNet, Vec<HostRoute>>,
) -> Vec<HostChange> {
    let gone = old.keys().filter(|prefix| !new.contains_key(prefix));
    let changed = new.iter().filter(|(prefix, routes)| old.get(prefix) != Some(routes));
    changed
        .map(|(prefix, routes)| HostChange::Routes(*prefix, routes.clone()))
        .chain(gone.map(|prefix| HostChange::Routes(*prefix, Vec::new())))
        .collect()
}
