//! The sessions as an operator sees them: a connection that lost or will lose is not listed.

use alloc::vec::Vec;

use bgp_wire::FamilySet;

use super::Core;
use crate::link::{Link, Phase};
use crate::{SessionStatus, State};

impl Core {
    pub(super) fn sessions(&self) -> Vec<SessionStatus> {
        let settled = self
            .links
            .iter()
            .filter(|link| link.session.is_some() && link.phase != Phase::Redirected);
        let mut sessions: Vec<_> = settled
            .clone()
            .filter_map(|link| Some(self.status(link.negotiated()?.families.clone(), Some(link))))
            .collect();
        for group in self.groups_without(settled) {
            let attempts = self
                .links
                .iter()
                .filter(|link| link.session.is_none() || link.phase == Phase::Redirected);
            // A connection that has not said what it is for may be for any group that is down.
            let attempts = attempts.filter(|link| link.subject.intersects(&group));
            let furthest = attempts.max_by_key(|link| link.state());
            sessions.push(SessionStatus { negotiated: None, ..self.status(group, furthest) });
        }
        sessions.sort_by_key(|session| {
            session
                .families
                .iter()
                .next()
                .map(|first| (first.index().is_none(), first.index(), first))
        });
        sessions
    }

    fn status(&self, families: FamilySet, link: Option<&Link>) -> SessionStatus {
        let record = self.records.first(&families);
        let is_idle = !self.running || self.records.held().intersects(&families);
        let session = link.and_then(|link| link.session.as_ref());
        let earlier = record.map(|record| record.counters).unwrap_or_default();
        SessionStatus {
            link: link.map(|link| link.id),
            state: link.map_or(if is_idle { State::Idle } else { State::Active }, Link::state),
            disabled: session.map(|session| session.disabled.clone()).unwrap_or_default(),
            since: record.map(|record| record.since).unwrap_or_default(),
            negotiated: session.map(|session| session.negotiated.clone()),
            last_error: record.and_then(|record| record.last_error.clone()),
            counters: link.map_or(earlier, |link| earlier.plus(link.counters)),
            families,
        }
    }
}
