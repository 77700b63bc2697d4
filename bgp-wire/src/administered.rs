//! The `administrator:number` pairs that route distinguishers (RFC 4364 §4.2) and extended
//! communities (RFC 4360, 5668) share: a type of 0, 1 or 2, and six octets.

use core::fmt;
use core::net::Ipv4Addr;

use crate::Asn;
use crate::text::number;

pub(crate) const ADVICE: &str = "write 65000:1, 192.0.2.1:1 or 4200000000:1; after an address or \
                                 a four-octet AS the number is at most 65535";

#[derive(Clone, Copy)]
pub(crate) struct Administered {
    pub(crate) kind: u8,
    pub(crate) value: [u8; 6],
}

impl Administered {
    const TWO_OCTET_AS: u8 = 0;
    const IPV4_ADDRESS: u8 = 1;
    const FOUR_OCTET_AS: u8 = 2;

    pub(crate) fn new(kind: u8, value: [u8; 6]) -> Option<Self> {
        (kind <= Self::FOUR_OCTET_AS).then_some(Self { kind, value })
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        let (administrator, assigned) = text.split_once(':')?;
        let (administrator, assigned) = (administrator.trim(), number::<u32>(assigned)?);
        let (kind, administrator) = if let Ok(address) = administrator.parse::<Ipv4Addr>() {
            (Self::IPV4_ADDRESS, address.to_bits())
        } else if let Some(asn) = administrator.strip_suffix(['L', 'l']) {
            (Self::FOUR_OCTET_AS, asn.parse::<Asn>().ok()?.0)
        } else {
            let Asn(asn) = administrator.parse().ok()?;
            (if asn > 0xffff { Self::FOUR_OCTET_AS } else { Self::TWO_OCTET_AS }, asn)
        };
        let assigned_bits = if kind == Self::TWO_OCTET_AS { 32 } else { 16 };
        let [_, _, value @ ..] =
            (u64::from(administrator) << assigned_bits | u64::from(assigned)).to_be_bytes();
        (u64::from(assigned) >> assigned_bits == 0).then_some(Self { kind, value })
    }
}

impl fmt::Display for Administered {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let value = self.value.iter().fold(0, |value, &octet| value << 8 | u64::from(octet));
        let (wide, assigned) = ((value >> 16) as u32, value as u16);
        match self.kind {
            Self::TWO_OCTET_AS => write!(f, "{}:{}", value >> 32, value as u32),
            Self::IPV4_ADDRESS => write!(f, "{}:{assigned}", Ipv4Addr::from_bits(wide)),
            // Without the suffix this would read back as the two-octet type.
            _ if wide <= 0xffff => write!(f, "{wide}L:{assigned}"),
            _ => write!(f, "{wide}:{assigned}"),
        }
    }
}
