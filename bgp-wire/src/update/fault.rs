//! What can be wrong with an UPDATE, and what a speaker does about it (RFC 7606).

use alloc::vec::Vec;
use core::fmt;

use crate::attribute::display_code;
use crate::text::Octets;
use crate::{Family, Notification, RawAttribute, attr_code};

/// The approaches of RFC 7606 §2, from the mildest to the strongest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Verdict {
    /// Nothing is wrong.
    Accept,
    /// Use the routes without the attribute.
    DiscardAttribute,
    /// Withdraw the routes that the message announces.
    TreatAsWithdraw,
    /// Delete the peer's routes of one family, and ignore it for the rest of the session.
    DisableFamily,
    /// Send a NOTIFICATION and end the session.
    Reset,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Accept => "accept",
            Self::DiscardAttribute => "discard-attribute",
            Self::TreatAsWithdraw => "treat-as-withdraw",
            Self::DisableFamily => "disable-family",
            Self::Reset => "reset",
        })
    }
}

/// The rule that a [`Fault`] breaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
#[non_exhaustive]
pub enum FaultCause {
    /// The Withdrawn Routes Length or the Total Path Attribute Length is too large.
    #[error("the withdrawn routes or the attributes run past the end of the message")]
    FieldOverrun,
    /// The last attribute does not fit in the Path Attributes field.
    #[error("an attribute runs past the end of the attributes")]
    AttributeOverrun,
    /// An attribute occurs more than once.
    #[error("it occurs more than once")]
    Repeated,
    /// An attribute of an unknown type has the Optional bit clear.
    #[error("it is marked well-known, but is not known")]
    UnknownWellKnown,
    /// An announcement lacks a mandatory attribute.
    #[error("it is missing")]
    Missing,
    /// The Optional or Transitive bit is wrong for the type.
    #[error("its flags are wrong")]
    Flags,
    /// The length is wrong for the type.
    #[error("its length is wrong")]
    Length,
    /// ORIGIN is not 0, 1 or 2.
    #[error("its value is undefined")]
    Origin,
    /// A path segment is empty, cut short or of an unknown type.
    #[error("a segment is malformed")]
    PathSegment,
    /// AS 0 is in a path or an aggregator (RFC 7607).
    #[error("it holds AS 0")]
    AsZero,
    /// A path has an AS_SET or AS_CONFED_SET (RFC 9774).
    #[error("it holds an AS_SET")]
    AsSet,
    /// A path has a confederation's segment, and the sender is not in ours (RFC 5065 §5).
    #[error("it holds a confederation segment")]
    Confederation,
    /// An external peer sent an attribute that stays inside an AS.
    #[error("an external peer must not send it")]
    FromExternalPeer,
    /// AS4_PATH or AS4_AGGREGATOR came on a session with four-octet AS numbers.
    #[error("a peer with four-octet AS numbers must not send it")]
    FromFourOctetPeer,
    /// The next hop is not a host's address; see [`NextHop::is_valid`](crate::NextHop::is_valid).
    #[error("the next hop is not a host address")]
    InvalidNextHop,
    /// The family has no next hop of this many octets.
    #[error("a next hop of {0} octets is not valid")]
    NextHopLength(u8),
    /// An IPv4 family has an IPv6 next hop without the capability of RFC 8950.
    #[error("an IPv6 next hop was not negotiated")]
    NextHopNotNegotiated,
    /// The family has no NLRI of this many bits.
    #[error("an NLRI of {0} bits is not valid")]
    NlriBits(u8),
    /// The family has no NLRI of this many octets.
    #[error("an NLRI of {0} octets is not valid")]
    NlriOctets(u16),
    /// The last NLRI runs past the end of its field.
    #[error("the last NLRI is cut short")]
    TruncatedNlri,
    /// The lengths within an EVPN route of this type do not add up.
    #[error("a route of type {0} has wrong lengths")]
    EvpnRoute(u8),
    /// The bytes given to [`Attributes::new`](crate::Attributes::new) are not canonical.
    #[error("it is out of place or not in the canonical form")]
    NotCanonical,
    /// A TLV is cut short, or its length is wrong for its type.
    #[error("a TLV has a wrong length")]
    Tlv,
    /// The metric of an AIGP attribute cannot grow any further (RFC 7311 §3.2).
    #[error("its metric has the largest value")]
    MetricAtMaximum,
    /// A path from another member AS does not start with an AS_CONFED_SEQUENCE (RFC 5065 §5).
    #[error("it comes from another member AS, and does not start with an AS_CONFED_SEQUENCE")]
    NoConfederationSequence,
}

/// One thing that is wrong with an UPDATE.
///
/// It prints the family, the attribute, the cause and the first of the offending bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault {
    verdict: Verdict,
    cause: FaultCause,
    attribute: Option<u8>,
    family: Option<Family>,
    bytes: Vec<u8>,
}

const MAX_PRINTED: usize = 96;

impl Fault {
    /// What a speaker does about it.
    pub const fn verdict(&self) -> Verdict {
        self.verdict
    }

    /// The rule that is broken.
    pub const fn cause(&self) -> FaultCause {
        self.cause
    }

    /// The type code of the attribute at fault.
    pub const fn attribute(&self) -> Option<u8> {
        self.attribute
    }

    /// The family whose NLRI or next hop is at fault. [`Verdict::DisableFamily`] always has one.
    pub const fn family(&self) -> Option<Family> {
        self.family
    }

    /// The offending bytes: the whole attribute, or the field.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The value of the attribute at fault, without its header. It is empty if there is none.
    pub fn value(&self) -> &[u8] {
        let whole = self.attribute.and_then(|_| RawAttribute::split(&self.bytes));
        whole.map_or(&[], |(attribute, _)| attribute.value)
    }

    /// What to send if the session is reset for this (RFC 4271 §6.3, RFC 4760 §7).
    pub fn notification(&self) -> Notification {
        use FaultCause::*;
        use attr_code::{AS_PATH, MP_REACH_NLRI, MP_UNREACH_NLRI};

        let attribute = self.bytes.as_slice();
        let (subcode, data) = match (self.cause, &self.attribute) {
            (FieldOverrun | AttributeOverrun | Repeated, _) => (1, &[][..]),
            (_, Some(MP_REACH_NLRI | MP_UNREACH_NLRI)) => (9, attribute),
            (UnknownWellKnown, _) => (2, attribute),
            (Missing, code) => (3, code.as_slice()),
            (Flags, _) => (4, attribute),
            (Length, _) => (5, attribute),
            (Origin, _) => (6, attribute),
            (InvalidNextHop, _) => (8, attribute),
            (_, Some(AS_PATH)) => (11, &[][..]),
            (_, Some(_)) => (9, attribute),
            (_, None) => (10, &[][..]),
        };
        Notification::new(Notification::UPDATE_ERROR, subcode, data)
    }

    #[cold]
    pub(crate) fn new(verdict: Verdict, cause: FaultCause, bytes: &[u8]) -> Self {
        Self { verdict, cause, attribute: None, family: None, bytes: bytes.to_vec() }
    }

    pub(crate) fn in_attribute(self, code: u8) -> Self {
        Self { attribute: Some(code), ..self }
    }

    pub(crate) fn in_family(self, family: Family) -> Self {
        Self { family: Some(family), ..self }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.family, self.attribute.map(display_code)) {
            (Some(family), Some(attribute)) => write!(f, "{attribute} of {family}: ")?,
            (Some(family), None) => write!(f, "{family}: ")?,
            (None, Some(attribute)) => write!(f, "{attribute}: ")?,
            (None, None) => {}
        }
        write!(f, "{}", self.cause)?;
        match self.bytes.split_at_checked(MAX_PRINTED) {
            _ if self.bytes.is_empty() => Ok(()),
            Some((first, [_, ..])) => write!(f, " (bytes {}...)", Octets(first, "")),
            _ => write!(f, " (bytes {})", Octets(&self.bytes, "")),
        }
    }
}

impl core::error::Error for Fault {}

/// An UPDATE that is so malformed that the session must be reset.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("malformed UPDATE: {0}")]
pub struct UpdateError(Fault);

impl UpdateError {
    /// What is wrong. Its verdict is [`Verdict::Reset`].
    pub const fn fault(&self) -> &Fault {
        &self.0
    }

    /// What to send to the peer.
    pub fn notification(&self) -> Notification {
        self.0.notification()
    }

    pub(crate) fn new(fault: Fault) -> Self {
        Self(Fault { verdict: Verdict::Reset, ..fault })
    }
}
