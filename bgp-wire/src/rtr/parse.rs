//! Reading a PDU. Reserved fields and flags are ignored (RFC 8210 §5).

use alloc::format;
use alloc::string::String;
use core::net::IpAddr;

use bytes::Buf;
use ipnet::IpNet;

use super::{ErrorCode, Frame, HEADER_LEN, Intervals, Pdu, PduError, RouterKey, Version, kind};
use crate::{Asn, Aspa, Vrp};

impl Pdu {
    /// Reads a PDU by the rules of the version that it names. An Error Report is read whatever
    /// its version, since that is how versions are negotiated.
    pub fn parse(frame: Frame<'_>) -> Result<Self, PduError> {
        let (header, mut body) = frame.bytes().split_at(HEADER_LEN);
        // These two octets are the Session ID, the error code, or the flags and a zero.
        let (flags, session) = (header[2], u16::from_be_bytes([header[2], header[3]]));
        if frame.kind() == kind::ERROR_REPORT {
            return error_report(ErrorCode(session), body)
                .ok_or_else(|| corrupt("the lengths in an Error Report do not add up".into()));
        }
        let version = Version::new(frame.version()).ok_or_else(|| {
            let cause = format!("version {} is unknown", frame.version());
            PduError::new(ErrorCode::UNSUPPORTED_VERSION, cause)
        })?;
        // The guards on the length are what keep the reads below from panicking.
        Ok(match (frame.kind(), frame.bytes().len()) {
            (kind::ROUTER_KEY, _) if version < Version::V1 => return Err(unknown(frame)),
            (kind::ASPA, _) if version < Version::V2 => return Err(unknown(frame)),
            (kind::SERIAL_NOTIFY, 12) => Self::SerialNotify { session, serial: body.get_u32() },
            (kind::SERIAL_QUERY, 12) => Self::SerialQuery { session, serial: body.get_u32() },
            (kind::RESET_QUERY, 8) => Self::ResetQuery,
            (kind::CACHE_RESPONSE, 8) => Self::CacheResponse { session },
            (kind::IPV4_PREFIX, 20) => prefix(body, |it| it.get_u32().to_be_bytes().into())?,
            (kind::IPV6_PREFIX, 32) => prefix(body, |it| it.get_u128().to_be_bytes().into())?,
            (kind::END_OF_DATA, 12) if version == Version::V0 => {
                Self::EndOfData { session, serial: body.get_u32(), intervals: Intervals::default() }
            }
            (kind::END_OF_DATA, 24) if version > Version::V0 => {
                let [serial, refresh, retry, expire] = core::array::from_fn(|_| body.get_u32());
                Self::EndOfData { session, serial, intervals: Intervals { refresh, retry, expire } }
            }
            (kind::CACHE_RESET, 8) => Self::CacheReset,
            (kind::ROUTER_KEY, 32..) => {
                let identifier = core::array::from_fn(|_| body.get_u8());
                let key = RouterKey { identifier, asn: Asn(body.get_u32()), key: body.to_vec() };
                match announces(flags) {
                    true => Self::AnnounceRouterKey(key),
                    false => Self::WithdrawRouterKey(key),
                }
            }
            (kind::ASPA, len @ 12..) if len % 4 == 0 => aspa(flags, body)?,
            (kind @ (0..=4 | 6..=11), len) => {
                return Err(corrupt(format!("a PDU of type {kind} cannot be {len} octets long")));
            }
            _ => return Err(unknown(frame)),
        })
    }
}

fn announces(flags: u8) -> bool {
    flags & 1 == 1
}

fn prefix(mut body: &[u8], address: impl Fn(&mut &[u8]) -> IpAddr) -> Result<Pdu, PduError> {
    let [flags, len, max_len, _] = body.get_u32().to_be_bytes();
    let (address, asn) = (address(&mut body), Asn(body.get_u32()));
    let vrp = IpNet::new(address, len).ok().and_then(|prefix| Vrp::new(prefix, max_len, asn));
    let vrp = vrp.ok_or_else(|| {
        corrupt(format!("{address}/{len} with the maximum length {max_len} is impossible"))
    })?;
    Ok(if announces(flags) { Pdu::AnnounceVrp(vrp) } else { Pdu::WithdrawVrp(vrp) })
}

/// 8210bis §5.12. The order of the providers changes no verdict, so any order is taken.
fn aspa(flags: u8, mut body: &[u8]) -> Result<Pdu, PduError> {
    let customer = Asn(body.get_u32());
    let providers = body.as_chunks().0.iter().map(|octets| Asn(u32::from_be_bytes(*octets)));
    let wrong = |cause: String| PduError::new(ErrorCode::ASPA_PROVIDER_LIST, cause);
    match (announces(flags), providers.len()) {
        (false, 0) => Ok(Pdu::WithdrawAspa(customer)),
        // Early drafts had a zero where the flags are now, and also called themselves version 2.
        (false, _) => Err(wrong(
            "an ASPA withdrawal lists providers, as the obsolete layout of ASPA PDUs seems to"
                .into(),
        )),
        (true, 0) => Err(wrong(format!("the ASPA record of AS{customer} has no provider"))),
        (true, 2..) if providers.clone().any(|provider| provider == Asn(0)) => {
            Err(wrong(format!("the ASPA record of AS{customer} has AS0 among other providers")))
        }
        (true, _) => Aspa::new(customer, providers)
            .map(Pdu::AnnounceAspa)
            .ok_or_else(|| wrong(format!("AS{customer} has too many providers"))),
    }
}

fn error_report(code: ErrorCode, mut body: &[u8]) -> Option<Pdu> {
    let mut field = || {
        let len = usize::try_from(body.try_get_u32().ok()?).ok()?;
        body.split_off(..len)
    };
    let (pdu, text) = (field()?.to_vec(), String::from_utf8_lossy(field()?).into_owned());
    body.is_empty().then_some(Pdu::ErrorReport { code, pdu, text })
}

fn corrupt(cause: String) -> PduError {
    PduError::new(ErrorCode::CORRUPT_DATA, cause)
}

fn unknown(frame: Frame<'_>) -> PduError {
    let cause = format!("version {} has no PDU of type {}", frame.version(), frame.kind());
    PduError::new(ErrorCode::UNSUPPORTED_PDU_TYPE, cause)
}
