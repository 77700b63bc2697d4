//! Carries out what a peer's `max-prefixes` calls for.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use bgp_wire::{Family, Notification};

use super::Speaker;
use crate::adj_rib_in::LimitStep;
use crate::api::ConnId;
use crate::config::{Limit, LimitAction, LimitCount, PeerConfig};
use crate::peer_id::PeerId;

impl Speaker {
    /// Ends a session that has passed its limit, and holds it down (RFC 4486 §4).
    pub(super) fn close_over_limit(&mut self, conn: ConnId, family: Family, most: u32) {
        let Some((peer, link)) = self.sessions.owner(conn) else { return };
        let hold_down = self.sessions[peer].config().prefix_limits.hold_down;
        let notification = Notification::max_prefixes(family, most);
        self.sessions[peer].close(self.now, link, notification, hold_down);
        self.follow_sessions(peer);
    }

    /// Takes the steps that are due between UPDATEs.
    pub(super) fn follow_limits(&mut self, peer: PeerId) {
        while let Some((conn, family, step)) = self.channels_of(peer).take_limit_step() {
            let text = match step {
                LimitStep::Close(limit) => {
                    self.close_over_limit(conn, family, limit.most);
                    continue;
                }
                LimitStep::Forget => continue,
                LimitStep::Report(limit) => report(family, limit),
                LimitStep::Refresh => {
                    let cure = match self.sessions[peer].request_refresh(family) {
                        true => "so the peer is asked for its routes again",
                        false => "but the peer has no route refresh; reset it to get them",
                    };
                    self.follow_sessions(peer);
                    format!("max-prefixes has room for paths of {family} that it dropped, {cure}")
                }
            };
            self.outbox.notice(Some(self.sessions[peer].address()), text);
        }
    }

    /// Import has run again, and may have accepted more paths than a limit allows.
    pub(super) fn review_accepted_counts(&mut self) {
        let peers = self.sessions.peers().iter();
        let counting = peers.filter(|it| it.config().prefix_limits.count == LimitCount::Accepted);
        self.touched.extend(counting.map(|peer| peer.id()));
    }

    /// Dials at once where a reload has eased the limit that holds a session down.
    pub(super) fn ease_limits(&mut self, peer: PeerId, old: &PeerConfig) {
        let new = self.sessions[peer].config();
        let eased = old.session.families.iter().filter(|&family| new.is_laxer_than(old, family));
        let eased: Vec<_> = eased.map(|family| Notification::max_prefixes(family, 0)).collect();
        // The data of such a NOTIFICATION begins with the AFI and the SAFI.
        let is_eased =
            |sent: &Notification| eased.iter().any(|it| it.data.get(..3) == sent.data.get(..3));
        if !eased.is_empty() {
            self.sessions[peer].end_hold_down(self.now, is_eased);
            self.follow_sessions(peer);
        }
    }
}

fn report(family: Family, limit: Limit) -> String {
    let counted = match limit.count {
        LimitCount::Received => "received",
        LimitCount::Accepted => "accepted",
    };
    let result = match limit.action {
        LimitAction::Block => "further ones are dropped until it withdraws some, or it is raised",
        _ => "all are kept, since its action is \"warn\"",
    };
    format!("{family} has passed max-prefixes of {} {counted} path(s); {result}", limit.most)
}
