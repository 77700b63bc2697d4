//! Listing the kernel's routes, a part in each turn, and pacing those listings.

use std::io;
use std::time::Duration;

use bgp_fsm::Time;
use netlink_packet_route::AddressFamily;
use netlink_packet_route::route::RouteHeader;

use super::Epoch;
use super::complaints::Complaints;
use super::coverage::Coverage;
use super::route::Route;
use crate::host::netlink::Netlink;

/// The rest after a scan is four times what the scan took, and at least this.
const SHORTEST_REST: Duration = Duration::from_millis(50);
/// The most that one part of a scan counts for. A process that is stopped during a scan would
/// otherwise be blind for four times as long afterwards.
const LONGEST_PART: Duration = Duration::from_millis(10);
/// The further rest before a scan that only repeats one which may have missed something.
const REPEAT_DELAY: Duration = Duration::from_secs(1);

pub(super) struct Scanner {
    running: Option<Scan>,
    epoch: Epoch,
    /// When the next scan begins, counted from the end of the rest.
    wanted: Option<Duration>,
    rest_ends: Time,
}

struct Scan {
    netlink: Netlink,
    began: Time,
    parts: u32,
    stage: Stage,
    coverage: Coverage,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Ipv4,
    Ipv6,
    Done,
}

impl Scanner {
    /// The first scan is due at once.
    pub(super) fn new() -> Self {
        Self { running: None, epoch: 0, wanted: Some(Duration::ZERO), rest_ends: Time::ZERO }
    }

    /// The scan that runs or ran last.
    pub(super) fn epoch(&self) -> Epoch {
        self.epoch
    }

    /// Asks for a scan that begins after now.
    pub(super) fn request(&mut self) {
        self.wanted = Some(Duration::ZERO);
    }

    /// Asks for a scan with no hurry.
    pub(super) fn repeat(&mut self) {
        self.wanted.get_or_insert(REPEAT_DELAY);
    }

    /// Gives up the running scan, and makes the next one due at once.
    pub(super) fn restart(&mut self) {
        *self = Self { epoch: self.epoch, ..Self::new() };
    }

    pub(super) fn is_running(&self) -> bool {
        self.running.is_some()
    }

    pub(super) fn is_in_ipv6(&self) -> bool {
        self.running.as_ref().is_some_and(|scan| scan.stage == Stage::Ipv6)
    }

    /// Whether the running scan has given its last part.
    pub(super) fn is_done(&self) -> bool {
        self.running.as_ref().is_some_and(|scan| scan.stage == Stage::Done)
    }

    pub(super) fn is_due(&self, now: Time) -> bool {
        !self.is_running() && self.deadline().is_some_and(|due| due <= now)
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        match self.running {
            Some(_) => Some(Time::ZERO),
            None => self.wanted.map(|delay| self.rest_ends + delay),
        }
    }

    /// After an error, it is due again later.
    pub(super) fn begin(&mut self, now: Time) -> io::Result<()> {
        (self.wanted, self.rest_ends) = (Some(REPEAT_DELAY), now);
        let mut netlink = Netlink::open()?;
        netlink.await_changes()?;
        list(&mut netlink, AddressFamily::Inet)?;
        (self.epoch, self.wanted) = (self.epoch + 1, None);
        let coverage = Coverage::new(self.epoch);
        self.running = Some(Scan { netlink, began: now, parts: 0, stage: Stage::Ipv4, coverage });
        Ok(())
    }

    /// The next part of the running scan. The kernel makes the part after it during this call.
    pub(super) fn next_part(&mut self, complaints: &mut Complaints) -> Vec<Route> {
        let mut routes = Vec::new();
        let Some(scan) = self.running.as_mut().filter(|scan| scan.stage != Stage::Done) else {
            return routes;
        };
        let is_ipv6 = scan.stage == Stage::Ipv6;
        scan.parts = scan.parts.saturating_add(1);
        let read = scan.netlink.read_dump(|message| match Route::parse(message.payload) {
            // A kernel without IPv6 answers with the routes of every other family.
            Ok(route) => routes.extend(route.filter(|route| route.is_ipv6() == is_ipv6)),
            Err(error) => complaints.add_lasting(error.to_string()),
        });
        scan.coverage.add_part(&routes);
        if scan.netlink.was_interrupted() {
            scan.coverage.disturb(is_ipv6);
        }
        let mut complain = |error| {
            complaints.add_lasting(format!("cannot list all of them, and will try again: {error}"));
        };
        match read {
            Ok(false) => return routes,
            Ok(true) => scan.coverage.finish(is_ipv6),
            Err(error) => complain(error),
        }
        scan.stage = Stage::Done;
        if !is_ipv6 {
            match list(&mut scan.netlink, AddressFamily::Inet6) {
                Ok(()) => scan.stage = Stage::Ipv6,
                Err(error) => complain(error),
            }
        }
        routes
    }

    /// A route of this IP version may just have been deleted.
    pub(super) fn disturb(&mut self, is_ipv6: bool) {
        if let Some(scan) = self.running.as_mut().filter(|it| !is_ipv6 || it.stage != Stage::Ipv4) {
            scan.coverage.disturb(is_ipv6);
        }
    }

    /// Ends the running scan, and says what it saw for certain.
    pub(super) fn end(&mut self, now: Time) -> Option<Coverage> {
        let Scan { began, parts, coverage, .. } = self.running.take()?;
        let took = now.saturating_duration_since(began).min(LONGEST_PART * parts);
        self.rest_ends = now + SHORTEST_REST.max(4 * took);
        Some(coverage)
    }
}

fn list(netlink: &mut Netlink, address_family: AddressFamily) -> io::Result<()> {
    netlink.start_dump(libc::RTM_GETROUTE, &RouteHeader { address_family, ..Default::default() })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pause_during_a_scan_does_not_put_off_the_next() {
        let mut scanner = Scanner::new();
        scanner.begin(Time::ZERO).unwrap();
        scanner.next_part(&mut Complaints::default());
        let now = Time::ZERO + Duration::from_secs(60);
        scanner.end(now).unwrap();
        scanner.request();
        assert!(scanner.is_due(now + SHORTEST_REST));
    }
}
