//! The default route that one peer is sent in one family, and that is in no table.
//!
//! While the peer holds it, the table's own default route is kept out of the peer's way. Each takes
//! over from the other with one UPDATE and no withdrawal (RFC 4271 §3.1).

use alloc::vec::Vec;
use core::net::{Ipv4Addr, Ipv6Addr};
use core::time::Duration;

use bgp_fsm::Time;
use bgp_wire::{Afi, Announcement, AttributesBuf, Family, Label, NextHop, Nlri, UpdateWriter};
use ipnet::IpNet;

use super::conditions::Condition;
use super::holdings::SentPath;
use super::progress::Progress;
use super::receiver::Recipient;
use super::rules::ExportRules;
use super::turn::Turn;
use super::validation::RpkiExport;
use crate::policy::Filter;
use crate::rib::{Slot, View};

pub(super) struct DefaultRouteOut {
    nlri: Nlri,
    /// `None` once it is no longer configured, or where the peer can be given no next hop.
    offer: Option<Offer>,
    condition: Option<Condition>,
    is_met: bool,
    /// What the peer holds, and under which path identifier.
    sent: Option<(Offer, u32)>,
    /// The peer has asked for all routes again.
    is_asked_for: bool,
    /// RFC 4271 §9.2.1.1.
    not_before: Time,
}

/// The route as the peer is sent it.
#[derive(Clone, PartialEq)]
pub(crate) struct Offer {
    pub(crate) next_hop: NextHop,
    pub(crate) attributes: AttributesBuf,
}

impl Offer {
    /// A route of ours as the peer's rules leave it, but for its policy.
    pub(super) fn new(rules: &ExportRules, to: &Recipient, table: View<'_>) -> Option<Self> {
        // It is in no table, so a validation state would not follow the records.
        let (filter, rpki) = (Some(Filter::Accept), RpkiExport::default());
        let rules = ExportRules { filter, shared: None, rpki, ..rules.clone() };
        let (mut record, mut attributes) = (Vec::new(), AttributesBuf::default());
        let route = table.plain_route(&mut record);
        let next_hop =
            rules.export(route, || default_nlri(rules.family), &mut attributes).ok()??;
        let is_barred = next_hop.address() == to.address && rules.next_hop.bars_peer_at(to.address);
        (!is_barred).then_some(Self { next_hop, attributes })
    }
}

impl DefaultRouteOut {
    pub(super) fn new(family: Family) -> Self {
        Self {
            nlri: default_nlri(family),
            offer: None,
            condition: None,
            is_met: false,
            sent: None,
            is_asked_for: false,
            not_before: Time::ZERO,
        }
    }

    pub(super) fn configure(&mut self, offer: Option<Offer>, condition: Option<Condition>) {
        (self.offer, self.condition) = (offer, condition);
    }

    pub(super) fn condition(&self) -> Option<Condition> {
        self.condition
    }

    pub(super) fn set_met(&mut self, is_met: bool) {
        self.is_met = is_met;
    }

    /// The route that the peer is to hold now.
    pub(super) fn wanted(&self) -> Option<(&Nlri, &Offer)> {
        Some((&self.nlri, self.offer.as_ref().filter(|_| self.is_met)?))
    }

    pub(super) fn is_sent(&self) -> bool {
        self.sent.is_some()
    }

    /// Has it sent again, in answer to a ROUTE-REFRESH.
    pub(super) fn resend(&mut self) {
        (self.is_asked_for, self.not_before) = (self.is_sent(), Time::ZERO);
    }

    /// When there is something to send, if there is.
    pub(super) fn next_output(&self) -> Option<Time> {
        let differs = self.wanted().map(|it| it.1) != self.sent.as_ref().map(|it| &it.0);
        (differs || self.is_asked_for).then_some(self.not_before)
    }

    /// Sends what is due. It comes before any other destination of the turn is looked at.
    pub(super) fn take_turn(
        &mut self,
        peer: &mut Progress,
        turn: &mut Turn<'_, '_>,
        interval: Duration,
    ) {
        let slot = turn.table.view().find(&self.nlri);
        if self.next_output().is_some_and(|time| time <= turn.now) {
            (self.is_asked_for, self.not_before) = (false, turn.now + interval);
            let held = self.sent.take().map(|(_, id)| id);
            match (self.wanted().map(|(_, offer)| offer.clone()), held) {
                (Some(offer), _) => {
                    let id = held.unwrap_or_else(|| take_over(peer, turn, slot));
                    self.announce(peer.group.rules(), turn, &offer, id);
                    self.sent = Some((offer, id));
                }
                (None, Some(id)) => self.hand_back(peer, turn, slot, id),
                (None, None) => {}
            }
        }
        if let Some(slot) = slot.filter(|_| self.is_sent()) {
            turn.table.clean(slot);
        }
    }

    fn announce(&self, rules: &ExportRules, turn: &mut Turn<'_, '_>, offer: &Offer, id: u32) {
        let mut announcement = Announcement::default();
        announcement
            .prepare(rules.family, &offer.next_hop, offer.attributes.view(), &rules.encoding)
            .expect("no policy has added to its few attributes");
        let mut writer = announcement.begin(turn.out.bytes);
        assert!(writer.push(id, &self.nlri), "a default route fits a message");
        writer.finish();
    }

    /// Has the peer count as holding the table's default route, in an unknown form. That route then
    /// replaces ours, or is withdrawn like any other that the peer may not have.
    fn hand_back(&self, peer: &mut Progress, turn: &mut Turn<'_, '_>, slot: Option<Slot>, id: u32) {
        let rules = peer.group.rules();
        let Some((slot, best)) = slot.and_then(|it| Some((it, turn.table.view().best(it)?))) else {
            let mut writer =
                UpdateWriter::withdrawal(turn.out.bytes, rules.family, &rules.encoding);
            assert!(writer.push(id, &self.nlri), "any one withdrawal fits a message");
            writer.finish();
            return;
        };
        turn.table.hold(slot);
        turn.table.mark(slot);
        if rules.encoding.add_path {
            let sent = SentPath { path: (best.owner(), best.id()), id, content: None };
            peer.held.put(rules, slot, [sent].into());
        }
    }
}

/// Ends the peer's hold on the table's default route. Returns the path identifier under which ours
/// replaces it, and withdraws any further paths.
fn take_over(peer: &mut Progress, turn: &mut Turn<'_, '_>, slot: Option<Slot>) -> u32 {
    let rules = peer.group.rules();
    let mut id = None;
    if let Some(slot) = slot.filter(|&slot| turn.table.reader().holds(slot)) {
        let mut paths = peer.held.take(rules, slot).into_iter();
        id = paths.next().map(|sent| sent.id);
        paths.for_each(|sent| turn.withdraw(rules, slot, sent.id));
        turn.table.let_go(slot);
    }
    id.unwrap_or(rules.encoding.add_path.into())
}

/// With implicit null, a labeled packet arrives as a plain one and is routed by its address.
fn default_nlri(family: Family) -> Nlri {
    let address = match family.afi {
        Afi::IPV4 => Ipv4Addr::UNSPECIFIED.into(),
        _ => Ipv6Addr::UNSPECIFIED.into(),
    };
    let labels = family.is_labeled().then_some(Label::IMPLICIT_NULL.into());
    Nlri::from_parts(family, IpNet::new_assert(address, 0), None, labels)
        .expect("the family was checked")
}
