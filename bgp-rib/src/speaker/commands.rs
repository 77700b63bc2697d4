//! The operator's and the host's commands.

use std::net::Ipv6Addr;

use bgp_fsm::Time;
use bgp_wire::{Family, Notification};

use super::Speaker;
use crate::api::{Command, CommandError, Outcome};
use crate::config::{PeerAddress, Routes};
use crate::store::{Owner, SourceId};

/// RFC 9003 §2.
const MAX_MESSAGE_LEN: usize = 255;

impl Speaker {
    /// Carries out a command, or refuses it and changes nothing. The work for routes is in
    /// proportion to their number, so give a large table in batches of a few thousand.
    pub fn handle_command(&mut self, now: Time, command: Command) -> Result<Outcome, CommandError> {
        self.advance(now);
        let mut outcome = Outcome::default();
        match command {
            Command::Announce(routes) => {
                self.config
                    .check_routes(&routes)
                    .map_err(|(_, text)| CommandError::Refused(text))?;
                self.rib.originate(SourceId::ANNOUNCED, &routes);
                outcome.routes = routes.nlri.len();
            }
            Command::Withdraw(routes) => {
                outcome.routes = self.retract(&routes, &[Owner::CONFIGURED, Owner::ANNOUNCED])?
            }
            Command::Retract(routes) => {
                outcome.routes = self.retract(&routes, &[Owner::ANNOUNCED])?
            }
            Command::Reload(config) => outcome.changes = self.reload(*config)?,
            Command::Reset { peer, family, message } => {
                let (index, text) = (self.target(&peer, family)?, checked(&message)?);
                self.peers[index].fsm.reset(
                    self.now,
                    family,
                    Notification::administrative_reset(text),
                );
                self.follow_fsm(index);
            }
            Command::Refresh { peer, family } => {
                self.request_refresh(self.target(&peer, family)?, family)?
            }
            Command::Resend { peer, family } => self.resend(self.target(&peer, family)?, family)?,
            Command::Disable { peer, family, message } => {
                self.disable(self.target(&peer, family)?, family, checked(&message)?);
            }
            Command::Enable { peer, family } => self.enable(self.target(&peer, family)?, family)?,
            Command::Drain { peer, drain } => {
                let only = peer.map(|peer| self.find_peer(&peer)).transpose()?;
                if only.is_none() {
                    self.draining = drain;
                }
                for index in only.map_or_else(|| self.peer_indices(), |index| vec![index]) {
                    self.peers[index].draining = drain;
                    self.update_rules(index);
                }
            }
            Command::Shutdown { message } => {
                self.stop(Some(Notification::administrative_shutdown(checked(&message)?)))
            }
            Command::StopForRestart => self.stop(None),
            Command::Restarted { forwarding } => {
                if self.peers.iter().any(|(_, peer)| !peer.channels.is_empty()) {
                    return Err(refused("a restart must be declared before any session is up"));
                }
                self.start_deferral(forwarding);
            }
            Command::SetInterfaces(interfaces) => {
                self.interfaces = interfaces;
                self.peer_indices().into_iter().for_each(|index| self.update_rules(index));
            }
            Command::SetNeighbor { interface, address } => self.set_neighbor(interface, address)?,
            Command::SetNextHop { address, cost } => self.set_next_hop(address, cost),
        }
        self.settle();
        Ok(outcome)
    }

    pub(super) fn peer_indices(&self) -> Vec<usize> {
        self.peers.iter().map(|(index, _)| index).collect()
    }

    /// Gives the state machines the peer's present settings, and starts or stops them.
    pub(super) fn apply_session_config(&mut self, index: usize, notification: Notification) {
        let (identity, held_down) = (self.config.identity(), self.peers[index].is_held_down());
        if held_down {
            self.stop_peer(index, Some(notification));
        }
        let peer = &mut self.peers[index];
        let session = peer.session_config(&peer.config);
        let (families, restarts) = (session.families.clone(), session.graceful_restart.is_some());
        peer.fsm.reconfigure(self.now, identity, session);
        if !held_down {
            peer.fsm.start(self.now);
        }
        self.follow_fsm(index);
        self.drop_idle_channels(index, |channel| {
            !families.contains(channel.family) || !restarts && channel.stale_until.is_some()
        });
    }

    fn target(&self, address: &PeerAddress, family: Option<Family>) -> Result<usize, CommandError> {
        let index = self.find_peer(address)?;
        let families = &self.peers[index].config.session.families;
        match family.filter(|&family| !families.contains(family)) {
            Some(family) => {
                Err(refused(format!("peer {address} has no family {family}; it has {families}")))
            }
            None => Ok(index),
        }
    }

    fn retract(&mut self, routes: &Routes, owners: &[Owner]) -> Result<usize, CommandError> {
        let destinations =
            Routes { vrf: routes.vrf.clone(), ..Routes::new(routes.family, routes.nlri.clone()) };
        self.config.check_routes(&destinations).map_err(|(_, text)| CommandError::Refused(text))?;
        let was_there = |nlri: &&_| {
            owners.iter().filter(|&&owner| self.rib.retract(owner, routes, nlri)).count() > 0
        };
        Ok(routes.nlri.iter().filter(was_there).count())
    }

    /// The positions of the peer's channels that have a session: all, or that of one family.
    fn live_channels(
        &self,
        index: usize,
        family: Option<Family>,
    ) -> Result<Vec<usize>, CommandError> {
        let peer = &self.peers[index];
        let live = |&position: &usize| {
            peer.channels[position].sending.is_some()
                && family.is_none_or(|family| family == peer.channels[position].family)
        };
        let positions: Vec<_> = (0..peer.channels.len()).filter(live).collect();
        if positions.is_empty() {
            let of = family.map(|family| format!(" for {family}")).unwrap_or_default();
            return Err(refused(format!(
                "peer {} has no established session{of}",
                peer.config.address
            )));
        }
        Ok(positions)
    }

    fn request_refresh(
        &mut self,
        index: usize,
        family: Option<Family>,
    ) -> Result<(), CommandError> {
        let positions = self.live_channels(index, family)?;
        let peer = &mut self.peers[index];
        let asked = positions
            .into_iter()
            .filter(|&position| peer.fsm.request_refresh(peer.channels[position].family));
        if asked.count() == 0 {
            let address = &peer.config.address;
            return Err(refused(format!(
                "peer {address} does not offer route refresh here; reset it instead"
            )));
        }
        self.follow_fsm(index);
        Ok(())
    }

    fn resend(&mut self, index: usize, family: Option<Family>) -> Result<(), CommandError> {
        for position in self.live_channels(index, family)? {
            let channel = &mut self.peers[index].channels[position];
            let enhanced = channel.session.negotiated.enhanced_refresh;
            channel.sending.iter_mut().for_each(|sending| sending.out.resend(enhanced));
        }
        self.touched.insert(index as u32);
        Ok(())
    }

    fn disable(&mut self, index: usize, family: Option<Family>, text: &str) {
        let (peer, notification) =
            (&mut self.peers[index], Notification::administrative_shutdown(text));
        match family {
            None => peer.disabled = true,
            Some(family) => {
                peer.disabled_families.insert(family);
                if peer.channel(family).is_some_and(|channel| channel.sending.is_some()) {
                    peer.fsm.reset(self.now, Some(family), notification.clone());
                }
            }
        }
        self.apply_session_config(index, notification);
    }

    fn enable(&mut self, index: usize, family: Option<Family>) -> Result<(), CommandError> {
        self.check_running()?;
        let peer = &mut self.peers[index];
        match family {
            Some(family) => _ = peer.disabled_families.remove(family),
            None => (peer.disabled, peer.draining, peer.disabled_families) = Default::default(),
        }
        self.apply_session_config(index, Notification::administrative_shutdown(""));
        self.update_rules(index);
        Ok(())
    }

    pub(super) fn check_running(&self) -> Result<(), CommandError> {
        if self.stopped { Err(refused("the speaker is stopping")) } else { Ok(()) }
    }

    fn stop(&mut self, notification: Option<Notification>) {
        (self.stopped, self.deferral) = (true, None);
        for index in self.peer_indices() {
            self.peers[index].disabled = true;
            self.stop_peer(index, notification.clone());
        }
    }

    fn set_neighbor(&mut self, interface: String, address: Ipv6Addr) -> Result<(), CommandError> {
        let index = self.find_peer(&PeerAddress::Interface(interface))?;
        let peer = &mut self.peers[index];
        // A session with an earlier neighbour stays until it fails. The next dial goes to this one.
        if peer.remote.replace(address.into()).is_none() && !peer.is_held_down() {
            // The dials that failed for want of an address must not delay the first real one.
            peer.fsm.stop(self.now, None);
            peer.fsm.start(self.now);
            self.follow_fsm(index);
        }
        Ok(())
    }
}

fn refused(text: impl Into<String>) -> CommandError {
    CommandError::Refused(text.into())
}

fn checked(message: &Option<String>) -> Result<&str, CommandError> {
    match message.as_deref().unwrap_or_default() {
        text if text.len() <= MAX_MESSAGE_LEN => Ok(text),
        text => Err(refused(format!(
            "the message has {} bytes; shorten it to {MAX_MESSAGE_LEN}",
            text.len()
        ))),
    }
}
