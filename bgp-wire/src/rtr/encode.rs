//! Writing a PDU.

use bytes::{BufMut, BytesMut};
use ipnet::IpNet;

use super::{HEADER_LEN, MAX_LEN, Pdu, Version, kind};

/// What an Error Report has room for, after its header and its two lengths.
const REPORT_ROOM: usize = MAX_LEN - HEADER_LEN - 8;
/// A copy of a PDU that is cut keeps at least this much (8210bis §5.11).
const LEAST_COPY: usize = 4;

impl Pdu {
    /// Appends the PDU. An Error Report that would exceed [`MAX_LEN`] is cut to fit.
    ///
    /// It is for the caller to send only the types that `version` has, and no router key that is
    /// too long for a PDU.
    pub fn encode(&self, version: Version, out: &mut BytesMut) {
        let start = out.len();
        let announces = matches!(
            self,
            Self::AnnounceVrp(_) | Self::AnnounceRouterKey(_) | Self::AnnounceAspa(_)
        );
        let flags_and_zero = u16::from_be_bytes([announces.into(), 0]);
        let header = |out: &mut BytesMut, kind: u8, field: u16| {
            out.put_slice(&[version.number(), kind]);
            out.put_u16(field);
            out.put_u32(0);
        };
        match *self {
            Self::SerialNotify { session, serial } => {
                header(out, kind::SERIAL_NOTIFY, session);
                out.put_u32(serial);
            }
            Self::SerialQuery { session, serial } => {
                header(out, kind::SERIAL_QUERY, session);
                out.put_u32(serial);
            }
            Self::ResetQuery => header(out, kind::RESET_QUERY, 0),
            Self::CacheResponse { session } => header(out, kind::CACHE_RESPONSE, session),
            Self::AnnounceVrp(vrp) | Self::WithdrawVrp(vrp) => {
                let is_ipv4 = vrp.prefix().addr().is_ipv4();
                header(out, if is_ipv4 { kind::IPV4_PREFIX } else { kind::IPV6_PREFIX }, 0);
                out.put_slice(&[announces.into(), vrp.prefix().prefix_len(), vrp.max_len(), 0]);
                match vrp.prefix() {
                    IpNet::V4(prefix) => out.put_slice(&prefix.addr().octets()),
                    IpNet::V6(prefix) => out.put_slice(&prefix.addr().octets()),
                }
                out.put_u32(vrp.asn().0);
            }
            Self::EndOfData { session, serial, intervals } => {
                header(out, kind::END_OF_DATA, session);
                out.put_u32(serial);
                if version > Version::V0 {
                    for seconds in [intervals.refresh, intervals.retry, intervals.expire] {
                        out.put_u32(seconds);
                    }
                }
            }
            Self::CacheReset => header(out, kind::CACHE_RESET, 0),
            Self::AnnounceRouterKey(ref key) | Self::WithdrawRouterKey(ref key) => {
                header(out, kind::ROUTER_KEY, flags_and_zero);
                out.put_slice(&key.identifier);
                out.put_u32(key.asn.0);
                out.put_slice(&key.key);
            }
            Self::ErrorReport { code, ref pdu, ref text } => {
                header(out, kind::ERROR_REPORT, code.0);
                let text_room = REPORT_ROOM - pdu.len().min(LEAST_COPY);
                let text = &text[..text.floor_char_boundary(text_room)];
                for field in [&pdu[..pdu.len().min(REPORT_ROOM - text.len())], text.as_bytes()] {
                    out.put_u32(field.len() as u32);
                    out.put_slice(field);
                }
            }
            Self::AnnounceAspa(ref aspa) => {
                header(out, kind::ASPA, flags_and_zero);
                out.put_u32(aspa.customer().0);
                for provider in aspa.providers() {
                    out.put_u32(provider.0);
                }
            }
            Self::WithdrawAspa(customer) => {
                header(out, kind::ASPA, flags_and_zero);
                out.put_u32(customer.0);
            }
        }
        let length = (out.len() - start) as u32;
        out[start + 4..start + HEADER_LEN].copy_from_slice(&length.to_be_bytes());
    }
}
