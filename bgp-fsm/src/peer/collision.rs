//! Two connections for one family (RFC 4271 §6.8, RFC 6286 §2.3, RFC 4724 §4.2, multisession
//! §5.1.3). Only a connection that has delivered an OPEN takes part.

use bgp_wire::Notification;

use super::Core;
use super::connect::unclaimed;
use super::damping::Retry;
use crate::link::{Link, Phase, Session};
use crate::{CloseReason, Time};

impl Core {
    /// Ends the links that `new` beats, or else says why `new` must end. It is not in `links`.
    pub(super) fn resolve_collisions(
        &mut self,
        now: Time,
        new: &Link,
        session: &Session,
    ) -> Result<(), CloseReason> {
        let collides = |other: &Link| {
            matches!(other.phase, Phase::OpenConfirm | Phase::Established { .. })
                // Without multisession a session excludes all others, whatever they carry.
                && (other.claims_any(&session.claim) || !session.negotiated.multisession)
        };
        if self.links.iter().any(|other| collides(other) && !self.beats(new, session, other)) {
            return Err(lost_collision());
        }
        self.end_where(now, &CloseReason::Replaced, Retry::SoonOnce, |other| {
            collides(other) && other.is_established()
        });
        self.end_where(now, &lost_collision(), Retry::AfterCollision, collides);
        Ok(())
    }

    /// Whether a dial has come through only after another connection has agreed on its families, with
    /// graceful restart. The neighbour may be in Established there already. It would take a second OPEN
    /// for a restart of ours, end that session, and cost us the stale routes of a real restart.
    pub(super) fn is_late_dial(&self, dial: &Link) -> bool {
        let agreed = self.links.iter().filter(|other| {
            matches!(other.phase, Phase::OpenConfirm | Phase::Established { .. })
                && other.negotiated().is_some_and(|terms| terms.restart.is_some())
        });
        dial.is_dialled() && unclaimed(dial.subject.clone(), agreed).is_empty()
    }

    fn beats(&self, new: &Link, session: &Session, old: &Link) -> bool {
        if let Phase::Established { first_later_link, .. } = old.phase {
            // A connection that was opened beside the session is a late twin of it, not a sign
            // that the neighbour has restarted.
            let restart = old.negotiated().and_then(|terms| terms.restart.as_ref());
            return restart.is_some_and(|restart| !restart.families.is_empty())
                && new.id >= first_later_link;
        }
        if new.is_dialled() == old.is_dialled() {
            // Whoever dials twice has given up on the first.
            return new.id > old.id;
        }
        let (ours, theirs) = (&self.identity, &session.negotiated);
        let we_are_higher =
            (ours.router_id, theirs.local_asn) > (theirs.remote_id, theirs.remote_asn);
        new.is_dialled() == we_are_higher
    }
}

pub(super) fn lost_collision() -> CloseReason {
    CloseReason::sent(Notification::connection_collision(), "")
}
