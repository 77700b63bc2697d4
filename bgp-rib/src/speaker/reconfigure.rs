//! Applies a new configuration, or a new list of peers: only what differs.

use alloc::borrow::Cow;
use alloc::vec::Vec;

use bgp_fsm::Identity;
use bgp_wire::Notification;

use super::Speaker;
use crate::api::{Change, CommandError};
use crate::config::{Config, ConfigError, PeerAddress, PeerConfig};
use crate::peer_id::PeerId;
use crate::reload::{Candidate, Succession, dropped_routes, plan, plan_peers};
use crate::rib::Owner;

/// How much of the speaker's own configuration has changed beside its list of peers.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Scope {
    /// Nothing, so a peer whose own settings are the same is left alone.
    Peers,
    Anything,
}

impl Speaker {
    /// What [`Command::Reload`](crate::Command::Reload) would change. It changes nothing itself.
    pub fn plan_reload(&self, new: &Config) -> Result<Vec<Change>, ConfigError> {
        let new = self.config.reloaded(Cow::Borrowed(new))?;
        plan(&self.config, &new.config, self.sessions.peers(), &self.rib)
    }

    pub(super) fn reload(&mut self, new: Config) -> Result<Vec<Change>, CommandError> {
        self.sessions.check_running()?;
        let new = self.config.reloaded(Cow::Owned(new))?;
        let changes = plan(&self.config, &new.config, self.sessions.peers(), &self.rib)?;
        let old = self.config.replace(new);
        for (routes, nlri) in dropped_routes(&old, &self.config) {
            self.rib.retract(Owner::CONFIGURED, routes, nlri);
        }
        self.rib.configure(&self.config);
        self.rib.originate_configured(&self.config);
        self.labels.configure(self.now, &self.config, &self.host.addresses(), &mut self.rib);
        if old.redistribute_host != self.config.redistribute_host
            || old.public_asn() != self.config.public_asn()
        {
            self.host.redistribute_again(&self.config);
        }
        if old.kernel_export != self.config.kernel_export {
            self.feeds.resolve_again(&mut self.rib);
            self.feeds.follow_states(&mut self.rib, &self.config.kernel_export);
        }
        self.configure_caches();
        self.reconfigure_peers(Scope::Anything, &old.identity());
        Ok(changes)
    }

    /// Brings a list of peers into force that a command has added to or taken from.
    pub(super) fn replace_peers(
        &mut self,
        new: Candidate<'_>,
    ) -> Result<Vec<Change>, CommandError> {
        let changes = plan_peers(&self.config, &new.config, self.sessions.peers())?;
        self.config.replace_peers(new);
        // A peer can bring the first or take the last use of an RTC family.
        let has_other_tables = self.rib.configure(&self.config);
        let scope = if has_other_tables { Scope::Anything } else { Scope::Peers };
        self.reconfigure_peers(scope, &self.config.identity());
        Ok(changes)
    }

    pub(super) fn start_new_peers(&mut self) {
        let is_new = |peer: &&PeerConfig| {
            !peer.is_range() && self.sessions.peers().find(&peer.address).is_none()
        };
        for config in self.config.peers.iter().filter(is_new).cloned().collect::<Vec<_>>() {
            let peer = self.sessions.add(self.now, &self.config, config);
            self.follow_sessions(peer);
        }
    }

    /// Ends a peer's sessions and drops its routes, stale ones too.
    pub(super) fn stop_peer(&mut self, peer: PeerId, notification: Option<Notification>) {
        self.sessions[peer].stop(self.now, notification);
        self.follow_sessions(peer);
        self.channels_of(peer).drop_idle(|_| true);
    }

    pub(super) fn remove_peer(&mut self, peer: PeerId) {
        self.stop_peer(peer, Some(Notification::peer_deconfigured()));
        self.forget_peer(peer);
    }

    /// Gives a peer's state machines its present settings, and starts them; or, if it is held down,
    /// stops them with this NOTIFICATION.
    pub(super) fn apply_settings(&mut self, peer: PeerId, notification: Notification) {
        if self.sessions[peer].is_held_down() {
            self.stop_peer(peer, Some(notification));
        }
        let session = self.sessions[peer].apply_settings(self.now, self.config.identity());
        self.follow_sessions(peer);
        self.channels_of(peer).drop_idle(|rib_in| {
            !session.families.contains(rib_in.family())
                || session.graceful_restart.is_none() && rib_in.deadline().is_some()
        });
    }

    /// `was` is who we were before the change.
    fn reconfigure_peers(&mut self, scope: Scope, was: &Identity) {
        let identity = self.config.identity();
        self.sessions.listen_for_redirects(&self.config, &mut self.outbox);
        let succession = Succession::new(&self.config);
        let successors: Vec<_> =
            self.sessions.peers().iter().map(|peer| (peer.id(), succession.of(peer))).collect();
        for (peer, successor) in successors {
            match successor {
                Some((config, range)) => {
                    self.reconfigure_peer(peer, config, range, scope, (was, &identity))
                }
                None => self.remove_peer(peer),
            }
        }
        self.start_new_peers();
    }

    fn reconfigure_peer(
        &mut self,
        id: PeerId,
        config: PeerConfig,
        range: Option<PeerAddress>,
        scope: Scope,
        (was, identity): (&Identity, &Identity),
    ) {
        let meets_another = self.sessions[id].meets_another_speaker(was, identity, &config);
        let old = self.sessions[id].replace_config(&self.config, config, range);
        let new = self.sessions[id].config();
        if scope == Scope::Peers && old == *new {
            return;
        }
        // Only a peer inside a confederation may send its segments.
        let judges_paths_anew = old.session.allow_as_set != new.session.allow_as_set
            || was.confederation.is_some() != identity.confederation.is_some()
                && !self.config.is_external(new);
        if old.vrf != new.vrf || meets_another {
            // Its routes are in another table, or were judged for another speaker.
            self.stop_peer(id, Some(Notification::configuration_change()));
        } else if old.transport != new.transport {
            self.sessions[id].reset(self.now, None, Notification::configuration_change());
        }
        if judges_paths_anew {
            // Such routes are judged as they arrive, and those that fail are not kept.
            for family in self.channels.families_up(id) {
                self.sessions[id].request_refresh(family);
            }
        }
        self.apply_settings(id, Notification::administrative_shutdown(""));
        self.ease_limits(id, &old);
        let mut channels = self.channels_of(id);
        channels.update_rules();
        channels.reconsider_memberships();
    }
}
