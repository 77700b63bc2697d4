//! Changes to the kernel's routes, many to a system call, and to its nexthop objects.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::IpAddr;
use std::ops::Range;
use std::sync::Arc;

use ipnet::IpNet;
use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE};
use netlink_packet_route::route::{RouteAttribute, RouteHeader, RoutePreference};

use super::object::{Content, Object, RTM_DELNEXTHOP, RTM_NEWNEXTHOP, Request};
use super::route::{Forwarding, Hop, Route, Target};
use crate::KernelRoutes;
use crate::host::netlink::{self, Netlink};

/// If all of a batch fails, the answers must still fit in the socket's default buffer.
const BATCH_ROUTES: usize = 64;
const BATCH_BYTES: usize = 16 * 1024;
/// The sequence number of a request whose failure does not matter.
const UNHEEDED: u32 = u32::MAX;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Operation {
    /// Fails rather than displace a route.
    Add,
    /// Displaces the route in that place, whoever owns it, with no gap in forwarding. It holds
    /// what we believe to be there.
    Replace(Arc<Forwarding>),
    /// Matches only a route of the same protocol.
    Delete,
}

pub(super) struct Failure {
    pub(super) operation: Operation,
    pub(super) prefix: IpNet,
    pub(super) error: io::Error,
}

pub(super) struct Writer {
    netlink: Netlink,
    table: u32,
    batch: Vec<u8>,
    /// By sequence number.
    queued: Vec<Queued>,
    /// For IPv4 and for IPv6, whether a route was deleted since this was last taken.
    has_deleted: [bool; 2],
}

struct Queued {
    operation: Operation,
    route: Route,
    /// Where its request lies in the batch.
    bytes: Range<usize>,
}

impl Writer {
    pub(super) fn open(table: u32) -> io::Result<Self> {
        let netlink = Netlink::open()?;
        netlink.ask_for_reasons();
        Ok(Self { netlink, table, batch: Vec::new(), queued: Vec::new(), has_deleted: [false; 2] })
    }

    /// The kernel checks the privilege before it finds that this request names no route.
    pub(super) fn check_privilege() -> io::Result<()> {
        let (mut netlink, mut request) = (Netlink::open()?, Vec::new());
        netlink::append(&mut request, libc::RTM_DELROUTE, 0, 0, &RouteHeader::default());
        let error = netlink.exchange(&request)?.into_values().next();
        error.filter(|error| error.kind() == io::ErrorKind::PermissionDenied).map_or(Ok(()), Err)
    }

    pub(super) fn netlink(&self) -> &Netlink {
        &self.netlink
    }

    pub(super) fn take_deletions(&mut self) -> [bool; 2] {
        std::mem::take(&mut self.has_deleted)
    }

    /// Whether to flush before queueing for `prefix`. What to do to a prefix depends on how the
    /// last change to it went.
    pub(super) fn must_flush(&self, prefix: IpNet) -> bool {
        self.queued.len() >= BATCH_ROUTES
            || self.batch.len() >= BATCH_BYTES
            || self.queued.iter().any(|queued| queued.route.prefix == prefix)
    }

    pub(super) fn queue(&mut self, operation: Operation, route: Route) {
        let mut message = route.message();
        let (kind, flags) = match operation {
            Operation::Add => (libc::RTM_NEWROUTE, NLM_F_CREATE | NLM_F_EXCL),
            Operation::Replace(_) => (libc::RTM_NEWROUTE, NLM_F_CREATE | NLM_F_REPLACE),
            Operation::Delete => {
                self.has_deleted[usize::from(route.is_ipv6())] = true;
                // This scope matches any.
                message.header.scope = libc::RT_SCOPE_NOWHERE.into();
                (libc::RTM_DELROUTE, 0)
            }
        };
        let start = self.batch.len();
        netlink::append(&mut self.batch, kind, flags, self.queued.len() as u32, &message);
        self.queued.push(Queued { operation, route, bytes: start..self.batch.len() });
    }

    /// Carries out what is queued. After an `Err`, only a scan can tell what was done.
    pub(super) fn flush(&mut self) -> io::Result<Vec<Failure>> {
        if self.queued.is_empty() {
            return Ok(Vec::new());
        }
        let (batch, queued) = (std::mem::take(&mut self.batch), std::mem::take(&mut self.queued));
        let mut errors = self.netlink.exchange(&batch)?;
        let (mut again, mut hops) = (Vec::new(), BTreeSet::new());
        errors.retain(|&sequence, error| {
            let Some(Queued { route, bytes, .. }) = queued.get(sequence as usize) else {
                return false;
            };
            let hidden = hidden_gateways(route.forwarding.hops(), error);
            if !hidden.is_empty() {
                again.extend_from_slice(&batch[bytes.clone()]);
                hops.extend(&hidden);
            }
            hidden.is_empty()
        });
        errors.extend(self.send_with_gateways_exposed(&again, &hops)?);
        let failures = errors.into_iter().filter_map(|(sequence, error)| {
            let Queued { operation, route, .. } = queued.get(sequence as usize)?;
            let was_gone = *operation == Operation::Delete && netlink::is(&error, libc::ESRCH);
            (!was_gone).then(|| Failure {
                operation: operation.clone(),
                prefix: route.prefix,
                error,
            })
        });
        Ok(failures.collect())
    }

    /// Acts at once, ahead of the routes that are queued.
    pub(super) fn add_object(&mut self, id: u32, object: &Object) -> io::Result<()> {
        let (mut request, flags) = (Vec::new(), NLM_F_CREATE | NLM_F_EXCL);
        netlink::append(&mut request, RTM_NEWNEXTHOP, flags, 0, &object.request(id));
        let mut error = self.netlink.exchange(&request)?.remove(&0);
        if let (Some(first), Content::Hop(hop)) = (&error, &object.content) {
            let hidden = hidden_gateways(&[*hop], first);
            if !hidden.is_empty() {
                error = self.send_with_gateways_exposed(&request, &hidden)?.remove(&0);
            }
        }
        error.map_or(Ok(()), Err)
    }

    /// Acts at once, ahead of the routes that are queued.
    pub(super) fn delete_object(&mut self, id: u32) -> io::Result<()> {
        let mut request = Vec::new();
        netlink::append(&mut request, RTM_DELNEXTHOP, 0, 0, &Request::naming(id));
        let error = self.netlink.exchange(&request)?.remove(&0);
        error.filter(|error| !netlink::is(error, libc::ENOENT)).map_or(Ok(()), Err)
    }

    /// IPv6 refuses a gateway whose longest match has a gateway itself, as when we have installed
    /// a route for part of the link's subnet. Both versions refuse one that no route puts on the
    /// link, though other programs' routes may still forward to it. They check that only when a hop
    /// is added. So a host route to each gateway goes in before the requests, and out after them in
    /// the same system call. `onlink` would not do: IPv6 refuses it where the longest match is on
    /// another link.
    fn send_with_gateways_exposed(
        &mut self,
        requests: &[u8],
        hops: &BTreeSet<Hop>,
    ) -> io::Result<BTreeMap<u32, io::Error>> {
        if hops.is_empty() {
            return Ok(BTreeMap::new());
        }
        // Routing daemons ignore routes of this protocol, and none of ours has it.
        let (table, protocol) = (self.table, libc::RTPROT_REDIRECT);
        let place = KernelRoutes { table, protocol, metric: 1, ..KernelRoutes::default() };
        let (mut batch, mut deletions) = (Vec::new(), Vec::new());
        for (hop, gateway) in hops.iter().filter_map(|hop| Some((hop, hop.gateway?))) {
            let target = Target::Hops(vec![Hop { gateway: None, ..*hop }]);
            let mut message = Route::ours(&place, gateway.into(), target.into()).message();
            match gateway {
                IpAddr::V4(_) => message.header.scope = libc::RT_SCOPE_LINK.into(),
                IpAddr::V6(_) => {
                    message.attributes.push(RouteAttribute::Preference(RoutePreference::High))
                }
            }
            self.has_deleted[usize::from(gateway.is_ipv6())] = true;
            netlink::append(&mut batch, libc::RTM_NEWROUTE, NLM_F_CREATE, UNHEEDED, &message);
            netlink::append(&mut deletions, libc::RTM_DELROUTE, 0, UNHEEDED, &message);
        }
        self.netlink.exchange(&[&batch, requests, &deletions].concat())
    }
}

/// The hops that the kernel may have refused with `error` because it does not see their gateway on
/// the link.
fn hidden_gateways(hops: &[Hop], error: &io::Error) -> BTreeSet<Hop> {
    let is_hidden = |hop: &&Hop| match hop.gateway {
        Some(IpAddr::V4(_)) => !hop.onlink && netlink::is(error, libc::ENETUNREACH),
        Some(IpAddr::V6(gateway)) if !gateway.is_unicast_link_local() => {
            netlink::is(error, if hop.onlink { libc::EINVAL } else { libc::EHOSTUNREACH })
        }
        _ => false,
    };
    hops.iter().filter(is_hidden).copied().collect()
}
