//! The shape of where packets go, which next hops and kernel routes share.

use std::fmt;
use std::net::IpAddr;

use bgp_rib::Way;
use serde::{Deserialize, Serialize};

use super::is_default;

/// It has legs or discards, or neither if packets have nowhere to go.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct WayJson {
    #[serde(skip_serializing_if = "is_default")]
    legs: Vec<LegJson>,
    /// `blackhole` or `unreachable`.
    #[serde(skip_serializing_if = "is_default")]
    discard: Option<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct LegJson {
    #[serde(skip_serializing_if = "is_default")]
    gateway: Option<IpAddr>,
    interface: String,
    #[serde(skip_serializing_if = "is_default")]
    onlink: bool,
}

impl WayJson {
    pub(super) fn new(way: Option<&Way>) -> Self {
        match way {
            Some(Way::Legs(legs)) => {
                let legs = legs.iter().map(|leg| LegJson {
                    gateway: leg.gateway,
                    interface: leg.interface.to_string(),
                    onlink: leg.onlink,
                });
                Self { legs: legs.collect(), discard: None }
            }
            Some(Way::Discard(kind)) => Self { legs: Vec::new(), discard: Some(kind.to_string()) },
            _ => Self::default(),
        }
    }
}

/// As `ip route` has it: `via 192.0.2.1 dev eth0, via fe80::2 dev eth1`, or `blackhole`.
impl fmt::Display for WayJson {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, LegJson { gateway, interface, onlink }) in self.legs.iter().enumerate() {
            f.write_str(if index == 0 { "" } else { ", " })?;
            if let Some(gateway) = gateway {
                write!(f, "via {gateway} ")?;
            }
            write!(f, "dev {interface}{}", if *onlink { " onlink" } else { "" })?;
        }
        f.write_str(self.discard.as_deref().unwrap_or_default())
    }
}
