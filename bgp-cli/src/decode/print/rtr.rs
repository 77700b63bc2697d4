//! An RTR PDU as JSON, and as lines of text.

use bgp_wire::rtr::{Pdu, PduError};

use super::object::Object;
use crate::output::hex;

/// The lines under the heading.
pub(super) fn lines(bytes: &[u8], pdu: Result<&Pdu, &PduError>) -> Vec<String> {
    let version = bytes[0];
    match pdu {
        Ok(pdu @ Pdu::EndOfData { intervals, .. }) if version > 0 => {
            vec![format!("version {version}: {pdu}, {intervals}")]
        }
        Ok(pdu) => vec![format!("version {version}: {pdu}")],
        Err(error) => vec![
            format!("version {version}: malformed: {error}"),
            format!("that is the error {}", error.code()),
            format!("bytes {}", hex(bytes)),
        ],
    }
}

pub(super) fn write(json: &mut Object<'_>, bytes: &[u8], pdu: Result<&Pdu, &PduError>) {
    json.bare("version", bytes[0]);
    let pdu = match pdu {
        Ok(pdu) => pdu,
        Err(error) => {
            json.value("error", &error.to_string()).bare("code", error.code().0);
            json.word("bytes", hex(bytes));
            return;
        }
    };
    json.word("pdu", pdu.name().to_lowercase().replace(' ', "-"));
    let announces =
        matches!(pdu, Pdu::AnnounceVrp(_) | Pdu::AnnounceRouterKey(_) | Pdu::AnnounceAspa(_));
    match pdu {
        Pdu::SerialNotify { session, serial } | Pdu::SerialQuery { session, serial } => {
            json.bare("session_id", session).bare("serial", serial);
        }
        Pdu::CacheResponse { session } => _ = json.bare("session_id", session),
        Pdu::EndOfData { session, serial, intervals } => {
            json.bare("session_id", session).bare("serial", serial);
            if bytes[0] > 0 {
                json.bare("refresh_interval", intervals.refresh);
                json.bare("retry_interval", intervals.retry);
                json.bare("expire_interval", intervals.expire);
            }
        }
        Pdu::AnnounceVrp(vrp) | Pdu::WithdrawVrp(vrp) => {
            json.bare("announce", announces).word("prefix", vrp.prefix());
            json.bare("max_length", vrp.max_len()).bare("asn", vrp.asn());
        }
        Pdu::AnnounceRouterKey(key) | Pdu::WithdrawRouterKey(key) => {
            json.bare("announce", announces).bare("asn", key.asn);
            json.word("ski", hex(&key.identifier)).word("key", hex(&key.key));
        }
        Pdu::AnnounceAspa(aspa) => {
            json.bare("announce", true).bare("customer", aspa.customer());
            json.value("providers", &aspa.providers());
        }
        Pdu::WithdrawAspa(customer) => _ = json.bare("announce", false).bare("customer", customer),
        Pdu::ErrorReport { code, pdu, text } => {
            json.bare("code", code.0).value("text", text).word("erroneous_pdu", hex(pdu));
        }
        _ => {}
    }
}
