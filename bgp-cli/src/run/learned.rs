//! The first few learned routes, in the log, so that a new setup can be seen to work.
//!
//! A feed would make the speaker describe every route of a full table before the log could turn
//! it down. So this only looks at the table, for a while after a session has come up.

use std::time::{Duration, Instant};

use bgp_rib::{RouteQuery, RouteSource, RouteView};

use super::service::Service;
use crate::config::LogLevel;
use crate::view::EventJson;

/// Routes that are reflected to us arrive after End-of-RIB, when their own session comes up.
const PAUSES: [Duration; 3] =
    [Duration::from_secs(5), Duration::from_secs(1), Duration::from_millis(100)];
/// A table with more paths is never listed.
const MAX_PATHS: u64 = 1000;

pub(super) struct Learned {
    /// When to look next.
    pub(super) due: Option<Instant>,
    /// The pauses before further looks, the next one last.
    pauses: Vec<Duration>,
    logged: Vec<RouteView>,
    limit: usize,
}

impl Learned {
    pub(super) fn new(limit: usize) -> Self {
        Self { due: None, pauses: Vec::new(), logged: Vec::new(), limit }
    }

    pub(super) fn expect_routes(&mut self) {
        if self.logged.len() < self.limit {
            self.pauses = PAUSES.into();
            let soon = self.next_look();
            self.due = self.due.into_iter().chain(soon).min();
        }
    }

    pub(super) fn look(&mut self, service: &Service) {
        self.due = self.next_look();
        let table = service.handle.inspect(|speaker, _| {
            (speaker.usage().paths <= MAX_PATHS).then(|| speaker.routes(&RouteQuery::default()))
        });
        let Ok(Some(Ok(table))) = table else { return };
        for route in table {
            if !matches!(route.source, RouteSource::Peer { .. }) || self.logged.contains(&route) {
                continue;
            }
            if self.logged.len() == self.limit {
                self.due = None;
                let text = "no more routes are logged; `bgp show routes` lists them";
                return service.log.say(LogLevel::Info, "notice", text);
            }
            service.log.log(LogLevel::Info, &EventJson::route(&route));
            self.logged.push(route);
        }
    }

    fn next_look(&mut self) -> Option<Instant> {
        self.pauses.pop().map(|pause| Instant::now() + pause)
    }
}
