//! From the neighbour's OPEN to Established, with the multisession modes and redirects
//! (draft-ietf-idr-bgp-multisession-04 §5 and §6).

use alloc::format;
use alloc::vec::Vec;
use core::time::Duration;

use bgp_wire::{Capability, Family, FamilySet, Notification, Open};

use super::Core;
use super::connect::unclaimed;
use super::damping::Retry;
use crate::link::{Link, Opener, Phase, Session};
use crate::{CloseReason, Negotiated, Output, Relation, Time, open};

/// How long a connection of ours may stay silent once another session has its families.
const LATE_TWIN_WAIT: Duration = Duration::from_secs(10);

/// Why a connection goes no further.
enum Stop {
    Refuse(CloseReason),
    /// Our OPEN was made for the other mode.
    WrongMode,
    /// Our OPEN was made for a neighbour on the other side of our confederation's border.
    WrongAs,
    Redirect(u16),
}

/// What our OPEN is to say, if it has not been sent.
struct Reply {
    families: FamilySet,
    redirect: Option<u16>,
}

impl From<CloseReason> for Stop {
    fn from(reason: CloseReason) -> Self {
        Self::Refuse(reason)
    }
}

impl Core {
    /// Events 19 and 20.
    pub(super) fn receive_open(&mut self, now: Time, index: usize, theirs: &Open) {
        let mut link = self.links.remove(index);
        match self.negotiate(now, &mut link, theirs) {
            Ok(()) => {
                self.outputs.extend(link.wants_write());
                self.put_back(link);
            }
            Err(Stop::Refuse(reason)) => {
                // The lack of our capabilities may be the cause, and this peer has some.
                self.refuses_capabilities &= theirs.capabilities.is_empty();
                self.end(now, link, reason);
            }
            Err(Stop::WrongMode) => self.end_with(now, link, wrong_mode(), Retry::NowOnce),
            Err(Stop::WrongAs) => {
                let cause = "the peer's AS shows that it must know us by our other AS";
                let reason = CloseReason::sent(Notification::configuration_change(), cause);
                self.end_with(now, link, reason, Retry::NowOnce);
            }
            Err(Stop::Redirect(port)) => {
                // If both sides redirect, neither may count on the connection that it sent away.
                let staying = self.links.iter().filter(|other| other.phase != Phase::Redirected);
                let families = unclaimed(link.subject.clone(), staying);
                self.notice(format!("the peer redirects {} to port {port}", link.subject));
                self.end_with(now, link, CloseReason::multisession_error(10, [], ""), Retry::Now);
                if !families.is_empty() {
                    self.connect(now, families, Some(port));
                }
            }
        }
        self.dial(now);
    }

    /// Event 26 in OpenConfirm.
    pub(super) fn receive_confirmation(&mut self, now: Time, index: usize) {
        let mut link = self.links.remove(index);
        if let Err(reason) = self.let_stay(now, &link) {
            self.end(now, link, reason);
            return self.dial(now);
        }
        link.establish(now, self.next_link);
        let (id, families) = (link.id, link.subject.clone());
        self.records.note_established(now, &families);
        self.put_back(link);
        self.outputs.push_back(Output::Established { link: id });

        // The neighbour could take a connection that arrives now for a restart of ours.
        let is_twin = |other: &Link| other.session.is_none() && other.claims_any(&families);
        let is_unused = |other: &Link| is_twin(other) && other.ours.is_none();
        self.end_where(now, &super::collision::lost_collision(), Retry::Now, is_unused);
        for twin in self.links.iter_mut().filter(|other| is_twin(other)) {
            twin.hurry(now + LATE_TWIN_WAIT);
        }
        self.dial(now);
    }

    /// Learns what a NOTIFICATION says about the neighbour, and ends the link.
    pub(super) fn receive_notification(
        &mut self,
        now: Time,
        index: usize,
        notification: Notification,
    ) {
        let link = self.links.remove(index);
        let offered =
            link.ours.as_ref().is_some_and(|ours| open::has_code(ours, Capability::MULTISESSION));
        let multisession = link.negotiated().map_or(offered, |terms| terms.multisession);
        let is_refusal = notification.code == Notification::OPEN_ERROR && !link.is_established();
        let subcode = notification.subcode;
        let reason = CloseReason::Received { notification, multisession };
        let mut retry = Retry::after(&reason, link.is_established());
        if is_refusal && multisession && self.legacy && matches!(subcode, 8 | 9) {
            self.set_legacy(now, false);
            retry = Retry::NowOnce;
        }
        // Bad Peer AS, from a neighbour that has not shown whether it is in our confederation.
        if let Some(ours) = link.ours.as_ref().filter(|_| is_refusal && subcode == 2)
            && link.session.is_none()
            && self.config.relation(&self.identity).is_none()
        {
            self.seems_member = ours.asn() != self.identity.asn;
            retry = Retry::SoonOnce;
        }
        if is_refusal {
            // RFC 5492 §3. Such an OPEN can only mean IPv4 unicast, from a two-octet AS.
            let can_do_without = self.config.families.contains(Family::IPV4_UNICAST)
                && link.ours.as_ref().is_none_or(|ours| ours.asn().0 <= u16::MAX.into())
                && !self.config.strict_role;
            self.refuses_capabilities = subcode == 4 && can_do_without;
            if self.refuses_capabilities {
                self.notice("the peer refuses capabilities: trying IPv4 unicast without any");
                self.set_legacy(now, true);
                retry = Retry::SoonOnce;
            }
        }
        self.end_with(now, link, reason, retry);
        self.dial(now);
    }

    fn negotiate(&mut self, now: Time, link: &mut Link, theirs: &Open) -> Result<(), Stop> {
        let relation = self.identity.relation(theirs.asn());
        // A member that takes us for an outsider gives the confederation's id.
        self.seems_member =
            relation == Relation::Member || self.identity.confederation_id() == Some(theirs.asn());
        open::check(&self.identity, &self.config, theirs)?;
        let own_asn = self.config.own_asn(&self.identity, relation);
        if link.ours.as_ref().is_some_and(|ours| ours.asn() != own_asn) {
            return Err(Stop::WrongAs);
        }
        if link.ours.is_none() && !theirs.capabilities.is_empty() {
            self.refuses_capabilities = false;
        }
        let reply = self.choose_reply(now, link, theirs)?;
        let ours = link.ours.clone().unwrap_or_else(|| self.offer(&reply.families, reply.redirect));
        let negotiated = Negotiated::between(&ours, theirs, relation);
        if negotiated.families.is_empty() && negotiated.multisession {
            let cause = format!("the peer answers with {}", theirs.families());
            return Err(
                CloseReason::multisession_error(7, [Capability::MULTIPROTOCOL], cause).into()
            );
        }
        if negotiated.families.is_empty() {
            return Err(open::no_shared_family(&ours.families(), &theirs.families()).into());
        }
        self.records.release(now);
        if let Some(sent) = self.records.held_for(now, &negotiated.families) {
            return Err(CloseReason::sent(sent.clone(), "it is still held down for that").into());
        }
        let session = Session {
            decode: negotiated.decode_context(&ours),
            claim: if negotiated.multisession {
                &negotiated.families
            } else {
                &self.config.families
            }
            .clone(),
            negotiated,
            disabled: Vec::new(),
            noted_ignored: false,
        };
        // If ours is the second OPEN, a loser sends none: the neighbour then has nothing to weigh
        // against the connection that we keep.
        let phase = if reply.redirect.is_some() { Phase::Redirected } else { Phase::OpenConfirm };
        if phase == Phase::OpenConfirm {
            self.resolve_collisions(now, link, &session)?;
        }
        if link.ours.is_none() {
            link.send_open(now, ours);
        }
        link.confirm(now, phase, session, &self.identity, &self.config);
        // A neighbour that must leave is not led to think that the session is up.
        if !(phase == Phase::Redirected && self.requires_redirect()) {
            link.send_keepalive();
        }
        Ok(())
    }

    fn choose_reply(&mut self, now: Time, link: &mut Link, theirs: &Open) -> Result<Reply, Stop> {
        let families = self.config.families.clone();
        let offered =
            link.ours.as_ref().is_none_or(|ours| open::has_code(ours, Capability::MULTISESSION));
        let Some(config) = self.config.multisession.clone().filter(|_| offered) else {
            return Ok(Reply { families, redirect: None });
        };
        let terms = open::multisession_of(&config, theirs)?;
        self.set_legacy(now, terms.is_none());
        match (link.opener, terms) {
            (Opener::Us { .. }, _) if !self.suits_mode(&link.subject) => Err(Stop::WrongMode),
            (_, None) => Ok(Reply { families, redirect: None }),
            (Opener::Us { redirected }, Some(terms)) => match terms.redirect {
                Some(port) if !redirected => Err(Stop::Redirect(port)),
                _ => Ok(Reply { families: link.subject.clone(), redirect: None }),
            },
            (Opener::Them { local_port }, Some(terms)) => {
                link.subject = theirs.families().intersection(&families);
                link.subject = open::answer(&config, &families, theirs, terms)?;
                let redirect =
                    config.port_for(&link.subject, &families).filter(|&port| port != local_port);
                Ok(Reply { families: link.subject.clone(), redirect })
            }
        }
    }

    /// Changes the mode, and ends the connections that we dialled for the other one.
    fn set_legacy(&mut self, now: Time, legacy: bool) {
        if self.config.multisession.is_none()
            || core::mem::replace(&mut self.legacy, legacy) == legacy
        {
            return;
        }
        self.notice(if legacy {
            "the peer lacks multisession: using one session for all families"
        } else {
            "the peer has multisession: using one session for each group of families"
        });
        let unsuited = self.links.iter().filter(|link| {
            link.is_dialled() && link.session.is_none() && !self.suits_mode(&link.subject)
        });
        let unsuited: Vec<_> = unsuited.map(|link| link.id).collect();
        self.end_where(now, &wrong_mode(), Retry::NowOnce, |link| unsuited.contains(&link.id));
    }

    /// Whether we would propose these families in the present mode. With a single group the two
    /// modes make the same OPEN, and a change costs nothing.
    fn suits_mode(&self, proposal: &FamilySet) -> bool {
        if self.legacy {
            *proposal == self.config.families
        } else {
            self.config.groups().iter().any(|group| proposal.is_subset(group))
        }
    }

    /// A neighbour that confirms a connection which we redirected has chosen to stay (§5.1.1.1).
    fn let_stay(&mut self, now: Time, link: &Link) -> Result<(), CloseReason> {
        match &link.session {
            _ if link.phase != Phase::Redirected => Ok(()),
            Some(session) if !self.requires_redirect() => {
                self.resolve_collisions(now, link, session)
            }
            _ => {
                Err(CloseReason::multisession_error(11, [], "the peer did not follow our redirect"))
            }
        }
    }

    fn requires_redirect(&self) -> bool {
        self.config.multisession.as_ref().is_some_and(|config| config.require_redirect)
    }

    /// Links are kept from oldest to newest.
    fn put_back(&mut self, link: Link) {
        let index = self.links.partition_point(|other| other.id < link.id);
        self.links.insert(index, link);
    }
}

fn wrong_mode() -> CloseReason {
    CloseReason::sent(
        Notification::configuration_change(),
        "changing between one session and several",
    )
}
