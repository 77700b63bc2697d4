//! Route target membership NLRI: RFC 4684 §4 under AFI 1, and the longer form of
//! draft-keyur-bgp-af-specific-rt-constrain §3 under the other AFIs.

use core::fmt;
use core::str::FromStr;

use bytes::{BufMut, BytesMut};

use super::codec::{Codec, Mode, take_bits};
use crate::text::{Octets, ParseError, debug_as_text, number, octets, strip_keyword};
use crate::{Afi, Asn, FaultCause, RouteTarget};

/// A request for the VPN routes whose targets begin with some bits.
///
/// | Text | Asks for |
/// |---|---|
/// | `default` | everything |
/// | `65000:any` | everything, on behalf of AS 65000 |
/// | `65000:65001:7` | the target `65001:7` |
/// | `65000:0x0002fde9/64` | targets that begin with these octets; the length counts the AS too |
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RtMembership {
    /// The origin AS, then the target. Bits after the length are clear.
    octets: [u8; 24],
    bits: u8,
}

const ORIGIN_BITS: u8 = 32;

impl RtMembership {
    /// The membership of length 0, which matches every route.
    pub const DEFAULT: Self = Self { octets: [0; 24], bits: 0 };

    /// A request from `origin` for one whole target.
    pub fn new(origin: Asn, target: RouteTarget) -> Self {
        Self::masked(origin, target.as_bytes(), 8 * target.as_bytes().len() as u8)
    }

    /// A request for the targets that begin with the first `target_bits` bits of `bytes`.
    /// `None` if `bytes` has fewer, or they are more than 160.
    pub fn with_prefix(origin: Asn, bytes: &[u8], target_bits: u8) -> Option<Self> {
        let bytes = bytes.get(..usize::from(target_bits).div_ceil(8))?;
        (target_bits <= 160).then(|| Self::masked(origin, bytes, target_bits))
    }

    /// The length on the wire: 0, or 32 to 192.
    pub const fn bits(&self) -> u8 {
        self.bits
    }

    /// The AS that asks. The default membership has none.
    pub fn origin(&self) -> Option<Asn> {
        let [a, b, c, d, ..] = self.octets;
        (self.bits > 0).then(|| Asn(u32::from_be_bytes([a, b, c, d])))
    }

    /// The octets that hold the leading bits of the target, and the number of those bits.
    pub fn target_prefix(&self) -> (&[u8], u8) {
        let bits = self.bits.saturating_sub(ORIGIN_BITS);
        (&self.octets[4..4 + usize::from(bits).div_ceil(8)], bits)
    }

    /// The target, if the bits are exactly a whole one.
    pub fn target(&self) -> Option<RouteTarget> {
        let (prefix, bits) = self.target_prefix();
        RouteTarget::from_bytes(prefix).filter(|_| bits % 8 == 0)
    }

    /// Whether `target`, of either size, begins with these bits. The origin AS plays no part.
    pub fn matches(&self, target: &RouteTarget) -> bool {
        let (prefix, bits) = self.target_prefix();
        Self::with_prefix(Asn(0), target.as_bytes(), bits)
            .is_some_and(|leading| leading.target_prefix().0 == prefix)
    }

    /// `target` has just enough octets for `target_bits`.
    fn masked(origin: Asn, target: &[u8], target_bits: u8) -> Self {
        let mut octets = [0; 24];
        octets[..4].copy_from_slice(&origin.0.to_be_bytes());
        octets[4..4 + target.len()].copy_from_slice(target);
        octets[3 + target.len()] &= 0xff << (target_bits.wrapping_neg() % 8);
        Self { octets, bits: ORIGIN_BITS + target_bits }
    }

    fn max_bits(mode: Mode) -> u8 {
        if mode.family.afi == Afi::IPV4 { 96 } else { 192 }
    }
}

impl Codec for RtMembership {
    fn read(input: &mut &[u8], mode: Mode) -> Result<Option<Self>, FaultCause> {
        let (bits, value) = take_bits(input)?;
        match value.split_first_chunk() {
            _ if bits == 0 => Ok(Some(Self::DEFAULT)),
            Some((origin, target)) if (ORIGIN_BITS..=Self::max_bits(mode)).contains(&bits) => {
                Ok(Some(Self::masked(Asn(u32::from_be_bytes(*origin)), target, bits - ORIGIN_BITS)))
            }
            _ => Err(FaultCause::NlriBits(bits)),
        }
    }

    fn wire_len(&self, mode: Mode) -> Option<usize> {
        (self.bits <= Self::max_bits(mode)).then(|| 1 + usize::from(self.bits).div_ceil(8))
    }

    fn write(&self, _: Mode, out: &mut BytesMut) {
        out.put_u8(self.bits);
        out.put_slice(&self.octets[..usize::from(self.bits).div_ceil(8)]);
    }
}

impl fmt::Display for RtMembership {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(origin) = self.origin() else { return f.write_str("default") };
        match (self.target(), self.target_prefix()) {
            (Some(target), _) => write!(f, "{origin}:{target}"),
            (None, (_, 0)) => write!(f, "{origin}:any"),
            (None, (prefix, _)) => write!(f, "{origin}:0x{}/{}", Octets(prefix, ""), self.bits),
        }
    }
}

/// Also takes a whole target with a length, as in `65000:65001:0/64`.
impl FromStr for RtMembership {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        if text.trim().eq_ignore_ascii_case("default") {
            return Ok(Self::DEFAULT);
        }
        let parse = || {
            let (origin, target) = text.split_once(':')?;
            let origin = origin.parse().ok()?;
            if target.trim().eq_ignore_ascii_case("any") {
                return Self::with_prefix(origin, &[], 0);
            }
            let Some((target, bits)) = target.split_once('/') else {
                return Some(Self::new(origin, target.parse().ok()?));
            };
            let prefix = match strip_keyword(target.trim(), "0x") {
                Some(digits) => octets(digits)?,
                None => target.parse::<RouteTarget>().ok()?.as_bytes().to_vec(),
            };
            Self::with_prefix(origin, &prefix, number::<u8>(bits)?.checked_sub(ORIGIN_BITS)?)
        };
        let advice = "write default, or the origin AS and a target, as in 65000:65001:7; \
                      a length of 32 to 192 bits may follow, as in 65000:65001:0/64";
        parse().ok_or_else(|| ParseError::new(text, "a route target membership", advice))
    }
}

debug_as_text!(RtMembership);
