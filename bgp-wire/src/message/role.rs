//! BGP roles (RFC 9234 §4).

use core::fmt;
use core::str::FromStr;

use crate::text::{ParseError, serde_as_text};

/// What the local AS is to the remote one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(u8)]
#[non_exhaustive]
pub enum Role {
    /// `provider`: it sells transit to the other.
    Provider = 0,
    /// `rs`: it is a route server.
    RouteServer = 1,
    /// `rs-client`: it is a route server's client.
    RouteServerClient = 2,
    /// `customer`: it buys transit from the other.
    Customer = 3,
    /// `peer`: a lateral peer.
    Peer = 4,
}

impl Role {
    /// The role with this value in capability 9, if it is assigned.
    pub fn from_code(code: u8) -> Option<Self> {
        [Self::Provider, Self::RouteServer, Self::RouteServerClient, Self::Customer, Self::Peer]
            .into_iter()
            .find(|role| role.code() == code)
    }

    /// The value in capability 9.
    pub const fn code(self) -> u8 {
        self as u8
    }

    /// The one role that the other end may have.
    pub const fn counterpart(self) -> Self {
        match self {
            Self::Provider => Self::Customer,
            Self::Customer => Self::Provider,
            Self::RouteServer => Self::RouteServerClient,
            Self::RouteServerClient => Self::RouteServer,
            Self::Peer => Self::Peer,
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Provider => "provider",
            Self::RouteServer => "rs",
            Self::RouteServerClient => "rs-client",
            Self::Customer => "customer",
            Self::Peer => "peer",
        })
    }
}

impl FromStr for Role {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        match text.trim().to_lowercase().replace([' ', '-', '_'], "").as_str() {
            "provider" => Ok(Self::Provider),
            "rs" | "rsserver" | "routeserver" => Ok(Self::RouteServer),
            "rsclient" | "routeserverclient" => Ok(Self::RouteServerClient),
            "customer" => Ok(Self::Customer),
            "peer" => Ok(Self::Peer),
            _ => Err(ParseError::new(
                text,
                "a role",
                "use provider, customer, peer, rs or rs-client",
            )),
        }
    }
}

serde_as_text!(Role);
