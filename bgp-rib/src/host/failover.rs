//! The state of the link under a directly connected peer, and when that link goes or is back.

use core::net::IpAddr;

use super::interfaces::Interfaces;
use crate::api::{Endpoints, Interface};
use crate::config::PeerConfig;
use crate::link::is_link_local;

/// What the host's interfaces say of the link between two ends. The first that fits holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LinkState<'a> {
    /// Both are on the interface of this name, which has carrier.
    Up(&'a str),
    /// Both are on an interface that has no carrier.
    Down,
    /// Our end's address or interface is missing. That is news only for a connection that once had
    /// them, since a host can accept on an address that no interface has.
    Gone,
    /// No link is known to join them: the peer is multihop or on none of our subnets, or the driver
    /// reports no carrier.
    Unknown,
}

/// The two ends of a connection, as far as they are known.
#[derive(Clone, Copy)]
pub(crate) struct Ends<'a> {
    pub(crate) local: Option<IpAddr>,
    pub(crate) remote: Option<IpAddr>,
    /// The interface of link-local addresses.
    pub(crate) scope: Option<&'a str>,
}

/// The interfaces before and after one change.
pub(crate) struct LinkChanges<'a> {
    pub(super) before: Interfaces,
    pub(super) after: &'a Interfaces,
}

impl<'a> LinkState<'a> {
    pub(super) fn of(interfaces: &'a Interfaces, peer: &PeerConfig, ends: Ends<'_>) -> Self {
        let shared = |carrier| {
            interfaces.all().iter().find(|it| it.carrier == Some(carrier) && ends.are_on(it))
        };
        let lacks_our_end = || match (ends.scope, ends.local) {
            (Some(name), _) => !interfaces.is_live(name),
            (None, local) => {
                local.is_some_and(|it| !it.is_loopback() && !interfaces.is_own_address(it))
            }
        };
        if peer.is_multihop() || !interfaces.reports_carrier() {
            Self::Unknown
        } else if let Some(interface) = shared(true) {
            Self::Up(&interface.name)
        } else if shared(false).is_some() {
            Self::Down
        } else if lacks_our_end() {
            Self::Gone
        } else {
            Self::Unknown
        }
    }

    pub(crate) fn is_up(self) -> bool {
        matches!(self, Self::Up(_))
    }
}

impl LinkChanges<'_> {
    /// The name of the interface that a connection ran over, if that has just lost its link or the
    /// connection's address.
    pub(crate) fn lost(&self, peer: &PeerConfig, endpoints: &Endpoints) -> Option<&str> {
        let ends = Ends::of(endpoints);
        let LinkState::Up(name) = LinkState::of(&self.before, peer, ends) else { return None };
        (!LinkState::of(self.after, peer, ends).is_up()).then_some(name)
    }

    /// Whether a peer at this address can be dialled on a shared link, and could not be before.
    pub(crate) fn is_back(&self, peer: &PeerConfig, remote: Option<IpAddr>) -> bool {
        let ends =
            Ends { local: peer.transport.local_address, remote, scope: peer.address.interface() };
        // The first list says nothing new: the dials of the start are under way.
        self.before.reports_carrier()
            && LinkState::of(self.after, peer, ends).is_up()
            && !LinkState::of(&self.before, peer, ends).is_up()
    }
}

impl<'a> Ends<'a> {
    pub(crate) fn of(endpoints: &'a Endpoints) -> Self {
        let (local, remote) = (endpoints.local.ip(), endpoints.remote.ip());
        let scope = endpoints.interface.as_deref().filter(|_| is_link_local(remote));
        Self { local: Some(local), remote: Some(remote), scope }
    }

    /// Whether both are on one of the interface's subnets. Loopback is no link.
    fn are_on(self, interface: &Interface) -> bool {
        let mut addresses = interface.addresses.iter();
        let has_local =
            self.local.is_none_or(|local| addresses.clone().any(|net| net.addr() == local));
        has_local
            && match (self.scope, self.remote) {
                (Some(name), _) => {
                    name == interface.name && addresses.any(|net| is_link_local(net.addr()))
                }
                (None, Some(remote)) => {
                    let mut subnets = addresses.chain(&interface.far_ends);
                    !remote.is_loopback() && subnets.any(|net| net.contains(&remote))
                }
                (None, None) => false,
            }
    }
}
