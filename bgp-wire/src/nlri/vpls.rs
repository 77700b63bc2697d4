//! The two forms of NLRI in 25/65, which their lengths tell apart (RFC 6074 §7).

use core::fmt;
use core::net::Ipv4Addr;
use core::str::FromStr;

use bytes::{BufMut, BytesMut};

use super::codec::{Codec, Mode, take, take_slice};
use super::fields::Fields;
use crate::{FaultCause, Label, ParseError, RouteDistinguisher};

/// A VPLS route.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum VplsRoute {
    /// A label block (RFC 4761 §3.2.2): `vpls rd 65000:1 ve 5 offset 1 size 8 label 1000`.
    LabelBlock {
        /// The service's distinguisher.
        rd: RouteDistinguisher,
        /// The VPLS edge that the labels lead to.
        ve_id: u16,
        /// The first remote edge that the block serves.
        block_offset: u16,
        /// The number of labels. Not part of the key.
        block_size: u16,
        /// The first label. Not part of the key.
        label_base: Label,
    },
    /// Auto-discovery alone (RFC 6074 §3.2.2.1): `auto-discovery rd 65000:1 pe 192.0.2.1`.
    AutoDiscovery {
        /// The service's distinguisher.
        rd: RouteDistinguisher,
        /// The provider edge, or another identifier of its switching instance.
        pe: Ipv4Addr,
    },
}

const LABEL_BLOCK_LEN: u16 = 17;
const AUTO_DISCOVERY_LEN: u16 = 12;

impl VplsRoute {
    /// The route distinguisher.
    pub const fn rd(&self) -> RouteDistinguisher {
        let (Self::LabelBlock { rd, .. } | Self::AutoDiscovery { rd, .. }) = self;
        *rd
    }

    /// The route with every field that is not part of its key (RFC 4761 §3.5) zeroed.
    pub fn key(&self) -> Self {
        let mut key = *self;
        if let Self::LabelBlock { block_size, label_base, .. } = &mut key {
            (*block_size, *label_base) = Default::default();
        }
        key
    }

    fn value_len(&self) -> u16 {
        match self {
            Self::LabelBlock { .. } => LABEL_BLOCK_LEN,
            Self::AutoDiscovery { .. } => AUTO_DISCOVERY_LEN,
        }
    }
}

impl Codec for VplsRoute {
    fn read(input: &mut &[u8], _: Mode) -> Result<Option<Self>, FaultCause> {
        let len = u16::from_be_bytes(take(input)?);
        let value = &mut take_slice(input, len.into())?;
        Ok(Some(match len {
            LABEL_BLOCK_LEN => Self::LabelBlock {
                rd: RouteDistinguisher(take(value)?),
                ve_id: u16::from_be_bytes(take(value)?),
                block_offset: u16::from_be_bytes(take(value)?),
                block_size: u16::from_be_bytes(take(value)?),
                label_base: Label::from_field(take(value)?),
            },
            AUTO_DISCOVERY_LEN => Self::AutoDiscovery {
                rd: RouteDistinguisher(take(value)?),
                pe: take(value)?.into(),
            },
            // A form that we do not know. RFC 6074 §7 has longer NLRI ignored.
            _ if len > LABEL_BLOCK_LEN => return Ok(None),
            _ => return Err(FaultCause::NlriOctets(len)),
        }))
    }

    fn wire_len(&self, _: Mode) -> Option<usize> {
        Some(2 + usize::from(self.value_len()))
    }

    fn write(&self, _: Mode, out: &mut BytesMut) {
        out.put_u16(self.value_len());
        out.put_slice(&self.rd().0);
        match *self {
            Self::LabelBlock { ve_id, block_offset, block_size, label_base, .. } => {
                out.put_u16(ve_id);
                out.put_u16(block_offset);
                out.put_u16(block_size);
                out.put_slice(&label_base.to_field(true));
            }
            Self::AutoDiscovery { pe, .. } => out.put_slice(&pe.octets()),
        }
    }
}

impl fmt::Display for VplsRoute {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::LabelBlock { rd, ve_id, block_offset, block_size, label_base } => {
                write!(f, "vpls rd {rd} ve {ve_id} offset {block_offset}")?;
                if f.alternate() {
                    Ok(())
                } else {
                    write!(f, " size {block_size} label {label_base}")
                }
            }
            Self::AutoDiscovery { rd, pe } => write!(f, "auto-discovery rd {rd} pe {pe}"),
        }
    }
}

impl FromStr for VplsRoute {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let mut fields = Fields::new(text, "a VPLS route")?;
        let route = match fields.kind.as_str() {
            "vpls" => Self::LabelBlock {
                rd: fields.required("rd")?,
                ve_id: fields.required("ve")?,
                block_offset: fields.required("offset")?,
                block_size: fields.or_default("size")?,
                label_base: fields.or_default("label")?,
            },
            "auto-discovery" => {
                Self::AutoDiscovery { rd: fields.required("rd")?, pe: fields.required("pe")? }
            }
            _ => {
                let advice = "write \"vpls rd 65000:1 ve 5 offset 1 size 8 label 1000\" or \
                              \"auto-discovery rd 65000:1 pe 192.0.2.1\"";
                return Err(fields.error(advice.into()));
            }
        };
        fields.finish(route)
    }
}
