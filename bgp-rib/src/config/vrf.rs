//! The two ways for a route to move between tables: VRFs and redistribution.

use alloc::string::String;
use alloc::vec::Vec;
use core::panic::{RefUnwindSafe, UnwindSafe};

use bgp_wire::{Family, FamilySet, Label, RouteDistinguisher, RouteTarget};

use crate::policy::Filter;

/// A VPN routing and forwarding table (RFC 4364 §3).
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct VrfConfig {
    /// The name that peers, routes and queries use.
    pub name: String,
    /// Makes this VRF's prefixes unique in the VPN family.
    pub rd: RouteDistinguisher,
    /// A VPN route with any of these targets is imported.
    #[cfg_attr(feature = "serde", serde(default))]
    pub import_targets: Vec<RouteTarget>,
    /// Exported routes carry all of these.
    #[cfg_attr(feature = "serde", serde(default))]
    pub export_targets: Vec<RouteTarget>,
    /// The label of exported routes.
    pub label: Label,
    /// The families of the VRF: unicast pairs with SAFI 128, multicast with SAFI 129.
    /// The default is IPv4 and IPv6 unicast.
    #[cfg_attr(feature = "serde", serde(default = "default_families"))]
    pub families: FamilySet,
    /// Chooses and changes the VPN routes that have an import target. It sees them as the VRF will
    /// hold them, without distinguisher and label. It cannot change their next hop.
    #[cfg_attr(feature = "serde", serde(default = "default_policy"))]
    pub import: Filter,
    /// Chooses and changes the routes that leave for the VPN. It sees them in the same form, with
    /// the export targets already attached, and cannot change their next hop either.
    #[cfg_attr(feature = "serde", serde(default = "default_policy"))]
    pub export: Filter,
}

/// Copies the routes of one family into another, with ourselves as the next hop
/// (draft-ietf-idr-rfc4760bis §8). A copy is never copied again.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Redistribution {
    /// The family to read.
    pub from: Family,
    /// The family to write.
    pub to: Family,
    /// Chooses and changes the copies.
    #[cfg_attr(feature = "serde", serde(default = "default_policy"))]
    pub policy: Filter,
    /// The label of the copies, where `to` has labels. The default is implicit null.
    #[cfg_attr(feature = "serde", serde(default = "default_label"))]
    pub label: Label,
}

// Programs may rely on these two, which a `dyn Policy` in a field would take away. A policy's answer
// depends only on the route, so a panic leaves nothing half changed in it.
impl UnwindSafe for VrfConfig {}
impl RefUnwindSafe for VrfConfig {}

impl VrfConfig {
    /// A VRF with no targets.
    pub fn new(name: impl Into<String>, rd: RouteDistinguisher, label: Label) -> Self {
        Self {
            name: name.into(),
            rd,
            import_targets: Vec::new(),
            export_targets: Vec::new(),
            label,
            families: default_families(),
            import: default_policy(),
            export: default_policy(),
        }
    }
}

impl Redistribution {
    /// A rule that copies every route.
    pub fn new(from: Family, to: Family) -> Self {
        Self { from, to, policy: default_policy(), label: default_label() }
    }
}

fn default_families() -> FamilySet {
    [Family::IPV4_UNICAST, Family::IPV6_UNICAST].into()
}

pub(super) fn default_policy() -> Filter {
    Filter::Accept
}

pub(super) fn default_label() -> Label {
    Label::IMPLICIT_NULL
}
