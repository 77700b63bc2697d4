//! The PDUs as values, and their text.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;

use super::ErrorCode;
use crate::text::Octets;
use crate::{Asn, Aspa, Vrp};

/// One PDU, without its version. Its `Display` is one line.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pdu {
    /// The cache has new data.
    SerialNotify {
        /// The Session ID, which changes when the cache loses its history.
        session: u16,
        /// The Serial Number of the new data.
        serial: u32,
    },
    /// The router asks for what has changed.
    SerialQuery {
        /// The Session ID of the data that it has.
        session: u16,
        /// The Serial Number of that data.
        serial: u32,
    },
    /// The router asks for everything.
    ResetQuery,
    /// The cache begins to answer a query.
    CacheResponse {
        /// The Session ID.
        session: u16,
    },
    /// An IPv4 or IPv6 Prefix PDU that announces.
    AnnounceVrp(Vrp),
    /// An IPv4 or IPv6 Prefix PDU that withdraws.
    WithdrawVrp(Vrp),
    /// The answer is complete.
    EndOfData {
        /// The Session ID.
        session: u16,
        /// The Serial Number of the data that the router now has.
        serial: u32,
        /// Version 0 does not carry these, so there they are the defaults.
        intervals: Intervals,
    },
    /// The cache cannot answer a Serial Query, so the router must send a Reset Query.
    CacheReset,
    /// A Router Key PDU that announces, from version 1 on.
    AnnounceRouterKey(RouterKey),
    /// A Router Key PDU that withdraws, from version 1 on.
    WithdrawRouterKey(RouterKey),
    /// Either side reports an error.
    ErrorReport {
        /// What is wrong.
        code: ErrorCode,
        /// The PDU that caused it, the start of that PDU, or nothing.
        pdu: Vec<u8>,
        /// A diagnostic message, or nothing. Octets that are not UTF-8 are replaced.
        text: String,
    },
    /// An ASPA PDU that announces or replaces a customer's record, from version 2 on.
    AnnounceAspa(Aspa),
    /// An ASPA PDU that withdraws this customer's record, from version 2 on.
    WithdrawAspa(Asn),
}

/// The timing parameters that a cache gives its routers, in seconds (RFC 8210 §6).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Intervals {
    /// How long to wait between queries. The default is 3,600.
    pub refresh: u32,
    /// How long to wait after a query has failed. The default is 600.
    pub retry: u32,
    /// How long the data may be used without a successful query. The default is 7,200.
    pub expire: u32,
}

impl Default for Intervals {
    fn default() -> Self {
        Self { refresh: 3600, retry: 600, expire: 7200 }
    }
}

/// The key of a BGPsec router (RFC 8210 §5.10).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RouterKey {
    /// The Subject Key Identifier.
    pub identifier: [u8; 20],
    /// The router's AS.
    pub asn: Asn,
    /// The Subject Public Key Info, in DER.
    pub key: Vec<u8>,
}

impl Pdu {
    /// The name that the RFCs give its type, such as `Serial Query`.
    pub fn name(&self) -> &'static str {
        match self {
            Self::SerialNotify { .. } => "Serial Notify",
            Self::SerialQuery { .. } => "Serial Query",
            Self::ResetQuery => "Reset Query",
            Self::CacheResponse { .. } => "Cache Response",
            Self::AnnounceVrp(vrp) | Self::WithdrawVrp(vrp) => match vrp.prefix() {
                ipnet::IpNet::V4(_) => "IPv4 Prefix",
                ipnet::IpNet::V6(_) => "IPv6 Prefix",
            },
            Self::EndOfData { .. } => "End of Data",
            Self::CacheReset => "Cache Reset",
            Self::AnnounceRouterKey(_) | Self::WithdrawRouterKey(_) => "Router Key",
            Self::ErrorReport { .. } => "Error Report",
            Self::AnnounceAspa(_) | Self::WithdrawAspa(_) => "ASPA",
        }
    }
}

impl fmt::Display for Pdu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())?;
        match self {
            Self::SerialNotify { session, serial }
            | Self::SerialQuery { session, serial }
            | Self::EndOfData { session, serial, .. } => {
                write!(f, " session {session} serial {serial}")
            }
            Self::ResetQuery | Self::CacheReset => Ok(()),
            Self::CacheResponse { session } => write!(f, " session {session}"),
            Self::AnnounceVrp(vrp) => write!(f, " +{vrp}"),
            Self::WithdrawVrp(vrp) => write!(f, " -{vrp}"),
            Self::AnnounceRouterKey(key) => write!(f, " +{key}"),
            Self::WithdrawRouterKey(key) => write!(f, " -{key}"),
            Self::ErrorReport { code, text, .. } if text.is_empty() => write!(f, " {code}"),
            // The quotes and escapes keep a cache from forging lines of a log.
            Self::ErrorReport { code, text, .. } => write!(f, " {code} {text:?}"),
            Self::AnnounceAspa(aspa) => write!(f, " +{aspa}"),
            Self::WithdrawAspa(customer) => write!(f, " -AS{customer}"),
        }
    }
}

impl fmt::Display for Intervals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "refresh {}s, retry {}s, expire {}s", self.refresh, self.retry, self.expire)
    }
}

/// The AS and the identifier.
impl fmt::Display for RouterKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "AS{} {}", self.asn, Octets(&self.identifier, ""))
    }
}
