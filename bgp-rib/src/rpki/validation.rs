//! What one route is validated by, wherever it goes.

use bgp_wire::{Asn, Attributes};
use ipnet::IpNet;

use super::{ReceivedPath, Validator, origin_of};
use crate::api::{AspaState, OriginState};

/// The records, and all that they are held against but a route's destination and its present path.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Validation<'a> {
    pub(crate) records: Validator<'a>,
    /// The attributes whose origin validation state community counts, if any does.
    pub(crate) trusted: Option<Attributes<'a>>,
    /// The path that ASPA verifies, if it verifies one.
    pub(crate) received: Option<ReceivedPath<'a>>,
    pub(crate) naming: Naming,
}

/// How export changes a route's origin once the policy has run (RFC 8893 §3).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Naming {
    /// The origin of our own routes, where that is not the AS that the world knows.
    pub(crate) own: Option<Asn>,
    /// An AS, and the one that stands in its place.
    pub(crate) replaced: Option<(Asn, Asn)>,
}

impl<'a> Validation<'a> {
    /// For a route that starts here.
    pub(crate) fn new(records: Validator<'a>) -> Self {
        Self { records, trusted: None, received: None, naming: Naming::default() }
    }

    #[inline]
    pub(crate) fn origin(&self, attributes: Attributes<'_>) -> Option<Asn> {
        let own = self.naming.own.unwrap_or(self.records.store.own_asn);
        let origin = origin_of(attributes.as_path(), own)?;
        Some(self.naming.replaced.filter(|&(old, _)| old == origin).map_or(origin, |(_, new)| new))
    }

    /// Without records of our own, we believe the state that the route's community gives (RFC 8097 §2).
    #[inline]
    pub(crate) fn origin_state(&self, prefix: IpNet, origin: Option<Asn>) -> OriginState {
        match self.records.validate(prefix, origin) {
            OriginState::NotFound if !self.records.has_source() => self
                .trusted
                .and_then(super::community::claimed_state)
                .unwrap_or(OriginState::NotFound),
            state => state,
        }
    }

    pub(crate) fn aspa_state(&self) -> Option<AspaState> {
        let Validator { store, age } = self.records;
        Some(self.received?.verify(|customer| store.providers.get(age, customer)))
    }
}
