//! Origin validation on export (RFC 8893), and telling a peer its result (RFC 8097).

use bgp_wire::{AttributesBuf, Family, Nlri};
use ipnet::IpNet;

use crate::api::OriginState;
use crate::policy::{Classifier, Filter};
use crate::rib::Route;
use crate::rpki::{Naming, Reading, States, Validation, set_state_community};

/// What the validation states mean for one family of one peer. By default, nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct RpkiExport {
    reading: Reading,
    naming: Naming,
    sends_community: bool,
}

impl RpkiExport {
    pub(crate) fn new(filter: Option<&Filter>, naming: Naming, sends_community: bool) -> Self {
        let mut reading = filter.map(Filter::reading).unwrap_or_default();
        if sends_community {
            reading.content |= States::ORIGIN;
            reading.changes_origin |= filter.is_some_and(Filter::may_change_origin);
        }
        if !reading.reads(States::ALL) {
            return Self::default();
        }
        reading.changes_origin |= naming.replaced.is_some();
        Self { reading, naming, sends_community }
    }

    /// The classes of the destinations that fare alike under the peer's policy and under this.
    pub(crate) fn classes(&self, filter: Option<&Filter>, family: Family) -> Classifier {
        let is_of_first_origin = filter.is_none_or(|filter| {
            filter.tests_first_origin() && !(self.sends_community && filter.may_change_origin())
        });
        Classifier::new(filter, family).with_states(self.reading, is_of_first_origin)
    }

    pub(super) fn reading(&self) -> Reading {
        self.reading
    }

    /// What a route is validated by, if anything reads its states.
    #[inline]
    pub(super) fn validation<'a>(
        &self,
        route: Route<'a>,
        family: Family,
    ) -> Option<Validation<'a>> {
        let validation = self.reading.reads(States::ALL).then(|| route.validation(family))??;
        Some(Validation { naming: self.naming, ..validation })
    }

    /// A route's origin validation state before the policy.
    pub(super) fn first_state(
        &self,
        route: Route<'_>,
        family: Family,
        prefix: IpNet,
    ) -> Option<OriginState> {
        let validation = self.validation(route, family)?;
        Some(validation.origin_state(prefix, validation.origin(route.attributes())))
    }

    /// Gives the attributes that the policy has left the community for their state, if the peer gets that.
    #[inline]
    pub(super) fn mark(
        &self,
        route: Route<'_>,
        family: Family,
        nlri: impl Fn() -> Nlri,
        out: &mut AttributesBuf,
    ) {
        if self.sends_community
            && let Some((by, prefix)) = self.validation(route, family).zip(nlri().ip_prefix())
        {
            set_state_community(out, Some(by.origin_state(prefix, by.origin(out.view()))));
        }
    }
}
