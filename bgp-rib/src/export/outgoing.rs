//! A stored route on its way to one kind of peer.

use bgp_wire::NextHop;

use crate::api::Withheld;
use crate::rib::{Neighbor, Route, Via};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PeerKind {
    Internal,
    ReflectorClient,
    /// It is in another member AS of our confederation.
    Member,
    External,
    RouteServerClient,
}

/// Why a set is not sent. A rule's name is put into words only for someone who asks.
#[derive(Clone, Debug)]
pub(super) enum Denial {
    Rule(u32),
    Other(Withheld),
}

/// A stored path, as export sees it.
#[derive(Clone, Copy)]
pub(super) struct Outgoing<'a> {
    pub(super) stored: Route<'a>,
    /// The peer that we pass it on from; `None` for a route that we send as our own.
    pub(super) from: Option<&'a Neighbor>,
    /// We originate it, or the route that it is a copy of.
    pub(super) originated: bool,
    /// It, or the route that it is a copy of, came from an external peer.
    pub(super) learned_outside: bool,
    /// RFC 7947 §2.2: it passes through us as if we were not there.
    pub(super) transparent: bool,
    /// RFC 4684 §3.2 i: a membership of our own AS, on its way to a reflector's client.
    pub(super) membership_to_client: bool,
}

impl Outgoing<'_> {
    /// Whether a peer that is sent this next hop forwards elsewhere than the route itself says.
    pub(super) fn changes_next_hop(self, sent: NextHop) -> bool {
        // An import policy may have replaced the next hop already.
        let received = self.stored.received().filter(|_| self.stored.via() == Via::Native);
        match received.unwrap_or(self.stored).next_hop() {
            Some(stored) => stored.address() != sent.address(),
            // A copy has made us the next hop of a learned route.
            None => !self.originated,
        }
    }
}

impl PeerKind {
    /// Whether the peer is outside our AS and our confederation.
    pub(crate) fn is_external(self) -> bool {
        matches!(self, Self::External | Self::RouteServerClient)
    }
}

impl From<Withheld> for Denial {
    fn from(why: Withheld) -> Self {
        Self::Other(why)
    }
}
