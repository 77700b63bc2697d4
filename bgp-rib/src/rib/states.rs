//! The validation states of a stored route. They are worked out whenever they are asked for.

use bgp_wire::{Family, Safi};

use super::store::Via;
use super::view::Route;
use crate::rpki::{ReceivedPath, Validation};

impl<'a> Route<'a> {
    /// What it is validated by in a table of this family, if validation is configured.
    #[inline]
    pub(crate) fn validation(self, family: Family) -> Option<Validation<'a>> {
        let validation = Validation::new(self.validator()?);
        let trusted = Some(self.attributes());
        Some(Validation { trusted, received: self.path_to_verify(family), ..validation })
    }

    /// Only unicast routes from external peers are verified (draft-ietf-sidrops-aspa-verification-28
    /// §6.2), and only our role says how.
    fn path_to_verify(self, family: Family) -> Option<ReceivedPath<'a>> {
        let from = self
            .neighbor()
            .filter(|_| family.safi == Safi::UNICAST && self.via() == Via::Native)?;
        let (role, path) = (from.role?, self.received().unwrap_or(self).attributes().as_path());
        Some(ReceivedPath { path, neighbor: from.asn, role })
    }
}
