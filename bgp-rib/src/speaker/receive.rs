//! Bytes from a peer: UPDATEs go into the tables, and ROUTE-REFRESHes are answered.

use bgp_fsm::{Received, Time};
use bgp_wire::{AttributesBuf, Family, Notification, RefreshSubtype, RouteRefresh, Update};

use super::Speaker;
use super::channel::Channel;
use super::outbox::Outbox;
use crate::api::{ConnId, Event};
use crate::config::PeerConfig;
use crate::rib::Rib;
use crate::table::MAX_PATHS_PER_PEER;

/// How many destinations the report of a malformed UPDATE names.
const REPORTED_NLRI: usize = 8;

/// What a message calls for, beyond changes to the tables.
enum Next {
    Nothing,
    EndOfRib(Family),
    Refresh(RouteRefresh),
    TooManyRoutes(Family, u32),
}

/// The parts of the speaker that an UPDATE needs, while it borrows the peer's state machine.
struct Intake<'a> {
    conn: ConnId,
    config: &'a PeerConfig,
    channels: &'a [Channel],
    rib: &'a mut Rib,
    outbox: &'a mut Outbox,
    attributes: &'a mut AttributesBuf,
}

impl Speaker {
    /// Takes bytes that arrived on a connection, split in any way. The work is in proportion to
    /// them, so a driver that gives at most 256 KiB at once keeps every turn short.
    pub fn handle_bytes(&mut self, now: Time, conn: ConnId, mut bytes: &[u8]) {
        self.advance(now);
        let Some((index, link)) = self.connections.owner(conn) else { return };
        while !bytes.is_empty() && self.connections.owner(conn).is_some() {
            let Self { rib, outbox, attributes, .. } = self;
            let peer = &mut self.peers[index];
            let next = match peer.fsm.handle_bytes(self.now, link, &mut bytes) {
                Some(Received::Update(update)) => {
                    let (config, channels) = (&peer.config, &peer.channels[..]);
                    Intake { conn, config, channels, rib, outbox, attributes }.take(&update)
                }
                Some(Received::Refresh(refresh)) => Next::Refresh(refresh),
                _ => Next::Nothing,
            };
            if !matches!(next, Next::Nothing) {
                self.rib.apply_staged();
            }
            self.follow_fsm(index);
            let carried = |speaker: &Self, family| {
                speaker.peers[index]
                    .channels
                    .iter()
                    .position(|c| c.family == family && c.is_on(conn))
            };
            match next {
                Next::Nothing => {}
                Next::EndOfRib(family) => {
                    carried(self, family).into_iter().for_each(|at| self.end_of_rib(index, at))
                }
                Next::Refresh(refresh) => {
                    carried(self, refresh.family)
                        .into_iter()
                        .for_each(|at| self.refresh(index, at, refresh.subtype));
                }
                Next::TooManyRoutes(family, limit) => {
                    self.peers[index].fsm.close(
                        self.now,
                        link,
                        Notification::max_prefixes(family, limit),
                    );
                    self.follow_fsm(index);
                }
            }
            if self.feeds.want_every_change() {
                self.publish();
            }
        }
        if let Some(family) = self.rib.finish_receiving() {
            let text =
                format!("ignored {family} paths beyond {MAX_PATHS_PER_PEER} for one destination");
            self.outbox.notice(Some(&self.peers[index].config.address), text);
        }
        self.settle();
    }

    fn end_of_rib(&mut self, index: usize, position: usize) {
        let peer = &mut self.peers[index];
        let channel = &mut peer.channels[position];
        if std::mem::replace(&mut channel.end_of_rib, true) {
            return;
        }
        if !channel.refreshing {
            channel.flush_stale(&mut self.rib);
        }
        let (family, (received, accepted)) = (channel.family, channel.counts(&self.rib.store));
        peer.converged.insert(family);
        self.outbox.event(Event::EndOfRib {
            peer: peer.config.address.clone(),
            family,
            received,
            accepted,
        });
    }

    /// RFC 2918 §4, RFC 7313 §4.
    fn refresh(&mut self, index: usize, position: usize, subtype: RefreshSubtype) {
        let peer = &self.peers[index];
        let (neighbor, stale_time) =
            (self.neighbor(peer, &peer.channels[position].session), peer.stale_time());
        let peer = &mut self.peers[index];
        let channel = &mut peer.channels[position];
        let negotiated = &channel.session.negotiated;
        match subtype {
            RefreshSubtype::Request => {
                channel
                    .sending
                    .iter_mut()
                    .for_each(|sending| sending.out.resend(negotiated.enhanced_refresh));
            }
            RefreshSubtype::Begin if negotiated.restart.is_some() && !channel.end_of_rib => {
                let text = format!(
                    "ignored a route refresh of {} that began before End-of-RIB",
                    channel.family
                );
                self.outbox.notice(Some(&peer.config.address), text);
            }
            RefreshSubtype::Begin if channel.source.is_some() => {
                channel.mark_stale(&mut self.rib);
                channel.start_receiving(&mut self.rib, peer.owner, neighbor);
                channel.refreshing = true;
                channel.stale_until.get_or_insert(self.now + stale_time);
            }
            RefreshSubtype::End if channel.refreshing => channel.flush_stale(&mut self.rib),
            _ => {}
        }
    }
}

impl Intake<'_> {
    fn take(&mut self, update: &Update<'_>) -> Next {
        if let Some(family) = update.end_of_rib() {
            return Next::EndOfRib(family);
        }
        if !update.faults().is_empty() {
            self.report(update);
        }
        let (conn, channels) = (self.conn, self.channels);
        let open = |family| {
            let channel =
                channels.iter().find(|channel| channel.family == family && channel.is_on(conn))?;
            Some((channel, channel.source?))
        };
        // Withdrawals first, so that a prefix in both lists ends up announced (RFC 4271 §4.3).
        let as_withdrawn = update.announced().filter(|_| update.treat_as_withdraw());
        for section in update.withdrawn().chain(as_withdrawn) {
            if let Some((channel, source)) = open(section.family()) {
                self.rib.receive_withdrawal(
                    channel.table,
                    self.rib.store.sources[source].owner,
                    &section,
                );
            }
        }
        let mut next = Next::Nothing;
        for (index, section) in
            update.announced().filter(|_| !update.treat_as_withdraw()).enumerate()
        {
            if index == 0 {
                update.attributes_into(self.attributes);
            }
            let Some((channel, source)) = open(section.family()) else { continue };
            self.rib.receive(
                channel.table,
                &channel.import,
                source,
                &section,
                self.attributes.view(),
            );
            let Some(limit) = self.config.max_prefixes else { continue };
            // Stale routes get an allowance of their own, since new ones replace them only in time.
            let over = |rib: &Rib| {
                let staged = rib.staged_len() as u64;
                rib.store.sources[source].received + staged > limit.into()
                    || channel.counts(&rib.store).0 + staged > 2 * u64::from(limit)
            };
            if over(self.rib) {
                self.rib.apply_staged();
                if over(self.rib) {
                    next = Next::TooManyRoutes(channel.family, limit);
                }
            }
        }
        next
    }

    /// RFC 7606 §6. A fault that disables a family is reported with that.
    #[cold]
    fn report(&mut self, update: &Update<'_>) {
        let announced = update.announced().flat_map(|section| section.nlri());
        let nlri: Vec<_> = announced.take(REPORTED_NLRI).map(|(_, nlri)| nlri).collect();
        let faults = update
            .faults()
            .iter()
            .filter(|fault| fault.verdict() < bgp_wire::Verdict::DisableFamily);
        if let Some(fault) = faults.max_by_key(|fault| fault.verdict()).cloned() {
            let mut whole = bytes::BytesMut::new();
            bgp_wire::Message::Update(update.clone()).encode(&mut whole);
            self.outbox.event(Event::MalformedUpdate {
                peer: self.config.address.clone(),
                fault,
                nlri,
                message: whole[..whole.len().min(bgp_wire::MAX_LEN)].to_vec(),
            });
        }
    }
}
