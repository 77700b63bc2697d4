//! What happened, for a log. Nothing breaks when events are ignored.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use core::net::IpAddr;

use bgp_fsm::CloseReason;
use bgp_wire::{Asn, Family, FamilySet, Fault, Nlri};

use crate::config::{CacheAddress, PeerAddress};

/// Something worth telling the operator. Its `Display` is one line.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A session reached Established.
    #[non_exhaustive]
    SessionUp {
        /// The peer.
        peer: PeerAddress,
        /// Its AS.
        asn: Asn,
        /// The families of this session.
        families: FamilySet,
    },
    /// An established session ended.
    #[non_exhaustive]
    SessionDown {
        /// The peer.
        peer: PeerAddress,
        /// The families of this session.
        families: FamilySet,
        /// Why it ended.
        reason: CloseReason,
        /// Its routes are kept as stale (RFC 4724).
        graceful: bool,
    },
    /// A connection ended before it reached Established.
    #[non_exhaustive]
    ConnectionFailed {
        /// The peer.
        peer: PeerAddress,
        /// Why it ended.
        reason: CloseReason,
    },
    /// A connection was closed at once. At most one is reported in ten seconds.
    #[non_exhaustive]
    ConnectionRefused {
        /// Where it came from.
        address: IpAddr,
        /// Why it was refused.
        reason: &'static str,
        /// How many more were refused since the last report.
        unreported: u64,
    },
    /// The peer finished its initial table of a family.
    #[non_exhaustive]
    EndOfRib {
        /// The peer.
        peer: PeerAddress,
        /// The family.
        family: Family,
        /// How many paths it has sent.
        received: u64,
        /// How many of them we accepted.
        accepted: u64,
    },
    /// A family is ignored for the rest of its session (RFC 4760 §7).
    #[non_exhaustive]
    FamilyDisabled {
        /// The peer.
        peer: PeerAddress,
        /// The family.
        family: Family,
        /// The cause and the bytes.
        fault: Fault,
    },
    /// An UPDATE lost an attribute, or was treated as a withdrawal (RFC 7606).
    #[non_exhaustive]
    MalformedUpdate {
        /// The peer.
        peer: PeerAddress,
        /// The cause and the bytes.
        fault: Fault,
        /// The first few destinations that it announced.
        nlri: Vec<Nlri>,
        /// The message with its header, cut at 4,096 octets (RFC 7606 §6).
        message: Vec<u8>,
    },
    /// A route fits no UPDATE to this peer, which loses any older version of it.
    #[non_exhaustive]
    RouteTooLarge {
        /// The peer.
        peer: PeerAddress,
        /// The family.
        family: Family,
        /// The destination.
        nlri: Nlri,
    },
    /// Anything else, in words.
    #[non_exhaustive]
    Notice {
        /// The peer that it concerns.
        peer: Option<PeerAddress>,
        /// One sentence.
        text: String,
    },
    /// Events were dropped, because too many were waiting to be polled.
    #[non_exhaustive]
    Lost {
        /// How many.
        count: u64,
    },
    /// Something has gone wrong with an RPKI cache. The speaker will try it again.
    #[non_exhaustive]
    CacheFailed {
        /// The cache.
        cache: CacheAddress,
        /// One sentence.
        cause: String,
    },
}

impl Event {
    /// The peer that the event concerns.
    pub fn peer(&self) -> Option<&PeerAddress> {
        match self {
            Self::SessionUp { peer, .. }
            | Self::SessionDown { peer, .. }
            | Self::ConnectionFailed { peer, .. }
            | Self::EndOfRib { peer, .. }
            | Self::FamilyDisabled { peer, .. }
            | Self::MalformedUpdate { peer, .. }
            | Self::RouteTooLarge { peer, .. } => Some(peer),
            Self::Notice { peer, .. } => peer.as_ref(),
            Self::ConnectionRefused { .. } | Self::Lost { .. } | Self::CacheFailed { .. } => None,
        }
    }
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(peer) = self.peer() {
            write!(f, "peer {peer}: ")?;
        }
        match self {
            Self::SessionUp { asn, families, .. } => {
                write!(f, "session established with AS {asn} for {families}")
            }
            Self::SessionDown { families, reason, graceful, .. } => {
                let kept = if *graceful { "; its routes are kept as stale" } else { "" };
                write!(f, "session down for {families}: {reason}{kept}")
            }
            Self::ConnectionFailed { reason, .. } => write!(f, "connection failed: {reason}"),
            Self::ConnectionRefused { address, reason, unreported } => {
                write!(f, "refused a connection from {address}: {reason}")?;
                if *unreported > 0 {
                    write!(f, " ({unreported} more refused since the last report)")?;
                }
                Ok(())
            }
            Self::EndOfRib { family, received, accepted, .. } => {
                write!(
                    f,
                    "End-of-RIB for {family}: learned {received} route(s), accepted {accepted}"
                )
            }
            Self::FamilyDisabled { family, fault, .. } => {
                write!(f, "{family} is disabled for the rest of the session: {fault}")
            }
            Self::MalformedUpdate { fault, nlri, message, .. } => {
                f.write_str("malformed UPDATE")?;
                for (index, nlri) in nlri.iter().enumerate() {
                    write!(f, "{} {nlri}", if index == 0 { " for" } else { "," })?;
                }
                write!(f, ": {fault}; the message is ")?;
                message.iter().try_for_each(|octet| write!(f, "{octet:02x}"))
            }
            Self::RouteTooLarge { family, nlri, .. } => {
                write!(f, "{family} {nlri:#} fits no UPDATE and is not advertised")
            }
            Self::Notice { text, .. } => f.write_str(text),
            Self::CacheFailed { cache, cause } => write!(f, "cache {cache}: {cause}"),
            Self::Lost { count } => write!(f, "{count} event(s) were lost"),
        }
    }
}
