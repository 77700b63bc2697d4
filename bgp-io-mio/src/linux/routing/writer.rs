//! Changes to the kernel's routes, many to a system call.

use std::io;

use ipnet::IpNet;
use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE};
use netlink_packet_route::route::RouteHeader;

use super::route::Route;
use crate::host::netlink::{self, Netlink};

/// If all of a batch fails, the answers must still fit in the socket's default buffer.
const BATCH_ROUTES: usize = 64;
const BATCH_BYTES: usize = 16 * 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operation {
    /// Fails rather than displace a route.
    Add,
    /// Displaces the route in that place, whoever owns it, with no gap in forwarding.
    Replace,
    /// Matches only a route of the same protocol.
    Delete,
}

pub(super) struct Failure {
    pub(super) operation: Operation,
    pub(super) prefix: IpNet,
    pub(super) error: io::Error,
}

pub(super) struct Writer {
    pub(super) netlink: Netlink,
    batch: Vec<u8>,
    /// By sequence number.
    queued: Vec<(Operation, IpNet)>,
}

impl Writer {
    pub(super) fn open() -> io::Result<Self> {
        Ok(Self { netlink: Netlink::open()?, batch: Vec::new(), queued: Vec::new() })
    }

    /// The kernel checks the privilege before it finds that this request names no route.
    pub(super) fn check_privilege() -> io::Result<()> {
        let (mut netlink, mut request) = (Netlink::open()?, Vec::new());
        netlink::append(&mut request, libc::RTM_DELROUTE, 0, 0, &RouteHeader::default());
        netlink.send(&request)?;
        let answer = netlink.receive()?.into_iter().flatten().find_map(|message| message.error());
        answer.filter(|error| error.kind() == io::ErrorKind::PermissionDenied).map_or(Ok(()), Err)
    }

    /// Whether to flush before queueing for `prefix`. What to do to a prefix depends on how the
    /// last change to it went.
    pub(super) fn must_flush(&self, prefix: IpNet) -> bool {
        self.queued.len() >= BATCH_ROUTES
            || self.batch.len() >= BATCH_BYTES
            || self.queued.iter().any(|&(_, queued)| queued == prefix)
    }

    pub(super) fn queue(&mut self, operation: Operation, route: &Route) {
        let (kind, flags) = match operation {
            Operation::Add => (libc::RTM_NEWROUTE, NLM_F_CREATE | NLM_F_EXCL),
            Operation::Replace => (libc::RTM_NEWROUTE, NLM_F_CREATE | NLM_F_REPLACE),
            Operation::Delete => (libc::RTM_DELROUTE, 0),
        };
        netlink::append(&mut self.batch, kind, flags, self.queued.len() as u32, &route.message());
        self.queued.push((operation, route.prefix));
    }

    /// Carries out what is queued. After an `Err`, only a scan can tell what was done.
    pub(super) fn flush(&mut self) -> io::Result<Vec<Failure>> {
        if self.queued.is_empty() {
            return Ok(Vec::new());
        }
        let mut outcome = self.netlink.send(&self.batch);
        let mut failures = Vec::new();
        loop {
            match self.netlink.receive() {
                Ok(Some(answers)) => failures.extend(answers.filter_map(|answer| {
                    let &(operation, prefix) = self.queued.get(answer.sequence as usize)?;
                    let error = answer.error()?;
                    let was_gone =
                        operation == Operation::Delete && error.raw_os_error() == Some(libc::ESRCH);
                    (!was_gone).then_some(Failure { operation, prefix, error })
                })),
                // The answers behind an overflow must not be taken for those of the next batch.
                Err(error) if outcome.is_ok() => outcome = Err(error),
                Ok(None) | Err(_) => break,
            }
        }
        self.batch.clear();
        self.queued.clear();
        outcome.map(|()| failures)
    }
}
