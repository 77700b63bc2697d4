//! The MPLS labels that we advertise with ourselves as the next hop, and what each must do.

use alloc::string::String;
use core::fmt;

use bgp_wire::{Family, Label, Nlri};

use super::Gateway;

/// One label of ours. See [`Speaker::labels`](crate::Speaker::labels).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LabelBinding {
    /// The label.
    pub label: Label,
    /// The destination that it was bound to from the range, without labels. A label that the
    /// configuration or a command gave has none, since many routes may share it.
    pub route: Option<(Family, Nlri)>,
    /// What a data plane must do with a packet that arrives with it.
    pub action: LabelAction,
}

/// What to do with a labeled packet.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LabelAction {
    /// Replace the label with those of this next hop, and send the packet there.
    Swap(Gateway),
    /// Remove the label, and send the packet to this next hop, which asked for implicit null. With
    /// none, the route is our own: go on with the next label, or else route the packet by the
    /// global table.
    Pop(Option<Gateway>),
    /// Remove the label, and look the packet up in this VRF.
    Lookup(String),
    /// Drop the packet. The route has no usable path, and a peer may not know that yet.
    Drop,
}

impl fmt::Display for LabelAction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let gateway = match self {
            Self::Swap(gateway @ Gateway { labels: Some(labels), .. }) => {
                write!(f, "swap to {labels}")?;
                gateway
            }
            Self::Swap(gateway) | Self::Pop(Some(gateway)) => {
                f.write_str("pop")?;
                gateway
            }
            Self::Pop(None) => return f.write_str("pop"),
            Self::Lookup(vrf) => return write!(f, "look up in vrf {vrf}"),
            Self::Drop => return f.write_str("drop"),
        };
        write!(f, " via {}", gateway.address)?;
        gateway.interface.iter().try_for_each(|name| write!(f, "%{name}"))
    }
}
