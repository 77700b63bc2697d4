//! How a path came into its table, and what each kind of path must remember of that.

use alloc::vec::Vec;

use bgp_wire::{Family, RouteDistinguisher};

use crate::families::Afis;

/// How a path came into its table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Via {
    /// Straight from its source.
    Native,
    /// From a VPN table into a VRF.
    Imported,
    /// From a VRF into a VPN table.
    Exported,
    /// From another family, by a rule.
    Redistributed,
    /// It is a membership that stands for a [`Need`].
    Need,
}

/// A [`Via`] together with its details. The order is the decision's last tie-break.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Derivation<'a> {
    Native(NlriRest<'a>),
    /// It was imported from the VPN route with this distinguisher.
    Imported(RouteDistinguisher),
    Exported,
    Redistributed,
    Need(Need),
}

/// The fields of an NLRI that are neither its key nor its first label: further labels, or an EVPN
/// route's segment and gateway. Few routes have any, and those that do mostly share them, so they
/// are stored with the attributes. Only the family's own type can read them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct NlriRest<'a>(pub(in crate::rib) &'a [u8]);

/// Somebody wants the VPN routes of a target, so we ask our peers for them in turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Need {
    /// The position in [`Family::KNOWN`] of the RTC family in which a peer asked. It is `None` for
    /// our own configuration's need, which therefore wins a tie.
    asked_in: Option<u8>,
    afis: Afis,
}

impl NlriRest<'_> {
    /// The size of the whole stack, in a family with labels.
    pub(crate) fn label_count(self) -> usize {
        1 + self.0.len() / 3
    }
}

impl Need {
    pub(in crate::rib) fn new(asked_in: Option<Family>, afis: Afis) -> Self {
        Self { asked_in: asked_in.and_then(Family::index).map(|index| index as u8), afis }
    }

    /// The RTC family in which a peer asked. For a peer that cannot ask, it is the table's own.
    pub(crate) fn asked_in(self) -> Option<Family> {
        self.asked_in.map(|index| Family::KNOWN[usize::from(index)])
    }

    /// The AFIs whose VPN routes are wanted.
    pub(crate) fn afis(self) -> Afis {
        self.afis
    }
}

impl<'a> Derivation<'a> {
    pub(super) fn via(self) -> Via {
        match self {
            Self::Native(_) => Via::Native,
            Self::Imported(_) => Via::Imported,
            Self::Exported => Via::Exported,
            Self::Redistributed => Via::Redistributed,
            Self::Need(_) => Via::Need,
        }
    }

    pub(super) fn has_details(self) -> bool {
        !matches!(self, Self::Native(NlriRest([])) | Self::Exported | Self::Redistributed)
    }

    /// Appends what [`Self::read`] needs beside the [`Via`].
    pub(super) fn write_details(self, record: &mut Vec<u8>) {
        match self {
            Self::Native(rest) => record.extend_from_slice(rest.0),
            Self::Imported(rd) => record.extend_from_slice(&rd.0),
            Self::Need(Need { asked_in, afis }) => {
                record.extend([asked_in.unwrap_or(u8::MAX), afis.bits()]);
            }
            Self::Exported | Self::Redistributed => {}
        }
    }

    pub(super) fn read(via: Via, details: &'a [u8]) -> Self {
        match (via, details) {
            (Via::Native, rest) => Self::Native(NlriRest(rest)),
            (Via::Imported, rd) => Self::Imported(RouteDistinguisher(
                rd.try_into().expect("a distinguisher was stored"),
            )),
            (Via::Exported, _) => Self::Exported,
            (Via::Redistributed, _) => Self::Redistributed,
            (Via::Need, &[asked_in, afis]) => Self::Need(Need {
                asked_in: (asked_in != u8::MAX).then_some(asked_in),
                afis: Afis::from_bits(afis),
            }),
            (Via::Need, _) => unreachable!("a need is stored in two octets"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_reads_back_as_it_was_written() {
        let afis = Afis::of([Family::IPV6_VPN]);
        for derivation in [
            Derivation::Native(NlriRest::default()),
            Derivation::Native(NlriRest(&[0, 0, 17])),
            Derivation::Imported("65000:7".parse().unwrap()),
            Derivation::Exported,
            Derivation::Redistributed,
            Derivation::Need(Need::new(None, afis)),
            Derivation::Need(Need::new(Some(Family::IPV6_RTC), afis)),
        ] {
            let mut details = Vec::new();
            derivation.write_details(&mut details);
            assert_eq!(derivation.has_details(), !details.is_empty());
            assert_eq!(Derivation::read(derivation.via(), &details), derivation);
        }
    }
}
