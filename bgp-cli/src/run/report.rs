//! Which of a speaker's reports reach the log, and at what level.

use std::collections::BTreeMap;
use std::mem;
use std::time::{Duration, Instant};

use bgp_fsm::CloseReason;
use bgp_io_mio::{Report, Subscription};
use bgp_rib::{Event, PeerAddress};
use serde_json::json;

use super::learned::Learned;
use super::log::Logger;
use super::names::PeerNames;
use super::service::Service;
use crate::config::LogLevel;
use crate::view::EventJson;

/// A peer gets this many lines about its sessions in each window, and as many about the rest, so
/// that a flood of bad UPDATEs cannot hide the reset that follows.
const LINES_PER_WINDOW: u64 = 50;
const WINDOW: Duration = Duration::from_secs(10);
/// Peers of a range come and go without end.
const MAX_REMEMBERED_FAILURES: usize = 4096;

/// Counts lines by peer, and by whether they are about a session.
#[derive(Default)]
struct Limiter {
    window_end: Option<Instant>,
    lines: BTreeMap<(Option<PeerAddress>, bool), u64>,
}

struct Reporter<'a> {
    log: &'a Logger,
    names: &'a PeerNames,
    limiter: Limiter,
    /// Why each peer's last connection failed. A peer that is down fails the same way for days.
    failures: BTreeMap<PeerAddress, CloseReason>,
}

/// Logs until the speaker stops.
pub(super) fn log_reports(reports: &Subscription, service: &Service, routes: usize) {
    let (limiter, failures) = Default::default();
    let mut reporter = Reporter { log: &service.log, names: &service.names, limiter, failures };
    let mut learned = Learned::new(routes);
    loop {
        let report = match reporter.limiter.window_end.into_iter().chain(learned.due).min() {
            Some(due) => reports.recv_timeout(due.saturating_duration_since(Instant::now())),
            None => reports.recv().map(Some),
        };
        let is_due = |time: Option<Instant>| time.is_some_and(|time| time <= Instant::now());
        if report.is_err() || is_due(reporter.limiter.window_end) {
            reporter.end_window();
        }
        if is_due(learned.due) {
            learned.look(service);
        }
        let Ok(report) = report else { return };
        if let Some(Report::Event(Event::SessionUp { .. } | Event::EndOfRib { .. })) = report {
            learned.expect_routes();
        }
        report.inspect(|report| reporter.report(report));
    }
}

impl Reporter<'_> {
    fn report(&mut self, report: &Report) {
        let (level, peer, is_session) = match report {
            Report::Event(event) => {
                let is_session =
                    matches!(event, Event::SessionUp { .. } | Event::SessionDown { .. });
                (self.level(event), event.peer(), is_session)
            }
            _ => (LogLevel::Warn, None, false),
        };
        if self.log.wants(level) && self.limiter.admit(peer, is_session) {
            self.log.log(level, &self.names.label(EventJson::from_report(report), peer));
        }
    }

    fn level(&mut self, event: &Event) -> LogLevel {
        match event {
            Event::SessionUp { peer, .. } => {
                self.failures.remove(peer);
                LogLevel::Info
            }
            Event::ConnectionFailed { reason, .. } if reason.is_routine() => LogLevel::Debug,
            Event::ConnectionFailed { peer, reason, .. } => {
                if self.failures.len() >= MAX_REMEMBERED_FAILURES {
                    self.failures.clear();
                }
                let before = self.failures.insert(peer.clone(), reason.clone());
                if before.as_ref() == Some(reason) { LogLevel::Debug } else { LogLevel::Warn }
            }
            Event::EndOfRib { .. } | Event::Notice { .. } => LogLevel::Info,
            Event::FamilyDisabled { .. } => LogLevel::Error,
            _ => LogLevel::Warn,
        }
    }

    fn end_window(&mut self) {
        for ((peer, _), lines) in mem::take(&mut self.limiter).lines {
            if let Some(count @ 1..) = lines.checked_sub(LINES_PER_WINDOW) {
                let who = peer.as_ref().map_or(String::new(), |peer| format!("peer {peer}: "));
                let event = EventJson::new(
                    "suppressed",
                    format!("{who}{count} more event(s) were not logged"),
                );
                let event = event.with(json!({ "peer": peer, "count": count }));
                self.log.log(LogLevel::Warn, &self.names.label(event, peer.as_ref()));
            }
        }
    }
}

impl Limiter {
    fn admit(&mut self, peer: Option<&PeerAddress>, is_session: bool) -> bool {
        self.window_end.get_or_insert_with(|| Instant::now() + WINDOW);
        let lines = self.lines.entry((peer.cloned(), is_session)).or_default();
        *lines += 1;
        *lines <= LINES_PER_WINDOW
    }
}
