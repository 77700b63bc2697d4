//! The multisession settings, and the groups that follow from them.

use alloc::vec::Vec;

use bgp_wire::{Family, FamilySet};

/// How families are spread over sessions (draft-ietf-idr-bgp-multisession-04).
///
/// The default dials one connection per family, with each RTC family beside the VPN families
/// that it governs, and accepts whatever grouping the neighbour proposes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct Multisession {
    /// The local grouping. Families that it leaves out are grouped as by default.
    pub groups: Vec<FamilySet>,
    /// Whether a session may carry several families.
    pub grouping: Grouping,
    /// The answer to a proposal that cuts across `groups`.
    pub on_conflict: OnConflict,
    /// The port to which a neighbour that dials a family's group is sent.
    pub redirect: Vec<(Family, u16)>,
    /// Refuse a neighbour that does not follow the redirect, with 2/11.
    pub require_redirect: bool,
}

/// Whether a session may carry several families.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "kebab-case")
)]
#[non_exhaustive]
pub enum Grouping {
    /// It may.
    #[default]
    Supported,
    /// It may, and a multisession neighbour whose G bit is clear gets 2/9.
    Required,
    /// It may not: our G bit is clear.
    Off,
}

/// The answer to a proposed group that overlaps a local one, while neither holds the other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "kebab-case")
)]
#[non_exhaustive]
pub enum OnConflict {
    /// Answer with the part that lies in one local group. The neighbour dials again for the rest.
    #[default]
    Subset,
    /// Refuse with 2/8.
    Reject,
}

impl Multisession {
    /// Cuts `families` into the local groups.
    pub(crate) fn partition(&self, families: &FamilySet) -> Vec<FamilySet> {
        if self.grouping == Grouping::Off {
            return families.iter().map(|family| [family].into()).collect();
        }
        let mut rest = families.clone();
        let mut groups = Vec::new();
        let by_default = families.iter().map(|family| default_group(family, families));
        for group in self.groups.iter().cloned().chain(by_default) {
            let group = group.intersection(&rest);
            if !group.is_empty() {
                rest = rest.difference(&group);
                groups.push(group);
            }
        }
        groups
    }

    /// The port for a session of `session`, out of the configured `families`.
    pub(crate) fn port_for(&self, session: &FamilySet, families: &FamilySet) -> Option<u16> {
        let port_in = |set: &FamilySet| {
            self.redirect.iter().find(|(family, _)| set.contains(*family)).map(|&(_, port)| port)
        };
        let groups = self.partition(families);
        port_in(session)
            .or_else(|| groups.iter().filter(|group| group.intersects(session)).find_map(port_in))
    }
}

fn default_group(family: Family, families: &FamilySet) -> FamilySet {
    families.iter().filter(|&other| leader(other, families) == leader(family, families)).collect()
}

/// The RTC family that governs `family`, or else `family` itself.
fn leader(family: Family, families: &FamilySet) -> Family {
    family.governing_rtc(|rtc| families.contains(rtc)).unwrap_or(family)
}
