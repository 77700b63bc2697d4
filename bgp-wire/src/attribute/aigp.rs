//! The Accumulated IGP Metric attribute (RFC 7311 §3): TLVs whose lengths count their headers.

use super::table::attr_code;
use crate::{Attributes, AttributesBuf, FaultCause};

const HEADER_LEN: usize = 3;
/// The type and the length of an AIGP TLV.
const METRIC_HEADER: [u8; HEADER_LEN] = [1, 0, 11];
const METRIC_LEN: usize = 8;

impl Attributes<'_> {
    /// The accumulated IGP metric: the value of the first AIGP TLV (RFC 7311).
    pub fn aigp(&self) -> Option<u64> {
        metric(self.get(attr_code::AIGP)?.value)
    }
}

impl AttributesBuf {
    /// Sets the accumulated IGP metric and keeps the attribute's other TLVs, or removes the whole
    /// attribute. Peers discard an attribute whose metric is `u64::MAX` (RFC 7311 §3.2).
    pub fn set_aigp(&mut self, metric: Option<u64>) {
        let Some(metric) = metric else { return self.remove(attr_code::AIGP) };
        self.rewrite(attr_code::AIGP, |out, old| {
            let (start, found) = (out.len(), find_metric(&out[old.clone()]));
            if found.is_ok() {
                out.extend_from_within(old);
            }
            match found {
                Ok(Some(at)) => {
                    out[start + at..][..METRIC_LEN].copy_from_slice(&metric.to_be_bytes())
                }
                _ => out.extend(METRIC_HEADER.into_iter().chain(metric.to_be_bytes())),
            }
        });
    }
}

/// RFC 7311 §3.2. Unknown and repeated TLVs are no fault.
pub(super) fn check(value: &[u8]) -> Result<(), FaultCause> {
    find_metric(value)?;
    if metric(value) == Some(u64::MAX) { Err(FaultCause::MetricAtMaximum) } else { Ok(()) }
}

pub(super) fn metric(value: &[u8]) -> Option<u64> {
    let at = find_metric(value).ok()??;
    value[at..].first_chunk().copied().map(u64::from_be_bytes)
}

/// Where the value of the first AIGP TLV begins, if all the TLVs are well-formed.
fn find_metric(value: &[u8]) -> Result<Option<usize>, FaultCause> {
    let (mut first, mut at) = (None, 0);
    while at < value.len() {
        let header @ [kind, high, low] = *value[at..].first_chunk().ok_or(FaultCause::Tlv)?;
        let (len, is_metric) =
            (usize::from(u16::from_be_bytes([high, low])), kind == METRIC_HEADER[0]);
        if len < HEADER_LEN || at + len > value.len() || is_metric && header != METRIC_HEADER {
            return Err(FaultCause::Tlv);
        }
        first = first.or(is_metric.then_some(at + HEADER_LEN));
        at += len;
    }
    Ok(first)
}
