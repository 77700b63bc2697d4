//! The calls that read: the configuration, the peers' state, listings and feeds.

use alloc::vec::Vec;

use bgp_wire::Label;

use super::Speaker;
use crate::api::{
    CommandError, ConnId, FeedId, FeedItem, FeedOptions, LabelBinding, NextHopStatus, PeerStatus,
    RouteQuery, RouteView, Usage,
};
use crate::config::{Config, PeerAddress, PeerConfig};
use crate::listing::{Lister, Listing};
use crate::sessions::Peer;

impl Speaker {
    /// The configuration in force, with the peers that commands have added or removed.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The peers that came by [`Command::AddPeers`](crate::Command::AddPeers).
    pub fn added_peers(&self) -> impl Iterator<Item = &PeerConfig> {
        self.config.added_peers()
    }

    /// The settings of the peer that a live connection belongs to.
    pub fn peer_config(&self, conn: ConnId) -> Option<&PeerConfig> {
        self.sessions.owner(conn).map(|(peer, _)| self.sessions[peer].config())
    }

    /// Every peer, in the order of their addresses. A range appears through its connected peers.
    pub fn peers(&self) -> Vec<PeerStatus> {
        self.sessions.peers().in_order_of_address().map(|peer| self.status(peer)).collect()
    }

    /// One peer.
    pub fn peer(&self, address: &PeerAddress) -> Option<PeerStatus> {
        self.sessions.peers().find(address).map(|peer| self.status(peer))
    }

    /// Every tracked next hop, in the order of the addresses.
    pub fn next_hops(&self) -> Vec<NextHopStatus> {
        self.host.next_hops(&self.rib)
    }

    /// Up to `most` of our labels above `after`, in order, each with what a data plane must do with it.
    /// There can be a million, so ask for a few thousand at a time.
    pub fn labels(&self, after: Option<Label>, most: usize) -> Vec<LabelBinding> {
        self.labels.list(&self.rib, after, most)
    }

    /// How much the speaker holds.
    pub fn usage(&self) -> Usage {
        Usage {
            connections: self.sessions.connection_count() as u64,
            timers: self.sessions.peers().timer_count() as u64,
            actions: self.outbox.action_count() as u64,
            events: self.outbox.event_count() as u64,
            ..self.rib.usage()
        }
    }

    /// All the routes of a query at once. For a large table use [`list_routes`](Self::list_routes).
    pub fn routes(&self, query: &RouteQuery) -> Result<Vec<RouteView>, CommandError> {
        let (mut listing, mut routes) = (self.list_routes(query)?, Vec::new());
        while self.next_routes(&mut listing, &mut routes) {}
        Ok(routes)
    }

    /// Starts a listing. Tables of up to 65,536 destinations come sorted.
    pub fn list_routes(&self, query: &RouteQuery) -> Result<Listing, CommandError> {
        self.lister().start(query)
    }

    /// Appends the next slice of a listing, which may be empty, and returns whether there is more.
    /// The paths of a destination are adjacent, with the best first.
    pub fn next_routes(&self, listing: &mut Listing, routes: &mut Vec<RouteView>) -> bool {
        self.lister().next_routes(listing, routes)
    }

    /// Counts the next slice of a listing instead, and returns the total at its end.
    pub fn count_routes(&self, listing: &mut Listing) -> Option<u64> {
        self.lister().count_routes(listing)
    }

    /// Starts following the tables. At most 256 feeds are open at once.
    pub fn open_feed(&mut self, options: FeedOptions) -> Result<FeedId, CommandError> {
        if options.labels || options.label_state {
            return self.feeds.open_of_labels(&mut self.labels, &mut self.rib, &options);
        }
        let id = self.feeds.open(&mut self.rib, &options)?;
        self.host.set_max_paths(self.feeds.resolved_paths());
        self.feeds.follow_states(&mut self.rib, &self.config.kernel_export);
        Ok(id)
    }

    /// The feed's next item. Poll whenever its reader has room: an unread feed costs at most its
    /// queue and a few bits for each destination.
    pub fn poll_feed(&mut self, id: FeedId) -> Option<FeedItem> {
        let (feeds, rib, context) = self.feeds();
        let item = feeds.poll(id, rib, context);
        let item = item
            .or_else(|| self.feeds.poll_of_labels(self.now, id, &mut self.labels, &mut self.rib));
        // Slots that the feed has let go of may be free now.
        self.rib.publish(&mut self.touched);
        item
    }

    /// Stops a feed. Closing one twice does nothing.
    pub fn close_feed(&mut self, id: FeedId) {
        self.feeds.close(&mut self.labels, &mut self.rib, id);
        self.host.set_max_paths(self.feeds.resolved_paths());
        self.settle();
    }

    fn status(&self, peer: &Peer) -> PeerStatus {
        peer.status(|family| self.channels.status(peer, family, &self.rib))
    }

    fn lister(&self) -> Lister<'_> {
        Lister {
            asn: self.config().public_asn(),
            rib: &self.rib,
            peers: self.sessions.peers(),
            labels: &self.labels,
            channels: &self.channels,
            forwarding: self.host.forwarding(&self.config),
        }
    }
}
