//! RPKI records on their way into a speaker, and what it concludes from them.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;

use bgp_fsm::Time;
use bgp_wire::{Asn, Aspa, Vrp};

/// The most validated ROA payloads of one source.
pub const MAX_VRPS: usize = 4_000_000;
/// The most ASPA records of one source.
pub const MAX_ASPAS: usize = 500_000;
/// The most providers in all the ASPA records of one source.
pub const MAX_PROVIDERS: usize = 4_000_000;
/// The most sources of records.
pub const MAX_RECORD_SOURCES: usize = 64;

/// RPKI records, in any order. One may be given twice, and two ASPA records of one customer are united.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct Records {
    /// The validated ROA payloads.
    pub vrps: Vec<Vrp>,
    /// The ASPA records.
    pub aspas: Vec<Aspa>,
}

/// Who supplies records. Routes are validated against the union of all sources.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum RecordSource {
    /// The RTR cache with this address.
    Cache(String),
    /// The file with this path.
    File(String),
    /// Anything else, by a name of your choice.
    Other(String),
}

/// A change to the records of one source. It comes into force whole.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum RecordUpdate {
    /// These are now all of its records.
    Replace(Records),
    /// Some records go, and then others come. Withdrawing one that is not there does nothing.
    #[non_exhaustive]
    Change {
        /// The new records. An ASPA record replaces the one of its customer.
        announced: Records,
        /// The payloads that go.
        withdrawn_vrps: Vec<Vrp>,
        /// The customers whose ASPA records go.
        withdrawn_customers: Vec<Asn>,
    },
    /// The source goes, with its records.
    Forget,
}

/// The result of origin validation (RFC 6811 §2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum OriginState {
    /// A payload matches the route.
    Valid,
    /// No payload covers it.
    NotFound,
    /// A payload covers it, and none matches it.
    Invalid,
}

/// The result of verifying an AS_PATH by ASPA records.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum AspaState {
    /// The records show that the route has not been leaked.
    Valid,
    /// Too few ASes of the path have a record to tell.
    Unknown,
    /// The route has been leaked, or its path is forged.
    Invalid,
}

/// The records that a speaker has.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RpkiStatus {
    /// Those in force: the union of the sources, after SLURM.
    pub counts: RecordCounts,
    /// Each source, in order.
    pub sources: Vec<RecordSourceStatus>,
    /// While routes are held back for the first records: when that ends without them.
    pub waits_until: Option<Time>,
    /// An update has yet to come into force, or routes have yet to follow it.
    pub busy: bool,
}

/// What one source has supplied.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RecordSourceStatus {
    /// The source.
    pub source: RecordSource,
    /// Its different records, before SLURM.
    pub counts: RecordCounts,
    /// When it last gave an update, even one that changed nothing.
    pub updated: Time,
}

/// Numbers of records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RecordCounts {
    /// Payloads for IPv4 prefixes.
    pub ipv4: u64,
    /// Payloads for IPv6 prefixes.
    pub ipv6: u64,
    /// ASPA records.
    pub aspas: u64,
}

impl Records {
    /// These records.
    pub fn new(vrps: Vec<Vrp>, aspas: Vec<Aspa>) -> Self {
        Self { vrps, aspas }
    }
}

impl RecordUpdate {
    /// A [`Change`](Self::Change).
    pub fn change(
        announced: Records,
        withdrawn_vrps: Vec<Vrp>,
        withdrawn_customers: Vec<Asn>,
    ) -> Self {
        Self::Change { announced, withdrawn_vrps, withdrawn_customers }
    }
}

impl OriginState {
    /// All three, in the order of their numbers in the community of RFC 8097.
    pub const ALL: [Self; 3] = [Self::Valid, Self::NotFound, Self::Invalid];

    /// `valid`, `not-found` or `invalid`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Valid => "valid",
            Self::NotFound => "not-found",
            Self::Invalid => "invalid",
        }
    }
}

impl AspaState {
    /// All three.
    pub const ALL: [Self; 3] = [Self::Valid, Self::Unknown, Self::Invalid];

    /// `valid`, `unknown` or `invalid`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Valid => "valid",
            Self::Unknown => "unknown",
            Self::Invalid => "invalid",
        }
    }
}

impl fmt::Display for OriginState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl fmt::Display for AspaState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl fmt::Display for RecordSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cache(address) => write!(f, "cache {address}"),
            Self::File(path) => write!(f, "file {path}"),
            Self::Other(name) => f.write_str(name),
        }
    }
}
