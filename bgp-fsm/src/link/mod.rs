//! The state machine of one connection (RFC 4271 §8.2.2).
//!
//! A link knows its state, its timers and what it has yet to write. What depends on the other
//! connections to the same neighbour is in `peer`.

mod reader;
mod timers;
mod transmit;

use alloc::string::String;
use alloc::vec::Vec;
use alloc::{format, vec};

use bgp_wire::{DecodeContext, Family, FamilySet, MAX_LEN, MessageType, Notification, Open};

use crate::{
    CloseReason, Counters, Identity, LinkId, Negotiated, OPEN_WAIT, Relation, SessionConfig, State,
    Time, open,
};
use reader::Reader;
pub(crate) use timers::Expired;
use timers::Timers;
use transmit::Due;

#[derive(Debug)]
pub(crate) struct Link {
    pub(crate) id: LinkId,
    pub(crate) opener: Opener,
    pub(crate) phase: Phase,
    /// The families whose records this connection's fate goes into.
    pub(crate) subject: FamilySet,
    /// Our OPEN, once it is decided.
    pub(crate) ours: Option<Open>,
    /// Present from OpenConfirm on.
    pub(crate) session: Option<Session>,
    pub(crate) reader: Reader,
    pub(crate) max_receive_len: usize,
    pub(crate) counters: Counters,
    timers: Timers,
    due: Due,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Opener {
    Us { redirected: bool },
    Them { local_port: u16 },
}

/// RFC 4271's states as one connection sees them. Idle and Active are the lack of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Connecting,
    DelayOpen,
    OpenSent,
    WaitForOpen,
    /// OpenConfirm, after our OPEN has sent the neighbour to another port. It is expected to
    /// leave, so it takes no part in collisions unless it stays.
    Redirected,
    OpenConfirm,
    Established {
        at: Time,
        /// Links from this one on were opened while this session was up.
        first_later_link: LinkId,
    },
}

#[derive(Debug)]
pub(crate) struct Session {
    pub(crate) negotiated: Negotiated,
    pub(crate) decode: DecodeContext,
    /// The families that no other connection may have: without multisession, all of them.
    pub(crate) claim: FamilySet,
    pub(crate) disabled: Vec<(Family, String)>,
    /// An ignored message has been logged. Later ones are not, so that they cannot flood.
    pub(crate) noted_ignored: bool,
}

impl Link {
    pub(crate) fn new(id: LinkId, opener: Opener, subject: FamilySet, deadline: Time) -> Self {
        Self {
            id,
            opener,
            phase: Phase::Connecting,
            subject,
            ours: None,
            session: None,
            reader: Reader::default(),
            max_receive_len: MAX_LEN,
            counters: Counters::default(),
            timers: Timers::until(deadline),
            due: Due::default(),
        }
    }

    pub(crate) fn is_dialled(&self) -> bool {
        matches!(self.opener, Opener::Us { .. })
    }

    pub(crate) fn is_established(&self) -> bool {
        matches!(self.phase, Phase::Established { .. })
    }

    pub(crate) fn negotiated(&self) -> Option<&Negotiated> {
        self.session.as_ref().map(|session| &session.negotiated)
    }

    /// The families for which this connection exists, so that we dial no other for them. One that
    /// the neighbour opened has none before its OPEN: it may never send one.
    pub(crate) fn claim(&self) -> Option<&FamilySet> {
        match &self.session {
            Some(session) => Some(&session.claim),
            None => self.is_dialled().then_some(&self.subject),
        }
    }

    pub(crate) fn claims_any(&self, families: &FamilySet) -> bool {
        self.claim().is_some_and(|claim| claim.intersects(families))
    }

    pub(crate) fn state(&self) -> State {
        match self.phase {
            Phase::DelayOpen if !self.is_dialled() => State::Active,
            Phase::Connecting | Phase::DelayOpen => State::Connect,
            Phase::OpenSent => State::OpenSent,
            Phase::WaitForOpen => State::WaitForOpen,
            Phase::Redirected | Phase::OpenConfirm => State::OpenConfirm,
            Phase::Established { .. } => State::Established,
        }
    }

    /// Enters a state that lasts until `deadline` at most.
    pub(crate) fn wait(&mut self, phase: Phase, deadline: Time) {
        self.phase = phase;
        self.timers.deadline = Some(deadline);
    }

    pub(crate) fn send_open(&mut self, now: Time, ours: Open) {
        self.max_receive_len = open::max_len(&ours);
        self.ours = Some(ours);
        self.due.open = true;
        self.wait(Phase::OpenSent, now + OPEN_WAIT);
    }

    /// Event 19 or 20: both OPENs are known and agree.
    pub(crate) fn confirm(
        &mut self,
        now: Time,
        phase: Phase,
        session: Session,
        identity: &Identity,
        config: &SessionConfig,
    ) {
        // With no hold time, the wait for the one KEEPALIVE is still bounded.
        let hold_time = Some(session.negotiated.hold_time).filter(|time| !time.is_zero());
        self.wait(phase, now + hold_time.unwrap_or(OPEN_WAIT));
        self.session = Some(session);
        self.apply(identity, config);
    }

    /// Event 26 in OpenConfirm.
    pub(crate) fn establish(&mut self, now: Time, first_later_link: LinkId) {
        self.phase = Phase::Established { at: now, first_later_link };
        self.subject = self.claim().cloned().unwrap_or_default();
        self.counters.established += 1;
        self.restart_hold_timer(now);
        self.restart_send_hold_timer(now);
    }

    /// Takes over the settings that no OPEN states.
    pub(crate) fn apply(&mut self, identity: &Identity, config: &SessionConfig) {
        if let Some(session) = &mut self.session {
            session.decode.allow_as_set = config.allow_as_set;
            session.decode.confederation = identity.confederation.is_some()
                && session.negotiated.relation != Relation::External;
            self.timers.configure(session.negotiated.hold_time, config);
        }
    }

    /// RFC 6608 §4.
    pub(crate) fn unexpected(&self, kind: MessageType) -> CloseReason {
        let (subcode, data) = match self.phase {
            Phase::Connecting | Phase::DelayOpen => (0, vec![]),
            Phase::OpenSent | Phase::WaitForOpen => (1, vec![kind.code()]),
            Phase::Redirected | Phase::OpenConfirm => (2, vec![kind.code()]),
            Phase::Established { .. } => (3, vec![kind.code()]),
        };
        let notification = Notification::new(Notification::FSM_ERROR, subcode, data);
        CloseReason::sent(notification, format!("{kind} cannot come now"))
    }
}

impl Session {
    /// Whether routes of `family` are taken from this session.
    pub(crate) fn receives(&self, family: Family) -> bool {
        self.negotiated.families.contains(family)
            && self.disabled.iter().all(|(off, _)| *off != family)
    }
}
