//! An eavesdropper on every connection. From the bytes alone it knows how far each session has
//! come, and which routes each side has told the other.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::rc::Rc;

use bgp_fsm::Time;
use bgp_rib::Event;
use bgp_rib::sim::{NodeId, Record, RecordKind, Socket};
use bgp_wire::{
    AttributesBuf, Family, FamilySet, Frame, MAX_EXTENDED_LEN, MessageType, NextHop, Nlri,
    Notification, Open, RefreshSubtype, RouteRefresh, Update, Verdict,
};

use super::Terms;
use crate::scenario::Network;

pub(crate) struct Wire {
    flows: BTreeMap<Socket, Flow>,
    /// For each node, the sockets on which it reached Established, in that order.
    sessions: Vec<Vec<Socket>>,
    /// The socket that each node read last: an event that follows is about it.
    last_read: Vec<Option<Socket>>,
    scripts: Vec<bool>,
    members: Vec<bgp_wire::Asn>,
    /// How many UPDATEs and ROUTE-REFRESHes were sent, and sessions came or went.
    pub(crate) activity: u64,
    /// When a speaker last said that it had run out of labels.
    pub(crate) last_shortage: Option<Time>,
    /// When each node last dialled another with success.
    pub(crate) last_dial: BTreeMap<(NodeId, NodeId), Time>,
}

/// One socket: what its owner has sent, and how much it has read.
pub(crate) struct Flow {
    pub(crate) socket: Socket,
    pub(crate) node: NodeId,
    pub(crate) other: NodeId,
    pub(crate) open: Option<Open>,
    /// For what this socket sends, once both OPENs are out.
    pub(crate) terms: Option<Terms>,
    pub(crate) keepalives: u32,
    pub(crate) sent_notification: Option<Notification>,
    pub(crate) sent_end_of_rib: FamilySet,
    /// The routes sent and not withdrawn, by family, key and path identifier.
    pub(crate) table: BTreeMap<(Family, Nlri, u32), WireRoute>,
    /// The destinations that a refresh removed, and that no withdrawal has named.
    swept: BTreeSet<(Family, Nlri)>,
    /// The families in which it sent something that makes the receiver ignore them.
    pub(crate) broken: FamilySet,
    pub(crate) read_open: bool,
    pub(crate) read_keepalive: bool,
    pub(crate) read_notification: Option<Notification>,
    /// When it read the End-of-RIB or the End-of-Refresh of each family, unless a refresh has begun since.
    pub(crate) read_end: BTreeMap<Family, Time>,
    /// When it last read a Begin-of-Refresh.
    pub(crate) read_begin: BTreeMap<Family, Time>,
    pub(crate) established: Option<Time>,
    pub(crate) closed: Option<Time>,
    /// Messages on their way, each with the offset of its end in the stream.
    unread: VecDeque<(usize, Landmark)>,
    written: usize,
    delivered: usize,
}

pub(crate) struct WireRoute {
    pub(crate) nlri: Nlri,
    pub(crate) next_hop: NextHop,
    pub(crate) attributes: Rc<AttributesBuf>,
    /// A refresh has begun, and has not repeated it yet.
    stale: bool,
}

/// A message that matters to the state of its reader.
enum Landmark {
    Open,
    Keepalive,
    Notification(Notification),
    Begin(Family),
    End(Family),
}

impl Wire {
    pub(super) fn new(network: &Network) -> Self {
        Self {
            flows: BTreeMap::new(),
            sessions: vec![Vec::new(); network.routers.len()],
            last_read: vec![None; network.routers.len()],
            scripts: network.routers.iter().map(|router| router.script).collect(),
            members: network.members.iter().copied().map(crate::scenario::asn).collect(),
            activity: 0,
            last_shortage: None,
            last_dial: BTreeMap::new(),
        }
    }

    pub(crate) fn is_script(&self, node: NodeId) -> bool {
        self.scripts[node.index()]
    }

    pub(crate) fn flow(&self, socket: Socket) -> &Flow {
        &self.flows[&socket]
    }

    /// Every session that a node has had with another, the newest first.
    pub(crate) fn sessions(&self, node: NodeId, other: NodeId) -> impl Iterator<Item = &Flow> {
        let flows = self.sessions[node.index()].iter().rev().map(|socket| self.flow(*socket));
        flows.filter(move |flow| flow.other == other)
    }

    /// The sessions that are up.
    pub(crate) fn live(&self, node: NodeId, other: NodeId) -> impl Iterator<Item = &Flow> {
        self.sessions(node, other).filter(|flow| flow.closed.is_none())
    }

    /// The other direction of a session.
    pub(crate) fn reverse(&self, flow: &Flow) -> &Flow {
        self.flow(flow.socket.other_end())
    }

    pub(super) fn half_open_for_ever(&self) -> Vec<Socket> {
        let untimed =
            |flow: &&Flow| flow.terms.as_ref().is_some_and(|terms| !terms.has_hold_timer());
        let half_open = |flow: &&Flow| flow.closed.is_none() && self.reverse(flow).closed.is_some();
        self.flows.values().filter(untimed).filter(half_open).map(|flow| flow.socket).collect()
    }

    pub(super) fn observe(&mut self, record: &Record) {
        let Record { time, node, .. } = *record;
        match &record.kind {
            &RecordKind::Opened { socket, other, .. } if socket.dialled() => {
                self.last_dial.insert((node, other), time);
                self.flows.insert(socket, Flow::new(socket, node, other));
                self.flows.insert(socket.other_end(), Flow::new(socket.other_end(), other, node));
            }
            RecordKind::Sent { socket, message, .. } => self.sent(*socket, message),
            &RecordKind::Received { socket, len, .. } => {
                self.last_read[node.index()] = Some(socket);
                self.received(socket, len, time);
            }
            RecordKind::Closed { socket, .. } => self.flow_mut(*socket).closed = Some(time),
            RecordKind::Event(Event::SessionUp { .. }) => {
                let socket = self.last_read[node.index()].expect("a session comes up on input");
                self.flow_mut(socket).established = Some(time);
                self.sessions[node.index()].push(socket);
                self.activity += 1;
            }
            RecordKind::Event(Event::SessionDown { .. }) => self.activity += 1,
            RecordKind::Event(Event::Notice { text, .. }) if text.starts_with("no label") => {
                self.last_shortage = Some(time);
            }
            _ => {}
        }
    }

    fn flow_mut(&mut self, socket: Socket) -> &mut Flow {
        self.flows.get_mut(&socket).expect("it was opened")
    }

    fn sent(&mut self, socket: Socket, message: &[u8]) {
        let frame = Frame::split(message, MAX_EXTENDED_LEN).ok().flatten();
        let kind = frame.map(|frame| frame.kind);
        self.activity +=
            u64::from(matches!(kind, Some(MessageType::Update | MessageType::RouteRefresh)));
        let flow = self.flow_mut(socket);
        flow.written += message.len();
        if let Some(landmark) = frame.and_then(|frame| flow.apply(frame)) {
            flow.unread.push_back((flow.written, landmark));
        }
        if kind == Some(MessageType::Open) {
            let open = |socket| self.flow(socket).open.clone();
            if let Some((own, other)) = open(socket).zip(open(socket.other_end())) {
                self.flow_mut(socket).terms =
                    Some(Terms::new(own.clone(), other.clone(), &self.members));
                self.flow_mut(socket.other_end()).terms =
                    Some(Terms::new(other, own, &self.members));
            }
        }
    }

    fn received(&mut self, socket: Socket, len: usize, time: Time) {
        self.flow_mut(socket.other_end()).delivered += len;
        loop {
            let Flow { unread, delivered, .. } = self.flow_mut(socket.other_end());
            let Some((_, landmark)) = unread.pop_front_if(|(end, _)| end <= delivered) else {
                return;
            };
            let reader = self.flow_mut(socket);
            match landmark {
                Landmark::Open => reader.read_open = true,
                Landmark::Keepalive => reader.read_keepalive = true,
                Landmark::Notification(notification) => {
                    reader.read_notification = Some(notification)
                }
                Landmark::Begin(family) => {
                    reader.read_begin.insert(family, time);
                    reader.read_end.remove(&family);
                }
                Landmark::End(family) => drop(reader.read_end.insert(family, time)),
            }
        }
    }
}

impl Flow {
    /// The terms of a session.
    pub(crate) fn terms(&self) -> &Terms {
        self.terms.as_ref().expect("a session has two OPENs")
    }

    /// The routes of one family.
    pub(crate) fn routes(&self, family: Family) -> impl Iterator<Item = (u32, &WireRoute)> {
        let routes = self.table.iter().filter(move |(key, _)| key.0 == family);
        routes.map(|(key, route)| (key.2, route))
    }

    /// Whether any path to a destination was sent and not withdrawn.
    pub(crate) fn holds(&self, family: Family, key: Nlri) -> bool {
        self.table
            .range((family, key.clone(), 0)..=(family, key.clone(), u32::MAX))
            .next()
            .is_some()
            || self.swept.contains(&(family, key))
    }

    fn new(socket: Socket, node: NodeId, other: NodeId) -> Self {
        Self {
            socket,
            node,
            other,
            open: None,
            terms: None,
            keepalives: 0,
            sent_notification: None,
            sent_end_of_rib: FamilySet::default(),
            table: BTreeMap::new(),
            swept: BTreeSet::new(),
            broken: FamilySet::default(),
            read_open: false,
            read_keepalive: false,
            read_notification: None,
            read_end: BTreeMap::new(),
            read_begin: BTreeMap::new(),
            established: None,
            closed: None,
            unread: VecDeque::new(),
            written: 0,
            delivered: 0,
        }
    }

    fn apply(&mut self, frame: Frame<'_>) -> Option<Landmark> {
        match frame.kind {
            MessageType::Open => {
                self.open.get_or_insert(Open::parse(frame.body).ok()?);
                Some(Landmark::Open)
            }
            MessageType::Keepalive => {
                self.keepalives += 1;
                (self.keepalives == 1).then_some(Landmark::Keepalive)
            }
            MessageType::Notification => {
                self.sent_notification = Notification::parse(frame.body).ok();
                self.sent_notification.clone().map(Landmark::Notification)
            }
            MessageType::RouteRefresh => self.apply_refresh(RouteRefresh::parse(frame.body).ok()?),
            _ => self.apply_update(&Update::parse(frame.body, &self.terms.as_ref()?.context).ok()?),
        }
    }

    /// RFC 7313 §4.
    fn apply_refresh(&mut self, refresh: RouteRefresh) -> Option<Landmark> {
        let family = refresh.family;
        match refresh.subtype {
            RefreshSubtype::Begin => {
                self.table.iter_mut().for_each(|(key, route)| route.stale |= key.0 == family);
                Some(Landmark::Begin(family))
            }
            RefreshSubtype::End => {
                let stale = self.table.extract_if(.., |key, route| key.0 == family && route.stale);
                self.swept.extend(stale.map(|((family, key, _), _)| (family, key)));
                Some(Landmark::End(family))
            }
            _ => None,
        }
    }

    fn apply_update(&mut self, update: &Update<'_>) -> Option<Landmark> {
        for fault in
            update.faults().iter().filter(|fault| fault.verdict() == Verdict::DisableFamily)
        {
            fault.family().into_iter().for_each(|family| _ = self.broken.insert(family));
        }
        for section in update.withdrawn() {
            for (path_id, nlri) in section.nlri() {
                self.table.remove(&(section.family(), nlri.key(), path_id));
                self.swept.remove(&(section.family(), nlri.key()));
            }
        }
        for section in update.announced() {
            let attributes = Rc::new(update.attributes());
            for (path_id, nlri) in section.nlri() {
                let key = (section.family(), nlri.key(), path_id);
                match section.next_hop().filter(|_| !update.treat_as_withdraw()) {
                    Some(next_hop) => {
                        let attributes = attributes.clone();
                        self.table
                            .insert(key, WireRoute { nlri, next_hop, attributes, stale: false })
                    }
                    None => self.table.remove(&key),
                };
            }
        }
        let family = update.end_of_rib()?;
        self.sent_end_of_rib.insert(family);
        Some(Landmark::End(family))
    }
}
