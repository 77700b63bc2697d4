//! Routes that the speaker originates, from its configuration or from a command.

use alloc::string::String;
use alloc::vec::Vec;

use bgp_wire::{AttributesBuf, Family, NextHop, Nlri};
use ipnet::IpNet;

use crate::Discard;

/// Destinations of one family that share their attributes, like the content of one UPDATE.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Routes {
    /// The family of every destination.
    pub family: Family,
    /// The VRF to originate them in. `None` is the global table.
    pub vrf: Option<String>,
    /// `None` means our own address on each session, in a family that has next hops.
    pub next_hop: Option<NextHop>,
    /// The path attributes. ORIGIN and AS_PATH must be there.
    pub attributes: AttributesBuf,
    /// The destinations.
    pub nlri: Vec<Nlri>,
    /// Also has the host drop what no longer route matches, as for an aggregate. It is for the global
    /// unicast tables.
    pub kernel: Option<Discard>,
}

impl Routes {
    /// The path attributes must be shorter than this many octets. That leaves room for the
    /// header, a next hop and a destination in an UPDATE of 65,535 octets (RFC 8654).
    pub const ATTRIBUTES_LIMIT: usize = 65_000;

    /// Destinations with ORIGIN IGP, an empty AS_PATH and ourselves as the next hop.
    pub fn new(family: Family, nlri: impl IntoIterator<Item = Nlri>) -> Self {
        let nlri = nlri.into_iter().collect();
        Self {
            family,
            vrf: None,
            next_hop: None,
            attributes: AttributesBuf::new(),
            nlri,
            kernel: None,
        }
    }

    /// One IPv4 or IPv6 unicast prefix.
    pub fn unicast(prefix: IpNet) -> Self {
        match prefix {
            IpNet::V4(prefix) => Self::new(Family::IPV4_UNICAST, [Nlri::Ipv4(prefix.into())]),
            IpNet::V6(prefix) => Self::new(Family::IPV6_UNICAST, [Nlri::Ipv6(prefix.into())]),
        }
    }
}

/// The text of an NLRI has a meaning only within its family, so the two are converted together.
#[cfg(feature = "serde")]
mod text {
    use alloc::string::ToString;

    use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

    use super::*;

    /// A misspelt `vrf` must not send routes into the global table.
    #[derive(Serialize, Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Text {
        family: Family,
        vrf: Option<String>,
        next_hop: Option<NextHop>,
        #[serde(default = "AttributesBuf::new")]
        attributes: AttributesBuf,
        nlri: Vec<String>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        kernel: Option<Discard>,
    }

    impl Serialize for Routes {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            let Self { family, vrf, next_hop, attributes, nlri, kernel } = self.clone();
            let nlri = nlri.iter().map(Nlri::to_string).collect();
            Text { family, vrf, next_hop, attributes, nlri, kernel }.serialize(serializer)
        }
    }

    impl<'de> Deserialize<'de> for Routes {
        fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
            let Text { family, vrf, next_hop, attributes, nlri, kernel } =
                Text::deserialize(deserializer)?;
            let nlri = nlri.iter().map(|text| Nlri::parse(family, text));
            let nlri = nlri.collect::<Result<_, _>>().map_err(D::Error::custom)?;
            Ok(Self { family, vrf, next_hop, attributes, nlri, kernel })
        }
    }
}
