//! The operator's and the host's commands.

use alloc::string::String;
use alloc::vec::Vec;
use alloc::{format, vec};

use bgp_fsm::Time;
use bgp_wire::{Family, Notification};

use super::Speaker;
use crate::api::{Change, Command, CommandError, Outcome};
use crate::config::{PeerAddress, Routes};
use crate::peer_id::PeerId;
use crate::rib::{Owner, SourceId};

impl Speaker {
    /// Carries out a command, or refuses it and changes nothing. The work for routes is in
    /// proportion to their number, so give a large table in batches of a few thousand.
    pub fn handle_command(&mut self, now: Time, command: Command) -> Result<Outcome, CommandError> {
        let (now, mut outcome) = (self.advance(now), Outcome::default());
        match command {
            Command::Announce(routes) => {
                self.config.check_routes(&routes).map_err(|(_, text)| refused(text))?;
                self.rib.originate(SourceId::ANNOUNCED, &routes);
                self.labels.note_announced(now, &routes, &self.host.addresses(), &mut self.rib);
                outcome.routes = routes.nlri.len();
            }
            Command::Withdraw(routes) => {
                outcome.routes = self.retract(&routes, &[Owner::CONFIGURED, Owner::ANNOUNCED])?
            }
            Command::Retract(routes) => {
                outcome.routes = self.retract(&routes, &[Owner::ANNOUNCED])?
            }
            Command::Reload(config) => outcome.changes = self.reload(*config)?,
            Command::AddPeers(peers) => {
                self.sessions.check_running()?;
                let new = self.config.with_peers(peers)?;
                outcome.changes = self.replace_peers(new)?;
            }
            Command::RemovePeer { peer } => outcome.changes = self.deconfigure(peer)?,
            Command::Reset { peer, family, message } => {
                let (peer, text) = (self.target(&peer, family)?, checked(&message)?);
                self.sessions[peer].reset(now, family, Notification::administrative_reset(text));
                self.follow_sessions(peer);
            }
            Command::Refresh { peer: address, family } => {
                let (peer, families) = self.established(&address, family)?;
                if families
                    .into_iter()
                    .filter(|&it| self.sessions[peer].request_refresh(it))
                    .count()
                    == 0
                {
                    return Err(refused(format!(
                        "peer {address} does not offer route refresh here; reset it instead"
                    )));
                }
                self.follow_sessions(peer);
            }
            Command::Resend { peer, family } => {
                let (peer, families) = self.established(&peer, family)?;
                for family in families {
                    self.channels_of(peer).resend(family);
                }
            }
            Command::Disable { peer, family, message } => {
                let peer = self.target(&peer, family)?;
                let notification = Notification::administrative_shutdown(checked(&message)?);
                self.sessions[peer].disable(family);
                if self.channels.families_up(peer).any(|up| Some(up) == family) {
                    self.sessions[peer].reset(now, family, notification.clone());
                }
                self.apply_settings(peer, notification);
            }
            Command::Enable { peer, family } => {
                let peer = self.target(&peer, family)?;
                self.sessions.check_running()?;
                self.sessions[peer].enable(family);
                self.apply_settings(peer, Notification::administrative_shutdown(""));
                self.channels_of(peer).update_rules();
            }
            Command::Drain { peer, drain } => {
                for peer in self.one_or_all(peer.as_ref())? {
                    self.sessions[peer].set_draining(drain);
                    self.channels_of(peer).update_rules();
                }
                if peer.is_none() {
                    self.sessions.drain_new_peers(drain);
                }
            }
            Command::RerunPolicies { peer } => {
                for peer in self.one_or_all(peer.as_ref())? {
                    self.channels_of(peer).rerun_policies();
                }
                if peer.is_none() {
                    self.rib.redistribute_again();
                    self.rib.rerun_vrf_policies();
                    self.host.redistribute_again(&self.config);
                    if self.config.kernel_export.is_custom() {
                        self.feeds.resolve_again(&mut self.rib);
                    }
                }
                self.rib.forget_policy_results();
            }
            Command::Shutdown { message } => {
                self.stop(Some(Notification::administrative_shutdown(checked(&message)?)))
            }
            Command::StopForRestart => self.stop(None),
            Command::Restarted { forwarding, grace } => {
                if self.has_channels() {
                    return Err(refused("a restart must be declared before any session is up"));
                }
                self.restart.begin(now + grace, now + self.config.deferral_time);
                self.sessions.set_restarting(Some(forwarding));
            }
            Command::SetInterfaces(interfaces) => self.set_interfaces(interfaces),
            Command::UpdateHost(changes) => {
                if self.host.update(&self.config, changes) {
                    for peer in self.sessions.peers().ids() {
                        self.channels_of(peer).update_rules();
                    }
                }
            }
            Command::SetNeighbor { interface, address } => {
                let peer = self.target(&PeerAddress::Interface(interface), None)?;
                self.sessions[peer].set_neighbor(now, address.into());
                self.follow_sessions(peer);
            }
            Command::SetNextHop { address, cost } => {
                outcome.ignored = !self.rib.take_answer(address, cost)
            }
            Command::RestoreLabels(state) => {
                self.sessions.check_running()?;
                if self.has_channels() || !self.labels.can_restore() {
                    return Err(refused("labels are restored once, before any session is up"));
                }
                self.labels.restore(now, &self.config, state);
            }
            Command::UpdateRecords { source, update } => self.update_records(source, update)?,
            Command::LabelsStored { serial } => {
                if !self.labels.note_stored(serial) {
                    return Err(refused(format!("no label state has the serial number {serial}")));
                }
            }
        }
        self.settle();
        Ok(outcome)
    }

    fn has_channels(&self) -> bool {
        self.sessions.peers().iter().any(|peer| self.channels.has_any(peer.id()))
    }

    /// The peer that a command names, which must have the family that it names.
    fn target(
        &self,
        address: &PeerAddress,
        family: Option<Family>,
    ) -> Result<PeerId, CommandError> {
        let peer = self.sessions.peers().named(address)?;
        let families = &peer.config().session.families;
        match family.filter(|&family| !families.contains(family)) {
            Some(family) => {
                Err(refused(format!("peer {address} has no family {family}; it has {families}")))
            }
            None => Ok(peer.id()),
        }
    }

    fn one_or_all(&self, address: Option<&PeerAddress>) -> Result<Vec<PeerId>, CommandError> {
        match address {
            Some(address) => Ok(vec![self.target(address, None)?]),
            None => Ok(self.sessions.peers().ids()),
        }
    }

    /// The same, with the families that its sessions carry: all of them, or the one that is named.
    fn established(
        &self,
        address: &PeerAddress,
        family: Option<Family>,
    ) -> Result<(PeerId, Vec<Family>), CommandError> {
        let peer = self.target(address, family)?;
        let is_meant = |up: &Family| family.is_none_or(|family| family == *up);
        let families: Vec<_> = self.channels.families_up(peer).filter(is_meant).collect();
        if families.is_empty() {
            let of = family.map(|family| format!(" for {family}")).unwrap_or_default();
            return Err(refused(format!("peer {address} has no established session{of}")));
        }
        Ok((peer, families))
    }

    fn retract(&mut self, routes: &Routes, owners: &[Owner]) -> Result<usize, CommandError> {
        let destinations =
            Routes { vrf: routes.vrf.clone(), ..Routes::new(routes.family, routes.nlri.clone()) };
        self.config.check_routes(&destinations).map_err(|(_, text)| refused(text))?;
        let was_there = |nlri: &&_| {
            owners.iter().filter(|&&owner| self.rib.retract(owner, routes, nlri)).count() > 0
        };
        let count = routes.nlri.iter().filter(was_there).count();
        self.labels.note_retracted(self.now, routes, &mut self.rib);
        Ok(count)
    }

    fn deconfigure(&mut self, address: PeerAddress) -> Result<Vec<Change>, CommandError> {
        self.sessions.check_running()?;
        let running = self.sessions.peers().find(&address);
        if let Some(range) = running.and_then(|peer| peer.range()) {
            return Err(refused(format!(
                "peer {address} came from the range {range}; disable the peer, or remove the range"
            )));
        }
        let (running, new) = (running.map(|peer| peer.id()), self.config.without_peer(&address)?);
        // It goes even if a range holds its address, where a reload would keep it as a member.
        if let Some(peer) = running {
            self.remove_peer(peer);
        }
        let mut changes = self.replace_peers(new)?;
        changes.extend(running.map(|_| Change::PeerRemoved(address)));
        Ok(changes)
    }

    fn stop(&mut self, notification: Option<Notification>) {
        self.sessions.stop_accepting();
        self.restart.abandon();
        self.caches.stop();
        self.follow_caches();
        self.labels.stop(&mut self.rib);
        for peer in self.sessions.peers().ids() {
            self.sessions[peer].disable(None);
            self.stop_peer(peer, notification.clone());
        }
    }
}

fn refused(text: impl Into<String>) -> CommandError {
    CommandError::Refused(text.into())
}

/// The text for a peer's operator, if it fits a NOTIFICATION (RFC 9003 §2).
fn checked(message: &Option<String>) -> Result<&str, CommandError> {
    const MAX: usize = Notification::MAX_TEXT_LEN;
    match message.as_deref().unwrap_or_default() {
        text if text.len() <= MAX => Ok(text),
        text => Err(refused(format!("the message has {} bytes; shorten it to {MAX}", text.len()))),
    }
}
