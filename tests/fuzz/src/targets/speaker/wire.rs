//! The far end of one connection: it judges what the speaker sends, and keeps the routes.

use std::collections::HashMap;

use bgp_rib::ConnId;
use bgp_wire::*;

/// A route as a peer holds it, but for its path identifier.
pub(super) type Held = (Nlri, Option<NextHop>, AttributesBuf);

pub(super) struct Wire {
    pub(super) conn: ConnId,
    /// Whether the far end reads nothing for now.
    pub(super) is_stalled: bool,
    /// Whether the speaker has said that it has output.
    pub(super) wants_write: bool,
    pub(super) routes: HashMap<(Family, u32, Nlri), Held>,
    /// What the far end has sent, until that holds its OPEN.
    first_bytes: Vec<u8>,
    theirs: Option<Open>,
    ours: Option<Open>,
    has_ended: bool,
}

impl Wire {
    pub(super) fn new(conn: ConnId) -> Self {
        let (routes, first_bytes, theirs, ours) = Default::default();
        let (is_stalled, wants_write, has_ended) = Default::default();
        Self { conn, is_stalled, wants_write, routes, first_bytes, theirs, ours, has_ended }
    }

    /// Notes bytes on their way to the speaker.
    pub(super) fn sent(&mut self, bytes: &[u8]) {
        if self.theirs.is_none() {
            self.first_bytes.extend(bytes);
            let frame = Frame::split(&self.first_bytes, MAX_LEN).ok().flatten();
            self.theirs = frame.and_then(|frame| Open::parse(frame.body).ok());
        }
    }

    /// How the far end would rightly encode an UPDATE.
    pub(super) fn encode_context(&self, family: Family) -> EncodeContext {
        let mut context = EncodeContext::default();
        if let (Some(theirs), Some(ours)) = (&self.theirs, &self.ours) {
            context.four_octet_as = theirs.four_octet_as();
            context.add_path = theirs.add_path_toward(ours).contains(family);
            context.max_len = MAX_EXTENDED_LEN;
        }
        context
    }

    /// Reads the speaker's output, which must be whole messages that the two OPENs allow.
    pub(super) fn receive(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let takes_long = |open: &Open| open.capabilities.contains(&Capability::ExtendedMessage);
            let max_len = if self.theirs.as_ref().is_some_and(takes_long) {
                MAX_EXTENDED_LEN
            } else {
                MAX_LEN
            };
            let frame = Frame::split(bytes, max_len).expect("a header").expect("a whole message");
            bytes = &bytes[frame.bytes.len()..];
            assert!(!self.has_ended, "{} follows a NOTIFICATION", frame.kind);
            if frame.kind == MessageType::Update {
                self.update(frame.body);
                continue;
            }
            match Message::parse(frame, &DecodeContext::default()).expect("our own message") {
                Message::Open(open) => assert!(self.ours.replace(open).is_none(), "a second OPEN"),
                Message::Notification(_) => self.has_ended = true,
                _ => assert!(self.ours.is_some(), "{} comes before our OPEN", frame.kind),
            }
        }
    }

    fn update(&mut self, body: &[u8]) {
        let (Some(ours), Some(theirs)) = (&self.ours, &self.theirs) else {
            panic!("an UPDATE comes before both OPENs")
        };
        let families = ours.families().intersection(&theirs.families());
        let stacks =
            |it: &Family| ours.max_labels(*it).is_some() && theirs.max_labels(*it).is_some();
        let mut context = DecodeContext::default();
        context.four_octet_as = theirs.four_octet_as();
        context.add_path = ours.add_path_toward(theirs);
        context.multiple_labels = families.iter().filter(stacks).collect();
        let update = Update::parse(body, &context).expect("our own UPDATE");
        assert_eq!(update.faults(), [], "in our own UPDATE {body:02x?}");
        let sections = update.withdrawn().chain(update.announced());
        for family in sections.map(|section| section.family()).chain(update.end_of_rib()) {
            assert!(families.contains(family), "{family} was not negotiated");
        }
        for section in update.withdrawn() {
            for (path_id, nlri) in section.nlri() {
                self.routes.remove(&(section.family(), path_id, nlri.key()));
            }
        }
        for section in update.announced() {
            for (path_id, nlri) in section.nlri() {
                let held = (nlri.clone(), section.next_hop(), update.attributes());
                self.routes.insert((section.family(), path_id, nlri.key()), held);
            }
        }
    }
}
