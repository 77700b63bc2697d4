//! AS_PATH verification (draft-ietf-sidrops-aspa-verification-28 §5).

use bgp_wire::{AsPath, Asn, Role, SegmentKind};
use smallvec::SmallVec;

use crate::api::AspaState;

/// A path as an external neighbour sent it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ReceivedPath<'a> {
    pub(crate) path: AsPath<'a>,
    pub(crate) neighbor: Asn,
    /// Our role, not the neighbour's.
    pub(crate) role: Role,
}

/// The bounds on the length of a ramp, in ASes (§5.3).
#[derive(Default)]
struct Ramp {
    least: usize,
    most: usize,
}

impl ReceivedPath<'_> {
    /// §5.4 and §5.5. `providers_of` gives a sorted list, which is empty for an AS without a record.
    pub(super) fn verify<'a>(self, providers_of: impl Fn(Asn) -> &'a [Asn]) -> AspaState {
        let Self { path, neighbor, role } = self;
        if path.segments().any(|segment| segment.kind() != SegmentKind::Sequence) {
            return AspaState::Invalid;
        }
        let mut ases: SmallVec<[Asn; 16]> = path.asns().collect();
        ases.dedup();
        // A transparent route server is not in the path.
        if ases.first().is_none_or(|&first| first != neighbor && role != Role::RouteServerClient) {
            return AspaState::Invalid;
        }
        let up = Ramp::along(ases.windows(2).rev().map(|pair| (pair[1], pair[0])), &providers_of);
        let down = match role {
            Role::Customer => {
                Ramp::along(ases.windows(2).map(|pair| (pair[0], pair[1])), &providers_of)
            }
            _ => Ramp::default(),
        };
        if up.most + down.most < ases.len() {
            AspaState::Invalid
        } else if up.least + down.least < ases.len() {
            AspaState::Unknown
        } else {
            AspaState::Valid
        }
    }
}

impl Ramp {
    /// Climbs hops of a customer and its supposed provider, from the bottom.
    fn along<'a>(
        hops: impl Iterator<Item = (Asn, Asn)>,
        providers_of: impl Fn(Asn) -> &'a [Asn],
    ) -> Self {
        let (mut ramp, mut is_attested) = (Self { least: 1, most: 1 }, true);
        for (customer, provider) in hops {
            let providers = providers_of(customer);
            if providers.is_empty() {
                is_attested = false;
            } else if provider.0 == 0 || providers.binary_search(&provider).is_err() {
                break;
            }
            ramp.least += usize::from(is_attested);
            ramp.most += 1;
        }
        ramp
    }
}
