//! One row for each path attribute that this crate checks: its flags, the shape of its value and
//! what RFC 7606 does about a malformed one.

use self::Shape::*;
use crate::Verdict::{self, DisableFamily, DiscardAttribute, TreatAsWithdraw};

pub(crate) const OPTIONAL: u8 = 0x80;
pub(crate) const TRANSITIVE: u8 = 0x40;
pub(crate) const PARTIAL: u8 = 0x20;
pub(crate) const EXTENDED_LENGTH: u8 = 0x10;

const WELL_KNOWN: u8 = TRANSITIVE;
pub(crate) const OPTIONAL_TRANSITIVE: u8 = OPTIONAL | TRANSITIVE;

/// What a value must look like. It decides how the value is checked and printed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    Empty,
    OriginCode,
    Path,
    Number,
    Address,
    AddressList,
    Aggregator,
    Communities,
    ExtendedCommunities,
    Ipv6ExtendedCommunities,
    LargeCommunities,
    /// Flags, a tunnel type, a label and an identifier (RFC 6514 §5).
    Tunnel,
    /// TLVs, of which the first AIGP TLV holds a metric (RFC 7311 §3).
    Metric,
    /// The TLVs of RFC 8669 and RFC 9252. An SRv6 service among them makes a fault worse.
    SegmentIds,
    /// Checked with the NLRI that it belongs to, and absent from the canonical form.
    Reachability,
    /// Merged into AS_PATH or AGGREGATOR, and absent from the canonical form.
    Transition,
}

#[derive(Clone, Copy)]
pub(crate) struct Row {
    pub(crate) flags: u8,
    pub(crate) shape: Shape,
    pub(crate) if_malformed: Verdict,
}

macro_rules! attributes {
    ($($name:ident = $code:literal, $flags:ident, $shape:ident, $verdict:ident, $rfc:literal;)+) => {
        /// The type codes of the path attributes that this crate checks.
        pub mod attr_code {
            $(
                #[doc = concat!("Defined in ", $rfc, ".")]
                pub const $name: u8 = $code;
            )+
        }

        static ROWS: [Option<Row>; 256] = {
            let mut rows = [None; 256];
            $(rows[$code] = Some(Row { flags: $flags, shape: $shape, if_malformed: $verdict });)+
            rows
        };

        /// The name of a type code, also for the common ones that have no row.
        pub(crate) fn name(code: u8) -> Option<&'static str> {
            match code {
                $($code => Some(stringify!($name)),)+
                _ => UNCHECKED.iter().find(|(known, _)| *known == code).map(|(_, name)| *name),
            }
        }
    };
}

attributes! {
    ORIGIN = 1, WELL_KNOWN, OriginCode, TreatAsWithdraw, "RFC 4271 §5.1.1";
    AS_PATH = 2, WELL_KNOWN, Path, TreatAsWithdraw, "RFC 4271 §5.1.2";
    NEXT_HOP = 3, WELL_KNOWN, Reachability, TreatAsWithdraw, "RFC 4271 §5.1.3";
    MED = 4, OPTIONAL, Number, TreatAsWithdraw, "RFC 4271 §5.1.4";
    LOCAL_PREF = 5, WELL_KNOWN, Number, TreatAsWithdraw, "RFC 4271 §5.1.5";
    ATOMIC_AGGREGATE = 6, WELL_KNOWN, Empty, DiscardAttribute, "RFC 4271 §5.1.6";
    AGGREGATOR = 7, OPTIONAL_TRANSITIVE, Aggregator, DiscardAttribute, "RFC 4271 §5.1.7";
    COMMUNITIES = 8, OPTIONAL_TRANSITIVE, Communities, TreatAsWithdraw, "RFC 1997";
    ORIGINATOR_ID = 9, OPTIONAL, Address, TreatAsWithdraw, "RFC 4456 §8";
    CLUSTER_LIST = 10, OPTIONAL, AddressList, TreatAsWithdraw, "RFC 4456 §8";
    MP_REACH_NLRI = 14, OPTIONAL, Reachability, DisableFamily, "RFC 4760 §3";
    MP_UNREACH_NLRI = 15, OPTIONAL, Reachability, DisableFamily, "RFC 4760 §4";
    EXTENDED_COMMUNITIES = 16, OPTIONAL_TRANSITIVE, ExtendedCommunities, TreatAsWithdraw, "RFC 4360";
    AS4_PATH = 17, OPTIONAL_TRANSITIVE, Transition, DiscardAttribute, "RFC 6793 §3";
    AS4_AGGREGATOR = 18, OPTIONAL_TRANSITIVE, Transition, DiscardAttribute, "RFC 6793 §3";
    PMSI_TUNNEL = 22, OPTIONAL_TRANSITIVE, Tunnel, TreatAsWithdraw, "RFC 6514 §5";
    IPV6_EXTENDED_COMMUNITIES = 25, OPTIONAL_TRANSITIVE, Ipv6ExtendedCommunities, TreatAsWithdraw,
        "RFC 5701";
    AIGP = 26, OPTIONAL, Metric, DiscardAttribute, "RFC 7311 §3";
    LARGE_COMMUNITIES = 32, OPTIONAL_TRANSITIVE, LargeCommunities, TreatAsWithdraw, "RFC 8092";
    OTC = 35, OPTIONAL_TRANSITIVE, Number, TreatAsWithdraw, "RFC 9234 §5";
    PREFIX_SID = 40, OPTIONAL_TRANSITIVE, SegmentIds, DiscardAttribute, "RFC 8669 §3";
}

/// Named for the reader's sake, and otherwise handled as unknown.
const UNCHECKED: &[(u8, &str)] = &[
    (20, "CONNECTOR"),
    (21, "AS_PATHLIMIT"),
    (23, "TUNNEL_ENCAPSULATION"),
    (24, "TRAFFIC_ENGINEERING"),
    (27, "PE_DISTINGUISHER_LABELS"),
    (29, "BGP_LS"),
    (33, "BGPSEC_PATH"),
    (128, "ATTR_SET"),
];

#[inline]
pub(crate) fn row(code: u8) -> Option<Row> {
    ROWS[usize::from(code)]
}

/// Whether an attribute of this type can be part of the canonical form.
#[inline]
pub(crate) fn is_canonical(code: u8) -> bool {
    !row(code).is_some_and(|row| matches!(row.shape, Reachability | Transition))
}

impl Row {
    /// The flags that we store, but for the length bit. Only an optional transitive attribute
    /// can be partial (RFC 4271 §4.3).
    #[inline]
    pub(crate) fn stored_flags(self, received: u8) -> u8 {
        if self.flags == OPTIONAL_TRANSITIVE { self.flags | received & PARTIAL } else { self.flags }
    }
}
