//! Which next hops are tracked, and how each is found to be reachable (RFC 4271 §9.1.2.1).

/// How one next hop is followed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Tracking {
    pub(crate) reach: Reach,
    /// Its reachability and cost count in the decision. If not, it is resolved only for forwarding.
    pub(crate) selects: bool,
    /// Its routes are IPv6 unicast ones, which no host forwards to an IPv4 gateway.
    pub(crate) for_ipv6: bool,
}

impl Tracking {
    pub(crate) const BY_DRIVER: Self =
        Self { reach: Reach::Driver, selects: true, for_ipv6: false };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reach {
    /// The driver is asked, because it does not mirror the host's routes.
    Driver,
    /// It has a link-local address, so it is reachable while its interface is.
    Link,
    /// An external neighbour gave it on the subnet that we share (RFC 4271 §5.1.3). No learned
    /// route counts, so that nobody can draw its traffic by announcing a part of that subnet.
    Direct,
    /// By the longest match among the host's routes and our own.
    Recursive,
}

/// What is tracked of the next hops in one family of one peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct TrackingRules {
    pub(crate) selects: bool,
    /// The routes may go into the host's table, so their next hops are resolved in any case.
    pub(crate) forwards: bool,
    pub(crate) is_ipv6: bool,
    /// The speaker has the host's routes.
    pub(crate) is_mirrored: bool,
    /// The host's routes say nothing of a VRF's addresses, so only its links can be followed.
    pub(crate) in_vrf: bool,
}

impl TrackingRules {
    /// Whether a new next hop can count as unreachable for a while, until it has been looked up.
    pub(crate) fn can_await_answers(self) -> bool {
        self.selects && !self.in_vrf
    }

    /// `has_link`: it has a link-local address on a known interface. `is_direct`: see [`Reach::Direct`].
    #[inline]
    pub(crate) fn of(self, has_link: bool, is_direct: impl FnOnce() -> bool) -> Option<Tracking> {
        let reach = if !(self.selects || self.forwards && self.is_mirrored) {
            return None;
        } else if has_link {
            Reach::Link
        } else if self.in_vrf {
            return None;
        } else if !self.is_mirrored {
            return Some(Tracking::BY_DRIVER);
        } else if is_direct() {
            Reach::Direct
        } else {
            Reach::Recursive
        };
        Some(Tracking { reach, selects: self.selects, for_ipv6: self.forwards && self.is_ipv6 })
    }
}
