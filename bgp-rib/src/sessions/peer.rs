//! One neighbour: its settings, its state machines, and what the operator has ordered for it.

use core::net::IpAddr;
use core::time::Duration;

use bgp_fsm::{
    CloseReason, GracefulRestart, Identity, LinkId, Negotiated, Received, Relation, RemoteAsn,
    SessionConfig, Time,
};
use bgp_wire::{Asn, Family, FamilySet, Notification};
use smallvec::SmallVec;

use crate::api::{ConnId, FamilyStatus, PeerStatus};
use crate::config::{Config, PeerAddress, PeerConfig};
use crate::peer_id::PeerId;

/// After any call that takes `&mut self`, poll [`Sessions::poll`](super::Sessions::poll).
pub(crate) struct Peer {
    id: PeerId,
    config: PeerConfig,
    /// The range that it came from.
    range: Option<PeerAddress>,
    /// Unknown for a peer on an interface, until it is found.
    pub(super) remote: Option<IpAddr>,
    pub(super) asn: Option<Asn>,
    pub(super) fsm: bgp_fsm::Peer,
    pub(super) links: SmallVec<[PeerLink; 2]>,
    pub(super) deadline: Option<Time>,
    /// The families for which it has refused a connection, and has had no session since.
    pub(super) refused: FamilySet,
    disabled: bool,
    disabled_families: FamilySet,
    draining: bool,
}

/// One connection of a peer, by the state machine's name and by the driver's.
#[derive(Clone, Copy)]
pub(super) struct PeerLink {
    pub(super) link: LinkId,
    pub(super) conn: ConnId,
    pub(super) established: bool,
}

impl Peer {
    pub(crate) fn id(&self) -> PeerId {
        self.id
    }

    pub(crate) fn config(&self) -> &PeerConfig {
        &self.config
    }

    pub(crate) fn address(&self) -> &PeerAddress {
        &self.config.address
    }

    pub(crate) fn range(&self) -> Option<&PeerAddress> {
        self.range.as_ref()
    }

    /// Whether its traffic is being moved away (RFC 8326).
    pub(crate) fn is_draining(&self) -> bool {
        self.draining
    }

    /// Whether the operator keeps all its sessions down.
    pub(crate) fn is_held_down(&self) -> bool {
        self.disabled || self.config.session.families.is_subset(&self.disabled_families)
    }

    /// Whether we offer a family: it is configured, and the operator has not disabled it.
    pub(crate) fn wants(&self, family: Family) -> bool {
        self.config.session.families.contains(family) && !self.has_disabled(family)
    }

    /// Whether a session for a family is to be expected: we offer it, and the peer has not refused it.
    pub(crate) fn expects(&self, family: Family) -> bool {
        self.wants(family) && !self.refused.contains(family)
    }

    pub(crate) fn has_disabled(&self, family: Family) -> bool {
        self.disabled_families.contains(family)
    }

    pub(crate) fn has_session(&self) -> bool {
        self.links.iter().any(|link| link.established)
    }

    /// How long stale routes wait for their confirmation, after a restart or in a refresh.
    pub(crate) fn stale_time(&self) -> Duration {
        let restart = self.config.session.graceful_restart.as_ref();
        restart.map_or(GracefulRestart::default().stale_time, |restart| restart.stale_time)
    }

    /// How long the peer may go on using our routes after a session has ended. It may not notice before
    /// its hold timer does, and with graceful restart it then waits for us. Its stale time is taken to
    /// be ours.
    pub(crate) fn keeps_our_routes_for(&self, negotiated: &Negotiated) -> Duration {
        let restart =
            self.config.session.graceful_restart.as_ref().filter(|_| negotiated.restart.is_some());
        negotiated.hold_time + restart.map_or(Duration::ZERO, |it| it.restart_time + it.stale_time)
    }

    /// The families of the sessions that last ended for this reason.
    pub(crate) fn families_ended_by(&self, reason: &CloseReason) -> FamilySet {
        let sessions = self.fsm.sessions();
        let ended = sessions.iter().filter(|session| session.last_error.as_ref() == Some(reason));
        ended.flat_map(|session| session.families.iter()).collect()
    }

    /// The families whose sessions would end if it were given these settings.
    pub(crate) fn resets(&self, identity: &Identity, config: &PeerConfig) -> FamilySet {
        self.fsm.resets(identity, &self.session_config(config))
    }

    /// Whether under new settings it would know us as another speaker, or be another kind of peer.
    pub(crate) fn meets_another_speaker(
        &self,
        old: &Identity,
        new: &Identity,
        config: &PeerConfig,
    ) -> bool {
        let seen = |identity: &Identity, config: &PeerConfig| {
            let relation = self.asn.map_or(Relation::External, |asn| identity.relation(asn));
            (identity.router_id, relation, config.session.own_asn(identity, relation))
        };
        seen(old, &self.config) != seen(new, config)
    }

    /// Its state, with that of its families as the caller gives it.
    pub(crate) fn status(&self, family_status: impl Fn(Family) -> FamilyStatus) -> PeerStatus {
        PeerStatus {
            address: self.config.address.clone(),
            remote: self.remote,
            asn: self.asn,
            name: self.config.name.clone(),
            description: self.config.description.clone(),
            vrf: self.config.vrf.clone(),
            range: self.range.clone(),
            disabled: self.is_held_down(),
            draining: self.draining,
            sessions: self.fsm.sessions(),
            families: self.config.session.families.iter().map(family_status).collect(),
        }
    }

    /// Takes one message's worth of `bytes`. The settings come with it, since the message borrows
    /// the peer.
    #[inline]
    pub(crate) fn receive<'a, 'b: 'a>(
        &'a mut self,
        now: Time,
        link: LinkId,
        bytes: &mut &'b [u8],
    ) -> Option<(Received<'a>, &'a PeerConfig)> {
        Some((self.fsm.handle_bytes(now, link, bytes)?, &self.config))
    }

    pub(crate) fn handle_timeout(&mut self, now: Time) {
        self.fsm.handle_timeout(now);
    }

    /// Ends one connection for a fault of the peer's, and lets it come back after `hold_down`, or else
    /// after a wait that doubles each time.
    pub(crate) fn close(
        &mut self,
        now: Time,
        link: LinkId,
        notification: Notification,
        hold_down: Option<Duration>,
    ) {
        match hold_down {
            Some(time) => self.fsm.close_for(now, link, notification, time),
            None => self.fsm.close(now, link, notification),
        }
    }

    /// Ends the waits after [`close`](Self::close) whose NOTIFICATION `which` chooses.
    pub(crate) fn end_hold_down(&mut self, now: Time, which: impl Fn(&Notification) -> bool) {
        self.fsm.end_hold_down(now, which);
    }

    /// Ends all sessions, or the one that carries a family, and lets them come back.
    pub(crate) fn reset(&mut self, now: Time, family: Option<Family>, notification: Notification) {
        self.fsm.reset(now, family, notification);
    }

    /// Ends all sessions, until [`apply_settings`](Self::apply_settings).
    pub(crate) fn stop(&mut self, now: Time, notification: Option<Notification>) {
        self.fsm.stop(now, notification);
    }

    /// Sends a ROUTE-REFRESH, and returns whether the peer takes one.
    pub(crate) fn request_refresh(&mut self, family: Family) -> bool {
        self.fsm.request_refresh(family)
    }

    /// Keeps the peer, or one family, down from the next [`apply_settings`](Self::apply_settings).
    pub(crate) fn disable(&mut self, family: Option<Family>) {
        match family {
            None => self.disabled = true,
            Some(family) => _ = self.disabled_families.insert(family),
        }
    }

    /// Undoes [`disable`](Self::disable); for the whole peer, also its draining.
    pub(crate) fn enable(&mut self, family: Option<Family>) {
        match family {
            Some(family) => _ = self.disabled_families.remove(family),
            None => (self.disabled, self.draining, self.disabled_families) = Default::default(),
        }
    }

    pub(crate) fn set_draining(&mut self, draining: bool) {
        self.draining = draining;
    }

    /// Takes new settings for the next [`apply_settings`](Self::apply_settings), and returns the old.
    pub(crate) fn replace_config(
        &mut self,
        speaker: &Config,
        config: PeerConfig,
        range: Option<PeerAddress>,
    ) -> PeerConfig {
        (self.range, self.asn) = (range, configured_asn(speaker, &config).or(self.asn));
        self.disabled_families = self.disabled_families.intersection(&config.session.families);
        if self.config.disabled != config.disabled {
            self.disabled = config.disabled;
        }
        core::mem::replace(&mut self.config, config)
    }

    /// Gives the state machines the present settings, and starts them unless the peer is held down.
    /// Returns those settings.
    pub(crate) fn apply_settings(&mut self, now: Time, identity: Identity) -> SessionConfig {
        let session = self.session_config(&self.config);
        self.fsm.reconfigure(now, identity, session.clone());
        if !self.is_held_down() {
            self.fsm.start(now);
        }
        session
    }

    /// Takes the neighbour that was found on the peer's interface. A session with an earlier one
    /// stays until it fails.
    pub(crate) fn set_neighbor(&mut self, now: Time, address: IpAddr) {
        // The dials that failed for want of the right address must not delay the first real one.
        if self.remote.replace(address) != Some(address) {
            self.dial_now(now);
        }
    }

    /// Its address, once that is known.
    pub(crate) fn remote(&self) -> Option<IpAddr> {
        self.remote
    }

    /// Its AS, as configured or as its last OPEN gave it.
    pub(crate) fn asn(&self) -> Option<Asn> {
        self.asn
    }

    /// Dials what is not connected at once, because the way to the peer has just opened.
    pub(crate) fn dial_now(&mut self, now: Time) {
        self.fsm.dial_now(now);
    }

    pub(super) fn new(
        id: PeerId,
        speaker: &Config,
        config: PeerConfig,
        range: Option<PeerAddress>,
        fsm: bgp_fsm::Peer,
    ) -> Self {
        Self {
            id,
            range,
            remote: config.address.ip(),
            asn: configured_asn(speaker, &config),
            fsm,
            links: SmallVec::new(),
            deadline: None,
            refused: FamilySet::default(),
            disabled: config.disabled,
            disabled_families: FamilySet::default(),
            draining: false,
            config,
        }
    }

    pub(super) fn link_mut(&mut self, link: LinkId) -> Option<&mut PeerLink> {
        self.links.iter_mut().find(|other| other.link == link)
    }

    /// Whether it came from a range and has no connection, and neither the operator nor the wait
    /// after a fault keeps it out.
    pub(super) fn is_idle_member(&self) -> bool {
        let is_kept_out = || {
            self.disabled && !self.config.disabled
                || !self.disabled_families.is_empty()
                || self.fsm.poll_timeout().is_some()
        };
        self.range.is_some() && self.links.is_empty() && !is_kept_out()
    }

    /// The session settings of `config`, less the families that the operator has disabled.
    fn session_config(&self, config: &PeerConfig) -> SessionConfig {
        let mut session = config.session.clone();
        let families = session.families.difference(&self.disabled_families);
        if !families.is_empty() {
            session.families = families;
        }
        session
    }
}

fn configured_asn(speaker: &Config, config: &PeerConfig) -> Option<Asn> {
    match config.session.remote_asn {
        RemoteAsn::Exact(asn) => Some(asn),
        RemoteAsn::Internal => Some(speaker.asn),
        _ => None,
    }
}
