//! RPKI records, and the states that they give a route.
//!
//! No state is stored with a route: it follows from the route and the records whenever it is asked
//! for. The [`RecordStore`] takes updates and says what they have changed, and a [`Validator`] answers
//! by its records. Neither knows of any table.

mod aspa;
mod community;
mod ledger;
mod origin;
mod reading;
mod slurm;
mod store;
#[cfg(test)]
mod tests;
mod validation;

use alloc::vec::Vec;

use bgp_wire::Asn;
use ipnet::IpNet;

pub(crate) use self::aspa::ReceivedPath;
pub(crate) use self::community::Claims;
pub(crate) use self::community::set_state_community;
use self::ledger::Age;
pub(crate) use self::origin::leading_bits;
use self::origin::{Block, Payload, origin_of};
pub(crate) use self::reading::{Moves, Reading, States};
pub(crate) use self::store::{Changed, RecordStore};
pub(crate) use self::validation::{Naming, Validation};
use crate::api::OriginState;

/// The records at one moment.
#[derive(Clone, Copy)]
pub(crate) struct Validator<'a> {
    store: &'a RecordStore,
    age: Age,
}

impl Validator<'_> {
    /// Whether any source has supplied records, even an empty list.
    #[inline]
    pub(crate) fn has_source(self) -> bool {
        let (present, previous) = self.store.has_source;
        if self.age == Age::Present { present } else { previous }
    }

    /// RFC 6811 §2.
    #[inline]
    pub(crate) fn validate(self, prefix: IpNet, origin: Option<Asn>) -> OriginState {
        self.store.depths.validate(prefix, origin, |block| self.store.payloads.get(self.age, block))
    }

    /// The ASes that may originate a prefix, in order; or `None` if no payload covers it.
    pub(crate) fn origins(self, prefix: IpNet) -> Option<Vec<Asn>> {
        let mut origins: Option<Vec<_>> = None;
        self.each_covering(prefix, |_, payload| {
            let permitted = payload.permits(prefix.prefix_len()).then_some(payload.asn);
            origins.get_or_insert_default().extend(permitted);
        });
        let mut origins = origins?;
        origins.sort_unstable();
        origins.dedup();
        Some(origins)
    }

    fn each_covering(self, prefix: IpNet, mut visit: impl FnMut(Block, Payload)) {
        let group_of = |block| self.store.payloads.get(self.age, block);
        self.store.depths.any_covering(prefix, group_of, |block, run| {
            for &payload in run {
                visit(block, payload);
            }
            false
        });
    }
}

impl core::fmt::Debug for Validator<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_tuple("Validator").field(&self.store.counts()).finish()
    }
}
