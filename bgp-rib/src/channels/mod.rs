//! The exchange of routes with peers. A *channel* is one family of one peer: an Adj-RIB-In, and while
//! a session carries the family, an Adj-RIB-Out.
//!
//! This is the wall between the sessions and the tables. [`Channels`] holds both directions of all
//! peers, and route target constraint, which joins them. [`PeerChannels`] changes those of one peer.

mod of_peer;
mod pace;
mod settings;

use bgp_fsm::Time;
use bgp_wire::{Family, Update};
use smallvec::SmallVec;

pub(crate) use self::of_peer::{Context, PeerChannels};
pub(crate) use self::pace::Pace;
#[cfg(test)]
pub(crate) use self::settings::Settings;
use crate::adj_rib_in::{AdjRibIn, Imports, Intake, Taken};
use crate::api::{ConnId, Event, FamilyStatus};
use crate::config::PeerConfig;
use crate::constraint::Constraints;
use crate::export::{AdjRibOut, Exports, Output};
use crate::labels::Labels;
use crate::outbox::Outbox;
use crate::peer_id::{PeerId, PeerSet};
use crate::rib::{FilterChange, Rib, TableId};
use crate::sessions::Peer;

#[derive(Default)]
pub(crate) struct Channels {
    imports: Imports,
    intake: Intake,
    exports: Exports,
    constraints: Constraints,
}

/// When a peer's channels need attention.
#[derive(Default)]
pub(crate) struct Schedule {
    /// The connections that have something to send now.
    pub(crate) ready: SmallVec<[ConnId; 2]>,
    /// The next time at which something changes without a message.
    pub(crate) deadline: Option<Time>,
}

impl Channels {
    /// The channels of the context's peer, to change.
    pub(crate) fn of<'a>(&'a mut self, context: Context<'a>) -> PeerChannels<'a> {
        let ribs_in = &mut self.imports[context.peer.id()];
        PeerChannels::new(context, ribs_in, &mut self.exports, &mut self.constraints)
    }

    pub(crate) fn imports(&self) -> &Imports {
        &self.imports
    }

    /// Whether a peer has a session, or routes that are kept from one.
    pub(crate) fn has_any(&self, peer: PeerId) -> bool {
        !self.imports[peer].all().is_empty()
    }

    /// The families that a peer's established sessions carry.
    pub(crate) fn families_up(&self, peer: PeerId) -> impl Iterator<Item = Family> {
        self.imports[peer].all().iter().filter(|rib_in| rib_in.is_up()).map(AdjRibIn::family)
    }

    /// What sends a table to a peer, if a session carries it.
    pub(crate) fn adj_rib_out(
        &self,
        peer: PeerId,
        rib: &Rib,
        table: TableId,
    ) -> Option<&AdjRibOut> {
        self.exports.get(peer, rib.view(table).family()).filter(|out| out.table() == table)
    }

    /// Stages an UPDATE. See [`Rib::apply_staged`].
    #[inline]
    pub(crate) fn take_update(
        &mut self,
        update: &Update<'_>,
        conn: ConnId,
        (peer, config): (PeerId, &PeerConfig),
        rib: &mut Rib,
        outbox: &mut Outbox,
    ) -> Taken {
        self.intake.take(update, conn, (config, &self.imports[peer]), rib, outbox)
    }

    /// Looks again at the VPN routes that a peer has asked for, or no longer asks for.
    pub(crate) fn follow_filter(&self, rib: &mut Rib, change: &FilterChange) {
        self.exports.follow_filter(rib, change);
    }

    /// Follows the prefixes that default routes depend on, and names the peers that are concerned.
    #[inline]
    pub(crate) fn follow_conditions(&mut self, rib: &Rib, woken: &mut PeerSet) {
        self.exports.follow_conditions(rib, woken);
    }

    pub(crate) fn schedule(&self, peer: &Peer, pace: Pace<'_>, rib: &Rib) -> Schedule {
        let (ribs_in, mut schedule) = (&self.imports[peer.id()], Schedule::default());
        schedule.deadline = self.constraints.deadline(peer.id());
        for rib_in in ribs_in.all() {
            let limit = rib_in.next_limit_step(peer.config(), rib).map(|(_, at)| at.max(pace.now));
            let mut deadlines = [schedule.deadline, rib_in.deadline(), None, None, limit];
            if let Some(out) = self.exports.get(peer.id(), rib_in.family()) {
                let (gate, opens) = pace.gate(peer, ribs_in, rib_in);
                let output = out.next_output(rib, gate);
                if output.is_some_and(|time| time <= pace.now) {
                    schedule.ready.push(rib_in.session().conn);
                }
                (deadlines[2], deadlines[3]) = (opens, output.filter(|&time| time > pace.now));
            }
            schedule.deadline = deadlines.into_iter().flatten().min();
        }
        schedule
    }

    /// Appends UPDATEs for a connection, with its families taking turns from the one at `first`.
    /// Returns the position of the family whose turn is next.
    pub(crate) fn transmit(
        &mut self,
        (peer, conn, first): (&Peer, ConnId, usize),
        pace: Pace<'_>,
        (rib, labels): (&mut Rib, &mut Labels),
        output: &mut Output<'_>,
        outbox: &mut Outbox,
    ) -> usize {
        let (ribs_in, mut next) = (&self.imports[peer.id()], first);
        let count = ribs_in.all().len();
        for position in (first..first + count).map(|turn| turn % count) {
            let rib_in = &ribs_in.all()[position];
            if !output.has_room() || !rib_in.is_on(conn) {
                continue;
            }
            let (family, gate) = (rib_in.family(), pace.gate(peer, ribs_in, rib_in).0);
            for nlri in
                self.exports.transmit(pace.now, (peer.id(), family), gate, (rib, labels), output)
            {
                outbox.event(Event::RouteTooLarge { peer: peer.address().clone(), family, nlri });
            }
            next = position + 1;
        }
        next
    }

    pub(crate) fn status(&self, peer: &Peer, family: Family, rib: &Rib) -> FamilyStatus {
        let (rib_in, out) =
            (self.imports[peer.id()].get(family), self.exports.get(peer.id(), family));
        let counts = rib_in.map(|rib_in| rib_in.counts(rib)).unwrap_or_default();
        let receiving = rib_in.filter(|rib_in| rib_in.source().is_some());
        FamilyStatus {
            family,
            active: receiving.is_some(),
            disabled: peer.has_disabled(family),
            received: counts.received,
            accepted: counts.accepted,
            stale: rib_in.map_or(0, |rib_in| rib_in.stale_count(rib)),
            sent: out.map_or(0, |out| out.sent(rib).into()),
            pending: out.map_or(0, |out| out.pending(rib).into()),
            end_of_rib: receiving.is_some_and(AdjRibIn::has_end_of_rib),
            governed_by: out.and_then(AdjRibOut::constraint),
            held_back: out.map_or(0, |out| out.held_back().into()),
        }
    }
}
