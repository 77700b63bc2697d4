//! What two OPENs allow, read from the RFCs and not from the speaker's own negotiation.

use std::time::Duration;

use bgp_wire::{
    Afi, Asn, Capability, DecodeContext, Family, FamilySet, Open, RestartCapability, Safi,
};

/// The terms of one direction of a connection.
pub(crate) struct Terms {
    pub(crate) sender: Open,
    pub(crate) receiver: Open,
    /// How the receiver reads an UPDATE.
    pub(crate) context: DecodeContext,
    pub(crate) families: FamilySet,
}

impl Terms {
    /// `members` are the ASes of the network's confederation.
    pub(super) fn new(sender: Open, receiver: Open, members: &[Asn]) -> Self {
        let families = sender.families().intersection(&receiver.families());
        let stacks = |family: &Family| {
            sender.max_labels(*family).and(receiver.max_labels(*family)).is_some()
        };
        let mut context = DecodeContext::default();
        context.four_octet_as = sender.four_octet_as() && receiver.four_octet_as();
        context.external = Some(sender.asn() != receiver.asn());
        context.confederation = [&sender, &receiver].iter().all(|it| members.contains(&it.asn()));
        context.add_path = sender.add_path_toward(&receiver);
        context.multiple_labels = families.iter().filter(stacks).collect();
        context.families = Some(families.clone());
        context.extended_next_hop = Some(ipv6_next_hops(&receiver));
        context.allow_as_set = false;
        Self { sender, receiver, context, families }
    }

    pub(crate) fn is_external(&self) -> bool {
        self.context.external == Some(true)
    }

    pub(crate) fn has_hold_timer(&self) -> bool {
        self.sender.hold_time != 0 && self.receiver.hold_time != 0
    }

    /// RFC 8654 §4: it is the receiver's offer that counts.
    pub(crate) fn max_len(&self) -> usize {
        if self.receiver.capabilities.contains(&Capability::ExtendedMessage) {
            65_535
        } else {
            4096
        }
    }

    /// RFC 8277 §2.1.
    pub(crate) fn max_labels(&self, family: Family) -> usize {
        self.sender.max_labels(family).and(self.receiver.max_labels(family)).map_or(1, usize::from)
    }

    /// RFC 8950 §4. RTC and L2VPN need no capability.
    pub(crate) fn takes_ipv6_next_hop(&self, family: Family) -> bool {
        let offered = |open| ipv6_next_hops(open).contains(family);
        family.afi != Afi::IPV4
            || family.safi == Safi::RTC
            || offered(&self.sender) && offered(&self.receiver)
    }

    pub(crate) fn both_offer(&self, code: u8) -> bool {
        let offers = |open: &Open| open.capabilities.iter().any(|offer| offer.code() == code);
        offers(&self.sender) && offers(&self.receiver)
    }

    /// How long the sender may keep the receiver's routes of a family once the connection has
    /// ended (RFC 4724 §4.2), with or without a NOTIFICATION (RFC 8538 §4).
    pub(crate) fn restart_time(&self, family: Family, notified: bool) -> Option<Duration> {
        let (own, other) = restart(&self.sender).zip(restart(&self.receiver))?;
        let listed = other.families.iter().any(|(listed, _)| *listed == family);
        let graceful = !notified || own.notification && other.notification;
        (listed && graceful).then(|| Duration::from_secs(other.restart_time.into()))
    }

    /// Whether the receiver says that it kept forwarding a family.
    pub(crate) fn kept_forwarding(&self, family: Family) -> bool {
        restart(&self.receiver).is_some_and(|restart| restart.families.contains(&(family, true)))
    }
}

/// RFC 4724 §3: of several, only the last counts.
fn restart(open: &Open) -> Option<&RestartCapability> {
    open.capabilities.iter().rev().find_map(|capability| match capability {
        Capability::GracefulRestart(restart) => Some(restart),
        _ => None,
    })
}

fn ipv6_next_hops(open: &Open) -> FamilySet {
    let triples = open.capabilities.iter().flat_map(|capability| match capability {
        Capability::ExtendedNextHop(triples) => triples.as_slice(),
        _ => &[],
    });
    triples.filter(|(_, afi)| *afi == Afi::IPV6).map(|(family, _)| *family).collect()
}
