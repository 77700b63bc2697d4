//! The validation states of a stored route. They are worked out whenever they are asked for.

use bgp_wire::{Attributes, Family, Safi};
use ipnet::IpNet;

use super::store::Via;
use super::view::Route;
use crate::api::{AspaState, OriginState};
use crate::import::Verdict;
use crate::rpki::ReceivedPath;

impl<'a> Route<'a> {
    /// Its origin validation state at a destination, if validation is configured.
    pub(crate) fn origin_state(self, prefix: IpNet) -> Option<OriginState> {
        let records = self.validator()?;
        let origin = records.origin(self.attributes());
        Some(records.origin_state(prefix, origin, self.trusted_attributes()))
    }

    /// The ASPA state of its path, if that is verified.
    pub(crate) fn aspa_state(self, family: Family) -> Option<AspaState> {
        Some(self.validator()?.aspa_state(self.path_to_verify(family)?))
    }

    /// Only unicast routes from external peers are verified (draft-ietf-sidrops-aspa-verification-28
    /// §6.2), and only our role says how.
    pub(crate) fn path_to_verify(self, family: Family) -> Option<ReceivedPath<'a>> {
        let from = self
            .neighbor()
            .filter(|_| family.safi == Safi::UNICAST && self.via() == Via::Native)?;
        let (role, path) = (from.role?, self.received().unwrap_or(self).attributes().as_path());
        Some(ReceivedPath { path, neighbor: from.asn, role })
    }

    /// The attributes whose origin validation state community counts. A route that import has rejected
    /// still has the one that an external peer had no right to send (RFC 8097 §2).
    pub(crate) fn trusted_attributes(self) -> Attributes<'a> {
        let is_external = self.neighbor().is_some_and(|neighbor| neighbor.external);
        match is_external && self.verdict() != Verdict::ACCEPTED {
            true => Attributes::from_canonical(&[]),
            false => self.attributes(),
        }
    }
}
