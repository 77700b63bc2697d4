//! One route, encoded as the peers of one group are sent it.

use core::net::IpAddr;

use bgp_wire::{Announcement, AttributesBuf, NextHop, RouteTarget};
use bytes::BytesMut;
use smallvec::SmallVec;

use super::outgoing::Denial;
use super::rules::ExportRules;
use crate::api::Withheld;
use crate::rib::{Entry, NlriRest, Path, Route, Slot, View};

/// More than an UPDATE needs for its header, a next hop and a path identifier.
const FRAMING_LEN: usize = 192;

pub(super) struct Prepared {
    /// The next hop, if the family has them; or why the route is not sent.
    pub(super) next_hop: Result<Option<NextHop>, Denial>,
    /// The next hop's address, if a peer that has that address must not be sent the route.
    pub(super) barred_address: Option<IpAddr>,
    /// We replace the next hop that bound its labels, so each destination goes with a label of ours.
    pub(super) needs_label: bool,
    /// That label is implicit null, since the route's packets follow its SRv6 SID (RFC 9252 §5.1).
    pub(super) has_null_label: bool,
    pub(super) announcement: Announcement,
    /// Equal for equal attributes, next hop and rest of the NLRI, and taken as proof of that: it has
    /// 64 bits from a seed that no peer knows, and is compared with a few thousand others at most.
    pub(super) fingerprint: u64,
    /// The targets after policy, in VPN families.
    pub(super) targets: SmallVec<[RouteTarget; 1]>,
    /// An UPDATE with these attributes has room for any NLRI of the family.
    roomy: bool,
}

impl Default for Prepared {
    fn default() -> Self {
        Self {
            next_hop: Err(Withheld::NoSession.into()),
            barred_address: None,
            needs_label: false,
            has_null_label: false,
            announcement: Announcement::default(),
            fingerprint: 0,
            targets: SmallVec::new(),
            roomy: true,
        }
    }
}

impl Prepared {
    /// Runs the rules on a path. `attributes` is left with what is sent.
    pub(super) fn fill(
        &mut self,
        rules: &ExportRules,
        table: View<'_>,
        slot: Slot,
        path: &Path,
        attributes: &mut AttributesBuf,
    ) {
        let route = table.route(path);
        self.next_hop = rules.export(route, || table.nlri(slot, path), attributes);
        let Ok(next_hop) = self.next_hop else { return };
        self.has_null_label = next_hop.is_some_and(|sent| rules.next_hop.voids_label(route, sent));
        self.needs_label = self.has_null_label
            || next_hop.is_some_and(|sent| rules.next_hop.needs_label(route, sent));
        if rules.family.is_labeled() && self.nlri_rest(route).label_count() > rules.max_labels {
            self.next_hop = Err(Withheld::TooManyLabels.into());
            return;
        }
        let (attributes, ExportRules { family, encoding, .. }) = (attributes.view(), rules);
        let encoded = match &next_hop {
            Some(next_hop) => self.announcement.prepare(*family, next_hop, attributes, encoding),
            None => self.announcement.prepare_raw(*family, &[], attributes, encoding),
        };
        if encoded.is_err() {
            self.next_hop = Err(Withheld::TooLarge.into());
            return;
        }
        let address = next_hop.map(|next_hop| next_hop.address());
        self.barred_address = address.filter(|&address| rules.next_hop.bars_peer_at(address));
        // A peer with two-octet AS numbers gets the path twice.
        let longest = 2 * attributes.as_bytes().len() + FRAMING_LEN + table.max_nlri_len();
        self.roomy = longest < encoding.max_len;
        self.fingerprint =
            table.fingerprint((attributes.as_bytes(), next_hop, self.nlri_rest(route)));
        self.targets.clear();
        if family.is_vpn() {
            self.targets.extend(attributes.route_targets());
        }
    }

    /// Whether the path at this position among those of its destination can be sent this way. Our
    /// label leads along the best path, so with any other it would promise what it does not do.
    pub(super) fn suits_path(&self, index: usize) -> bool {
        index == 0 || !self.needs_label || self.has_null_label
    }

    /// The rest of the NLRI as it is sent. One label of ours stands for a whole stack.
    #[inline]
    pub(super) fn nlri_rest<'a>(&self, route: Route<'a>) -> NlriRest<'a> {
        if self.needs_label { NlriRest::default() } else { route.nlri_rest() }
    }

    /// Whether an UPDATE with these attributes has room for the entry.
    #[inline]
    pub(super) fn fits(&self, table: View<'_>, entry: Entry, rest: NlriRest<'_>) -> bool {
        self.roomy
            || table.write(&mut self.announcement.begin(&mut BytesMut::new()), &[entry], rest) == 1
    }
}
