//! Builds messages from hex, and reads them back as text.

use bgp_wire::*;
use bytes::BytesMut;

/// ORIGIN IGP and the AS_PATH 65001.
pub(crate) const BASE: &str = "40 01 01 00  40 02 06 02 01 0000fde9";
/// NEXT_HOP 192.0.2.1.
pub(crate) const NEXT_HOP: &str = "40 03 04 c0000201";
/// 203.0.113.0/24.
pub(crate) const PREFIX: &str = "18 cb0071";
/// 2001:db8::1 and fe80::1.
pub(crate) const GLOBAL: &str = "20010db8 00000000 00000000 00000001";
pub(crate) const LINK_LOCAL: &str = "fe800000 00000000 00000000 00000001";
pub(crate) const NO_RD: &str = "0000 0000 00000000";
/// 65000:1.
pub(crate) const RD: &str = "0000 fde8 00000001";

pub(crate) fn hex(text: &str) -> Vec<u8> {
    let digits: String = text.split_whitespace().collect();
    let pairs = (0..digits.len()).step_by(2).map(|at| &digits[at..at + 2]);
    pairs.map(|pair| u8::from_str_radix(pair, 16).unwrap()).collect()
}

/// `text` behind a length of two octets.
pub(crate) fn sized(text: &str) -> String {
    format!("{:04x} {text} ", hex(text).len())
}

pub(crate) fn body(withdrawn: &str, attributes: &str, nlri: &str) -> Vec<u8> {
    hex(&format!("{} {} {nlri}", sized(withdrawn), sized(attributes)))
}

/// An announcement of 203.0.113.0/24 with the usual attributes, then `extra`.
pub(crate) fn classic(extra: &str) -> Vec<u8> {
    body("", &format!("{BASE} {NEXT_HOP} {extra}"), PREFIX)
}

pub(crate) fn reach(family: Family, next_hop: &str, nlri: &str) -> String {
    let (afi, safi, len) = (family.afi.0, family.safi.0, hex(next_hop).len());
    format!("90 0e {}", sized(&format!("{afi:04x} {safi:02x} {len:02x} {next_hop} 00 {nlri}")))
}

pub(crate) fn unreach(family: Family, nlri: &str) -> String {
    format!("90 0f {}", sized(&format!("{:04x} {:02x} {nlri}", family.afi.0, family.safi.0)))
}

pub(crate) fn announcing(family: Family, next_hop: &str, nlri: &str) -> Vec<u8> {
    body("", &format!("{} {BASE}", reach(family, next_hop, nlri)), "")
}

/// A next hop field that `family` takes, and its value.
pub(crate) fn usual_next_hop(family: Family) -> (String, NextHop) {
    let rd = if matches!(family.safi, Safi::VPN | Safi::VPN_MULTICAST) { NO_RD } else { "" };
    match family.afi {
        Afi::IPV6 => (format!("{rd} {GLOBAL}"), value("2001:db8::1")),
        _ => (format!("{rd} c0000201"), value("192.0.2.1")),
    }
}

pub(crate) fn value<T: std::str::FromStr<Err: std::fmt::Debug>>(text: &str) -> T {
    text.parse().unwrap()
}

pub(crate) fn context(change: impl FnOnce(&mut DecodeContext)) -> DecodeContext {
    let mut context = DecodeContext::default();
    change(&mut context);
    context
}

pub(crate) fn parse(body: &[u8]) -> Update<'_> {
    Update::parse(body, &DecodeContext::default()).unwrap()
}

/// The verdict and its cause, also for a reset.
pub(crate) fn judge(body: &[u8], context: &DecodeContext) -> (Verdict, Option<FaultCause>) {
    match Update::parse(body, context) {
        Ok(update) => {
            let strongest = update.faults().iter().find(|one| one.verdict() == update.verdict());
            (update.verdict(), strongest.map(Fault::cause))
        }
        Err(error) => (error.fault().verdict(), Some(error.fault().cause())),
    }
}

pub(crate) fn texts<'a>(sections: impl Iterator<Item = Section<'a>>) -> Vec<String> {
    sections.flat_map(|section| section.nlri()).map(|(_, nlri)| nlri.to_string()).collect()
}

/// The attributes of `BASE`.
pub(crate) fn base() -> AttributesBuf {
    Attributes::new(&hex(BASE)).unwrap().to_owned()
}

/// The body of the one message that announces `routes`.
pub(crate) fn encode(
    family: Family,
    next_hop: NextHop,
    attributes: &AttributesBuf,
    routes: &[(u32, Nlri)],
    context: &EncodeContext,
) -> Vec<u8> {
    let mut announcement = Announcement::default();
    announcement.prepare(family, &next_hop, attributes.view(), context).unwrap();
    let mut out = BytesMut::new();
    fill(announcement.begin(&mut out), routes);
    only_body(&out)
}

pub(crate) fn encode_withdrawal(
    family: Family,
    routes: &[(u32, Nlri)],
    context: &EncodeContext,
) -> Vec<u8> {
    let mut out = BytesMut::new();
    fill(UpdateWriter::withdrawal(&mut out, family, context), routes);
    only_body(&out)
}

fn fill(mut writer: UpdateWriter<'_>, routes: &[(u32, Nlri)]) {
    assert!(routes.iter().all(|(path_id, nlri)| writer.push(*path_id, nlri)));
    writer.finish();
}

pub(crate) fn only_body(message: &[u8]) -> Vec<u8> {
    assert_eq!(message[..19], hex(&format!("{} {:04x} 02", "ff".repeat(16), message.len())));
    message[19..].to_vec()
}
