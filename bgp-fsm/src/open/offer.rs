//! Our OPEN.

use alloc::vec::Vec;

use bgp_wire::{
    AddPathMode, Afi, Capability, Family, FamilySet, MultisessionCapability, Open,
    RestartCapability,
};

use crate::{GracefulRestart, Grouping, Identity, SessionConfig};

/// The most labels that fit in one NLRI, whose length is at most 255 bits.
const MAX_LABELS: u8 = 10;

/// The R and F bits of graceful restart.
#[derive(Clone, Debug, Default)]
pub(crate) struct RestartState {
    pub(crate) restarting: bool,
    pub(crate) forwarding: FamilySet,
}

/// Everything that an OPEN is made from.
pub(crate) struct Offer<'a> {
    pub(crate) identity: &'a Identity,
    pub(crate) config: &'a SessionConfig,
    pub(crate) restart: &'a RestartState,
    /// The families of this connection. No capability speaks of any other.
    pub(crate) families: &'a FamilySet,
    pub(crate) redirect: Option<u16>,
}

impl Offer<'_> {
    pub(crate) fn open(&self) -> Open {
        let config = self.config;
        let mut capabilities: Vec<_> =
            self.families.iter().map(Capability::Multiprotocol).collect();
        let others = [
            Some(Capability::RouteRefresh),
            self.listing(|family| self.next_hop(family)).map(Capability::ExtendedNextHop),
            config.extended_messages.then_some(Capability::ExtendedMessage),
            self.listing(|family| family.is_labeled().then_some(MAX_LABELS))
                .map(Capability::MultipleLabels),
            config.role.map(Capability::Role),
            config.graceful_restart.as_ref().map(|restart| self.graceful_restart(restart)),
            Some(Capability::FourOctetAs(self.identity.asn)),
            self.multisession(),
            self.listing(|family| self.add_path(family)).map(Capability::AddPath),
            Some(Capability::EnhancedRouteRefresh),
        ];
        capabilities.extend(others.into_iter().flatten());
        // `validate` refuses other values; without it, the nearest legal one is offered.
        let hold_time =
            if config.hold_time.is_zero() { 0 } else { config.hold_time.as_secs().clamp(3, 65535) };
        Open::new(self.identity.asn, hold_time as u16, self.identity.router_id, capabilities)
    }

    /// The families that have a `value`, unless none has.
    fn listing<T>(&self, value: impl Fn(Family) -> Option<T>) -> Option<Vec<(Family, T)>> {
        let list: Vec<_> =
            self.families.iter().filter_map(|family| Some((family, value(family)?))).collect();
        (!list.is_empty()).then_some(list)
    }

    fn next_hop(&self, family: Family) -> Option<Afi> {
        (family.takes_extended_next_hop() && self.config.extended_next_hop.contains(family))
            .then_some(Afi::IPV6)
    }

    fn add_path(&self, family: Family) -> Option<AddPathMode> {
        match (
            self.config.add_path_receive.contains(family),
            self.config.add_path_send.contains(family),
        ) {
            (true, true) => Some(AddPathMode::Both),
            (true, false) => Some(AddPathMode::Receive),
            (false, true) => Some(AddPathMode::Send),
            (false, false) => None,
        }
    }

    fn graceful_restart(&self, config: &GracefulRestart) -> Capability {
        let mut restart = RestartCapability::default();
        restart.restarting = self.restart.restarting;
        restart.notification = config.notification;
        restart.restart_time = config.restart_time.as_secs().min(4095) as u16;
        restart.families = self
            .families
            .iter()
            .map(|family| (family, self.restart.forwarding.contains(family)))
            .collect();
        Capability::GracefulRestart(restart)
    }

    fn multisession(&self) -> Option<Capability> {
        let mut multisession = MultisessionCapability::default();
        multisession.grouping = self.config.multisession.as_ref()?.grouping != Grouping::Off;
        multisession.redirect = self.redirect;
        multisession.identifier = super::identifier::OURS.into();
        Some(Capability::Multisession(multisession))
    }
}
