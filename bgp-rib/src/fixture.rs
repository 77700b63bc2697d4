//! What the tests of the parts share. It makes real sessions and routes, but no speaker.
//!
//! We are 192.0.2.1 in AS 65000, and peer `n` is 192.0.2.`n`.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use bgp_fsm::{Identity, Output, Received, RemoteAsn, Rng, Time};
use bgp_wire::{Announcement, Asn, AttributesBuf, EncodeContext, Family, Ipv4Prefix};
use bytes::BytesMut;

use crate::adj_rib_in::{AdjRibIn, AdjRibsIn, Intake, Taken};
use crate::api::Endpoints;
use crate::channels::Settings;
use crate::config::{Config, PeerConfig};
use crate::host::Host;
use crate::outbox::Outbox;
use crate::peer_id::{PeerId, PeerSet};
use crate::rib::{Rib, TableId};
use crate::sessions::{Session, SessionEvent, Sessions};

pub(crate) const V4: Family = Family::IPV4_UNICAST;
pub(crate) const V4_TABLE: TableId = 0;

pub(crate) struct Fixture {
    pub(crate) config: Config,
    pub(crate) sessions: Sessions,
    pub(crate) host: Host,
    pub(crate) rib: Rib,
    pub(crate) outbox: Outbox,
}

pub(crate) fn at(seconds: u64) -> Time {
    Time::ZERO + Duration::from_secs(seconds)
}

pub(crate) fn ip(n: u8) -> IpAddr {
    IpAddr::from([192, 0, 2, n])
}

pub(crate) fn endpoints(n: u8) -> Endpoints {
    Endpoints::new(SocketAddr::new(ip(1), 179), SocketAddr::new(ip(n), 40_000))
}

/// A passive client of ours.
pub(crate) fn peer(n: u8, families: &[Family]) -> PeerConfig {
    let mut peer = PeerConfig::new(ip(n), RemoteAsn::Internal);
    peer.session.passive = true;
    peer.session.families = families.iter().copied().collect();
    peer.route_reflector_client = true;
    peer
}

impl Fixture {
    /// The peers get their numbers in this order.
    pub(crate) fn new(peers: impl IntoIterator<Item = PeerConfig>) -> Self {
        let config = Config::new(Asn(65000), [10, 0, 0, 1].into());
        let (config, mut rng) = (peers.into_iter().fold(config, Config::with_peer), Rng::new(1));
        let (rib, mut sessions) = (Rib::new(&config, &mut rng), Sessions::new(rng));
        for peer in config.peers.iter().filter(|peer| !peer.is_range()) {
            sessions.add(Time::ZERO, &config, peer.clone());
        }
        Self { config, sessions, host: Host::default(), rib, outbox: Outbox::default() }
    }

    /// Peer `n` dials us with the settings that we have for it. With `restarted`, it says that it
    /// has restarted and kept its forwarding state.
    pub(crate) fn establish(&mut self, n: u8, restarted: bool) -> (PeerId, Arc<Session>) {
        let now = Time::ZERO;
        let (conn, id) = self.sessions.accept(now, &self.config, endpoints(n), &mut self.outbox);
        let (id, link) = (id.unwrap(), self.sessions.owner(conn).unwrap().1);
        let mut settings = self.sessions[id].config().session.clone();
        settings.passive = false;
        let families = if restarted { settings.families.clone() } else { Default::default() };
        let mut far =
            bgp_fsm::Peer::new(Identity::new(Asn(65000), [10, 0, 0, n].into()), settings, 2);
        far.set_restart_state(restarted, families);
        far.start(now);
        let Some(Output::Connect { link: far_link, .. }) = far.poll_output() else {
            panic!("no dial")
        };
        far.handle_connected(now, far_link);
        for _ in 0..3 {
            let mut wire = BytesMut::new();
            far.poll_transmit(now, far_link, &mut wire);
            let mut bytes = &wire.split()[..];
            while !bytes.is_empty() {
                self.sessions[id].receive(now, link, &mut bytes);
            }
            self.sessions.begin_output(now, conn, &mut wire);
            let mut bytes = &wire[..];
            while !bytes.is_empty() {
                far.handle_bytes(now, far_link, &mut bytes);
            }
        }
        match self.sessions.poll(now, id, &mut self.outbox) {
            Some(SessionEvent::Up(session)) => (id, session),
            _ => panic!("the session is not up"),
        }
    }

    /// Ends a session as a broken connection does.
    pub(crate) fn break_connection(&mut self, session: &Session) -> SessionEvent {
        let id = self.sessions.closed(Time::ZERO, session.conn, "reset").unwrap();
        let event = self.sessions.poll(Time::ZERO, id, &mut self.outbox).unwrap();
        assert!(self.sessions.poll(Time::ZERO, id, &mut self.outbox).is_none());
        event
    }

    pub(crate) fn settings<'a>(&'a self, id: PeerId, session: &'a Session) -> Settings<'a> {
        Settings { speaker: &self.config, host: &self.host, peer: &self.sessions[id], session }
    }

    /// An Adj-RIB-In for each family of a session.
    pub(crate) fn ribs_in(&mut self, id: PeerId, session: &Arc<Session>) -> AdjRibsIn {
        let mut ribs_in = AdjRibsIn::default();
        for family in session.negotiated.families.iter() {
            let (settings, table) = (self.settings(id, session), family.index().unwrap());
            let (from, rules) = ((id, settings.neighbor()), settings.import(family));
            ribs_in.insert(AdjRibIn::new(&mut self.rib, from, table, Arc::clone(session), rules));
        }
        ribs_in
    }

    /// The peer announces 10.0.`n`.0/24 for each `n`.
    pub(crate) fn receive(&mut self, ribs_in: &AdjRibsIn, numbers: &[u8]) -> Taken {
        let conn = ribs_in.get(V4).unwrap().session().conn;
        let (id, link) = self.sessions.owner(conn).unwrap();
        let (mut announcement, mut wire) = (Announcement::default(), BytesMut::new());
        let (next_hop, mut attributes) = (ip(99).into(), AttributesBuf::new());
        attributes.set_local_pref(Some(100));
        announcement.prepare(V4, &next_hop, attributes.view(), &EncodeContext::default()).unwrap();
        let mut writer = announcement.begin(&mut wire);
        for n in numbers {
            assert!(writer.push(0, &format!("10.0.{n}.0/24").parse::<Ipv4Prefix>().unwrap()));
        }
        writer.finish();
        let received = self.sessions[id].receive(Time::ZERO, link, &mut &wire[..]);
        let Some((Received::Update(update), config)) = received else { panic!("no UPDATE") };
        assert_eq!(update.faults(), []);
        let taken = Intake::default().take(
            &update,
            conn,
            (config, ribs_in),
            &mut self.rib,
            &mut self.outbox,
        );
        self.rib.apply_staged();
        taken
    }

    /// Lets the tables finish their work.
    pub(crate) fn settle(&mut self) {
        self.rib.publish(&mut PeerSet::default());
        while self.rib.is_busy() {
            self.rib.work(|_, _| None);
            self.rib.publish(&mut PeerSet::default());
        }
    }

    /// The IPv4 destinations that have a best path, once the tables are idle.
    pub(crate) fn prefixes(&mut self) -> Vec<String> {
        self.settle();
        let table = self.rib.view(V4_TABLE);
        let mut slots: Vec<_> =
            (0..table.len()).filter(|&slot| table.best(slot).is_some()).collect();
        table.sort(&mut slots);
        slots.into_iter().map(|slot| table.key(slot).to_string()).collect()
    }
}
