//! Routes that the speaker takes from its host.

use alloc::string::String;
use alloc::vec::Vec;

use bgp_wire::{Family, Label};

use crate::policy::Filter;

/// Originates the host's own routes for as long as they work, with ORIGIN incomplete and ourselves
/// as the next hop. Link-local, loopback and multicast prefixes are never taken.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct HostRedistribution {
    /// Which routes.
    pub from: HostSource,
    /// The unicast, multicast or labeled family to originate in. `None` is both unicast families.
    #[cfg_attr(feature = "serde", serde(default))]
    pub to: Option<Family>,
    /// Only routes that leave by an interface with one of these names, in which `*` stands for any
    /// text. With none, all routes.
    #[cfg_attr(feature = "serde", serde(default))]
    pub interfaces: Vec<String>,
    /// Chooses and changes the routes. Of several rules that take one route, the first counts.
    #[cfg_attr(feature = "serde", serde(default = "super::vrf::default_policy"))]
    pub policy: Filter,
    /// The label of the routes, where `to` has labels. The default is implicit null.
    #[cfg_attr(feature = "serde", serde(default = "super::vrf::default_label"))]
    pub label: Label,
}

/// The kinds of routes that a host has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum HostSource {
    /// The subnets of its interfaces.
    Connected,
    /// The routes that other programs have given it.
    Kernel,
}

impl HostRedistribution {
    /// A rule that takes every such route.
    pub fn new(from: HostSource) -> Self {
        let (policy, label) = (Filter::Accept, Label::IMPLICIT_NULL);
        Self { from, to: None, interfaces: Vec::new(), policy, label }
    }
}
