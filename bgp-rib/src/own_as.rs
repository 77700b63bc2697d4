//! Our own AS numbers in the paths that one peer sends and is sent.
//!
//! We can have three: the AS that the world knows, a member AS if that one is a confederation
//! (RFC 5065), and a local AS that only this peer knows (RFC 7705).

use alloc::vec::Vec;

use bgp_fsm::{Confederation, LocalAsn, Relation};
use bgp_wire::{AsPath, AsPathBuf, Asn, AttributesBuf, SegmentKind};

use crate::config::{AllowOwnAs, Config, PeerConfig};
use crate::rpki::Naming;

/// Our AS numbers, as they concern one peer.
#[derive(Clone, Copy, Debug, PartialEq)]
struct OwnAs {
    relation: Relation,
    public: Asn,
    member: Option<Asn>,
    local: Option<LocalAsn>,
}

/// What import looks for in a path, and adds to it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PathImport {
    own: OwnAs,
    allowed: AllowOwnAs,
    prepended: Option<Asn>,
}

/// What export does to a path once the policy has run.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PathExport {
    own: OwnAs,
    /// The peer's AS, if ours is to stand in its place.
    overridden: Option<Asn>,
    /// Toward a peer outside it: our confederation.
    left: Option<Confederation>,
}

impl OwnAs {
    fn new(speaker: &Config, peer: &PeerConfig, relation: Relation) -> Self {
        Self {
            relation,
            public: speaker.public_asn(),
            member: speaker.confederation.as_ref().map(|_| speaker.asn),
            local: peer.session.local_asn.filter(|_| relation == Relation::External),
        }
    }

    fn shown(self) -> Asn {
        self.local.map_or(self.public, |local| local.asn)
    }
}

impl PathImport {
    pub(crate) fn new(speaker: &Config, peer: &PeerConfig, relation: Relation) -> Self {
        let own = OwnAs::new(speaker, peer, relation);
        // A route server adds no AS of its own to a path (RFC 7947 §2.2.2.1).
        let prepended = own.local.filter(|local| !local.no_prepend && !peer.route_server_client);
        Self { own, allowed: peer.allow_own_as, prepended: prepended.map(|local| local.asn) }
    }

    #[inline]
    pub(crate) fn relation(&self) -> Relation {
        self.own.relation
    }

    /// Our AS for the peer's policies: the local AS, else the one that the world knows.
    #[inline]
    pub(crate) fn shown_asn(&self) -> Asn {
        self.own.shown()
    }

    /// Whether the route has been here more often than is allowed (RFC 4271 §9.1.2).
    #[inline]
    pub(crate) fn is_loop(&self, path: AsPath<'_>) -> bool {
        let OwnAs { public, member, local, .. } = self.own;
        let may_be = path.contains(public)
            || member.is_some_and(|member| path.contains(member))
            || local.is_some_and(|local| path.contains(local.asn));
        may_be && self.exceeds_allowance(path)
    }

    /// The AS that the peer must have put in front of a path, if it has.
    #[inline]
    pub(crate) fn first_as(&self, path: AsPath<'_>) -> Option<Asn> {
        if self.own.relation == Relation::Member { path.asns().next() } else { path.neighbor() }
    }

    #[inline]
    pub(crate) fn changes_path(&self) -> bool {
        self.prepended.is_some()
    }

    /// RFC 7705 §3.3.
    #[inline]
    pub(crate) fn finish(&self, attributes: &mut AttributesBuf) {
        if let Some(local) = self.prepended {
            attributes.prepend_as(local, 1);
        }
    }

    fn exceeds_allowance(&self, path: AsPath<'_>) -> bool {
        let OwnAs { public, member, local, .. } = self.own;
        // RFC 5065 §4: outside a confederation's segments our member AS is somebody else's number.
        let is_ours = |&(kind, asn): &(SegmentKind, Asn)| {
            asn == public
                || Some(asn) == member && is_confederation(kind)
                || local.is_some_and(|local| local.asn == asn)
        };
        let mut hops: Vec<_> =
            path.segments().flat_map(|it| it.asns().map(move |asn| (it.kind(), asn))).collect();
        match self.allowed {
            // Each of our numbers is counted apart, since one pass through us can add two of them.
            AllowOwnAs::Times(most) => {
                hops.retain(is_ours);
                let count = |own| hops.iter().filter(|&&(_, asn)| asn == own).count();
                let all = [Some(public), member, local.map(|local| local.asn)];
                all.into_iter().flatten().any(|own| count(own) > most.into())
            }
            // The origin may have prepended itself. A path that ends in a set has no origin.
            AllowOwnAs::Origin => {
                let last = hops.last().map(|&(kind, _)| kind);
                let last = last
                    .filter(|it| matches!(it, SegmentKind::Sequence | SegmentKind::ConfedSequence));
                hops.iter().rev().skip_while(|hop| Some(hop.0) == last && is_ours(hop)).any(is_ours)
            }
        }
    }
}

impl PathExport {
    pub(crate) fn new(speaker: &Config, peer: &PeerConfig, relation: Relation, asn: Asn) -> Self {
        let is_outside = relation == Relation::External;
        Self {
            own: OwnAs::new(speaker, peer, relation),
            overridden: (peer.as_override && is_outside).then_some(asn),
            left: speaker.confederation.clone().filter(|_| is_outside),
        }
    }

    /// As [`PathImport::shown_asn`].
    #[inline]
    pub(crate) fn shown_asn(&self) -> Asn {
        self.own.shown()
    }

    /// What [`leave`](Self::leave) does to a route's origin.
    pub(crate) fn naming(&self) -> Naming {
        Naming {
            own: self.own.local.filter(|local| local.replace_as).map(|local| local.asn),
            replaced: self.overridden.map(|asn| (asn, self.own.shown())),
        }
    }

    #[inline]
    pub(crate) fn public_asn(&self) -> Asn {
        self.own.public
    }

    /// Our member AS, if the peer is in another member AS.
    #[inline]
    pub(crate) fn member_asn(&self) -> Option<Asn> {
        self.own.member.filter(|_| self.own.relation == Relation::Member)
    }

    /// Makes the path that a peer outside our AS and our confederation is sent (RFC 5065 §4.1 c).
    /// A route server adds no AS to a route that is `transparent`.
    #[inline]
    pub(crate) fn leave(&self, out: &mut AttributesBuf, transparent: bool) {
        // Also with no confederation, as a reload may have ended it while its routes are still held.
        let path = out.view().as_path();
        if self.overridden.is_some() || path.segments().any(|it| is_confederation(it.kind())) {
            self.rewrite(out);
        }
        // RFC 9234 §5: an Only to Customer attribute does not show a member AS outside.
        if let (Some(left), Some(member)) = (&self.left, self.own.member)
            && out.view().otc().is_some_and(|otc| otc == member || left.members.contains(&otc))
        {
            out.set_otc(Some(left.id));
        }
        if transparent {
            return;
        }
        // RFC 7705 §3.3.
        if !self.own.local.is_some_and(|local| local.replace_as) {
            out.prepend_as(self.own.public, 1);
        }
        if let Some(local) = self.own.local {
            out.prepend_as(local.asn, 1);
        }
    }

    fn rewrite(&self, out: &mut AttributesBuf) {
        let replace = |asn| if Some(asn) == self.overridden { self.own.shown() } else { asn };
        let mut path = AsPathBuf::new();
        for segment in out.view().as_path().segments().filter(|it| !is_confederation(it.kind())) {
            path.push_segment(segment.kind(), segment.asns().map(replace));
        }
        out.set_as_path(path.as_path());
    }
}

/// Whether a segment lists the members of a confederation.
#[inline]
pub(crate) fn is_confederation(kind: SegmentKind) -> bool {
    matches!(kind, SegmentKind::ConfedSequence | SegmentKind::ConfedSet)
}

/// How many member ASes a path has passed through.
pub(crate) fn count_members(path: AsPath<'_>) -> usize {
    path.segments().filter(|it| is_confederation(it.kind())).map(|it| it.asns().len()).sum()
}

/// Puts a member AS in front of a path `count` times (RFC 5065 §4.1 b).
pub(crate) fn prepend_member(attributes: &mut AttributesBuf, member: Asn, count: usize) {
    let mut rest = attributes.view().as_path().segments().peekable();
    let joined = rest.next_if(|first| {
        first.kind() == SegmentKind::ConfedSequence && first.asns().len() + count <= u8::MAX.into()
    });
    let first = core::iter::repeat_n(member, count).chain(joined.iter().flat_map(|it| it.asns()));
    let mut path = AsPathBuf::new();
    path.push_segment(SegmentKind::ConfedSequence, first);
    rest.for_each(|segment| path.push_segment(segment.kind(), segment.asns()));
    attributes.set_as_path(path.as_path());
}

/// Puts an AS in front of the part of a path that is seen outside, `count` times. A confederation's
/// segments stay ahead of it, where other members look for them.
#[inline]
pub(crate) fn prepend_outside(attributes: &mut AttributesBuf, asn: Asn, count: usize) {
    let path = attributes.view().as_path();
    let leading = path.segments().take_while(|it| is_confederation(it.kind()));
    // A segment is a type, a length and four octets for each AS.
    let len: usize = leading.map(|it| 2 + 4 * it.asns().len()).sum();
    if len == 0 {
        return attributes.prepend_as(asn, count);
    }
    let mut whole = path.as_bytes().to_vec();
    attributes.set_as_path(AsPath::from_canonical(&whole.split_off(len)));
    attributes.prepend_as(asn, count);
    whole.extend_from_slice(attributes.view().as_path().as_bytes());
    attributes.set_as_path(AsPath::from_canonical(&whole));
}
