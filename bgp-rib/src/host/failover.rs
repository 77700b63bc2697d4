//! Notices when the link under a directly connected peer goes, and when it is back.

use core::net::IpAddr;

use super::interfaces::Interfaces;
use crate::api::{Endpoints, Interface};
use crate::config::PeerConfig;
use crate::link::is_link_local;

/// The interfaces before and after one change.
pub(crate) struct LinkChanges<'a> {
    pub(super) before: Interfaces,
    pub(super) after: &'a Interfaces,
}

/// The two ends of a connection, as far as they are known.
#[derive(Clone, Copy)]
struct Ends<'a> {
    local: Option<IpAddr>,
    remote: Option<IpAddr>,
    /// The interface of link-local addresses.
    scope: Option<&'a str>,
}

impl LinkChanges<'_> {
    /// The name of the interface that a connection ran over, if that has just lost its link or the
    /// connection's address.
    pub(crate) fn lost(&self, peer: &PeerConfig, endpoints: &Endpoints) -> Option<&str> {
        let ends = Ends::of(endpoints);
        let before = shared_link(&self.before, peer, ends)?;
        shared_link(self.after, peer, ends).is_none().then_some(&before.name)
    }

    /// Whether a peer at this address can be dialled on a shared link, and could not be before.
    pub(crate) fn is_back(&self, peer: &PeerConfig, remote: Option<IpAddr>) -> bool {
        let ends =
            Ends { local: peer.transport.local_address, remote, scope: peer.address.interface() };
        // The first list says nothing new: the dials of the start are under way.
        self.before.reports_carrier()
            && shared_link(self.after, peer, ends).is_some()
            && shared_link(&self.before, peer, ends).is_none()
    }
}

/// Whether a connection's interface is known to have no carrier, or to be gone.
pub(super) fn has_no_carrier(
    interfaces: &Interfaces,
    peer: &PeerConfig,
    endpoints: &Endpoints,
) -> bool {
    let ends = Ends::of(endpoints);
    let local = endpoints.local.ip();
    let is_gone = interfaces.reports_carrier()
        && match ends.scope {
            Some(name) => !interfaces.is_live(name),
            None => !local.is_loopback() && !interfaces.is_own_address(local),
        };
    is_gone && !peer.is_multihop() && shared_link(interfaces, peer, ends).is_none()
        || is_on_dead_link(interfaces, peer, Some(local), endpoints)
}

/// Whether the far end of a connection is on an interface that is listed without carrier, and on no
/// other. `local` is an address that the interface must have too.
pub(super) fn is_on_dead_link(
    interfaces: &Interfaces,
    peer: &PeerConfig,
    local: Option<IpAddr>,
    endpoints: &Endpoints,
) -> bool {
    let ends = Ends { local, ..Ends::of(endpoints) };
    let mut dead = interfaces.all().iter().filter(|interface| interface.carrier == Some(false));
    !peer.is_multihop()
        && dead.any(|interface| ends.are_on(interface))
        && shared_link(interfaces, peer, ends).is_none()
}

/// Whether one of our addresses is on a working link with a peer at `remote`.
pub(super) fn shares_link(
    interfaces: &Interfaces,
    peer: &PeerConfig,
    local: IpAddr,
    remote: Option<IpAddr>,
) -> bool {
    shared_link(interfaces, peer, Ends { local: Some(local), remote, scope: None }).is_some()
}

fn shared_link<'a>(
    interfaces: &'a Interfaces,
    peer: &PeerConfig,
    ends: Ends<'_>,
) -> Option<&'a Interface> {
    let mut working = interfaces.all().iter().filter(|interface| interface.carrier == Some(true));
    working.find(|interface| ends.are_on(interface)).filter(|_| !peer.is_multihop())
}

impl<'a> Ends<'a> {
    fn of(endpoints: &'a Endpoints) -> Self {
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
                    !remote.is_loopback() && addresses.any(|net| net.contains(&remote))
                }
                (None, None) => false,
            }
    }
}
