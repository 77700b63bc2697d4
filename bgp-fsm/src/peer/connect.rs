//! Making connections and taking them, up to the first OPEN.

use alloc::vec;
use alloc::vec::Vec;
use core::time::Duration;

use bgp_wire::{FamilySet, Notification, Open};

use super::Core;
use super::collision::lost_collision;
use super::damping::Retry;
use crate::link::{Link, Opener, Phase};
use crate::open::{Offer, RestartState};
use crate::{CloseReason, Identity, LinkId, OPEN_WAIT, Output, Relation, SessionConfig, Time};

/// A short `connect_retry` still leaves TCP the time to repeat a lost SYN twice.
const MIN_CONNECT_WAIT: Duration = Duration::from_secs(5);
/// The least limit on connections that the neighbour has opened and not yet made use of.
const MIN_WAITING_LIMIT: usize = 16;

impl Core {
    /// Whether we dial one connection per group just now.
    pub(super) fn uses_multisession(&self) -> bool {
        let is_multisession =
            |link: &Link| link.negotiated().is_some_and(|terms| terms.multisession);
        self.config.multisession.is_some()
            && (!self.legacy || self.links.iter().any(is_multisession))
    }

    /// What is left of each group once the families that `links` claim are taken out.
    pub(super) fn groups_without<'a>(
        &self,
        links: impl Iterator<Item = &'a Link> + Clone,
    ) -> Vec<FamilySet> {
        let groups = if self.uses_multisession() {
            self.config.groups()
        } else {
            vec![self.config.families.clone()]
        };
        let groups = groups.into_iter().map(|group| unclaimed(group, links.clone()));
        groups.filter(|rest| !rest.is_empty()).collect()
    }

    /// Dials each group that lacks a connection and whose time has come. Every change to the
    /// links or the records is followed by this.
    pub(super) fn dial(&mut self, now: Time) {
        self.records.release(now);
        self.next_dial = self.records.next_release().filter(|_| self.running);
        if !self.running || self.config.passive {
            return;
        }
        for group in self.groups_without(self.links.iter()) {
            match self.records.next_attempt(&group) {
                at if at <= now => self.connect(now, group, None),
                at => self.next_dial = Some(self.next_dial.map_or(at, |other| other.min(at))),
            }
        }
    }

    pub(super) fn connect(&mut self, now: Time, families: FamilySet, redirect: Option<u16>) {
        let deadline = now + self.rng.jitter(self.config.connect_retry.max(MIN_CONNECT_WAIT));
        let link = self.add_link(Opener::Us { redirected: redirect.is_some() }, families, deadline);
        self.outputs
            .push_back(Output::Connect { link, port: redirect.unwrap_or(self.config.port) });
    }

    pub(super) fn accept(&mut self, now: Time, local_port: u16) -> Option<LinkId> {
        let families = self.config.families.clone();
        self.records.release(now);
        if !self.running || self.records.held() == families {
            return None;
        }
        // The oldest goes, so that idle connections cannot keep the real neighbour out.
        let mut waiting = self.links.iter().filter(|link| {
            !link.is_dialled() && (link.session.is_none() || link.phase == Phase::Redirected)
        });
        if waiting.clone().count() >= MIN_WAITING_LIMIT.max(families.len() + 1)
            && let Some(oldest) = waiting.next().map(|link| link.id)
            && let Some(oldest) = self.take(oldest)
        {
            let cause = "too many connections wait for an OPEN";
            self.end(now, oldest, CloseReason::sent(Notification::connection_rejected(), cause));
            self.dial(now);
        }
        let link = self.add_link(Opener::Them { local_port }, families, now);
        self.connected(now, self.links.len() - 1);
        Some(link)
    }

    /// Events 16 and 17.
    pub(super) fn connected(&mut self, now: Time, index: usize) {
        let link = &mut self.links[index];
        if link.phase != Phase::Connecting {
            return;
        }
        // Our OPEN depends on the neighbour's, in its families or in our AS.
        let answers =
            self.config.multisession.is_some() || self.config.relation(&self.identity).is_none();
        if answers && !link.is_dialled() {
            link.wait(Phase::WaitForOpen, now + OPEN_WAIT);
        } else if let Some(delay) = self.config.delay_open {
            link.wait(Phase::DelayOpen, now + delay);
        } else {
            self.send_open(now, index);
        }
    }

    pub(super) fn send_open(&mut self, now: Time, index: usize) {
        if self.is_late_dial(&self.links[index]) {
            let id = self.links[index].id;
            self.end_where(now, &lost_collision(), Retry::AfterCollision, |it| it.id == id);
            return self.dial(now);
        }
        let ours = self.offer(&self.links[index].subject, None);
        let link = &mut self.links[index];
        link.send_open(now, ours);
        self.outputs.extend(link.wants_write());
    }

    pub(super) fn offer(&self, families: &FamilySet, redirect: Option<u16>) -> Open {
        let forwarding = self.restart.forwarding.union(&self.records.ever_established());
        let restart = &RestartState { forwarding, ..self.restart };
        let asn = self
            .config
            .own_asn(&self.identity, self.presumed_relation(&self.identity, &self.config));
        let identity = &Identity::new(asn, self.identity.router_id);
        let mut open = Offer { identity, config: &self.config, restart, families, redirect }.open();
        if self.refuses_capabilities {
            open.capabilities.clear();
        }
        open
    }

    /// Where we take the neighbour to lie under these settings, before its OPEN has come.
    pub(super) fn presumed_relation(
        &self,
        identity: &Identity,
        config: &SessionConfig,
    ) -> Relation {
        let guess = if self.seems_member { Relation::Member } else { Relation::External };
        config.relation(identity).unwrap_or(guess)
    }

    fn add_link(&mut self, opener: Opener, families: FamilySet, deadline: Time) -> LinkId {
        let id = self.next_link;
        self.next_link.0 += 1;
        self.links.push(Link::new(id, opener, families, deadline));
        id
    }
}

pub(super) fn unclaimed<'a>(
    families: FamilySet,
    links: impl Iterator<Item = &'a Link>,
) -> FamilySet {
    links.filter_map(Link::claim).fold(families, |rest, claim| rest.difference(claim))
}
