//! Building and editing attributes. Every edit works inside the one buffer, so a reused
//! [`AttributesBuf`] does not allocate.

use alloc::vec::Vec;
use core::fmt;
use core::net::Ipv4Addr;
use core::ops::Range;

use super::as_path::clip_path;
use super::canonical::remove_repeats;
use super::raw::{MAX_VALUE_LEN, append_with};
use super::table::{self, attr_code};
use crate::text::debug_as_text;
use crate::{
    Aggregator, AsPath, Asn, Attributes, Community, ExtendedCommunity, Ipv6ExtendedCommunity,
    LargeCommunity, Origin, RawAttribute, RouteTarget, SegmentKind,
};

/// Owned [`Attributes`], which can be edited. The default has no attribute at all.
///
/// A setter keeps the Partial bit of the attribute that it replaces, and an empty list removes
/// its attribute. A value is cut at 65,535 octets, where it is too long for any message.
/// With the `serde` feature, the canonical bytes are written in hexadecimal.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AttributesBuf(pub(crate) Vec<u8>);

/// Where an attribute is, or would go.
struct Slot {
    whole: Range<usize>,
    value: Range<usize>,
    flags: u8,
}

impl AttributesBuf {
    /// The least that an announcement needs: ORIGIN IGP and an empty AS_PATH.
    pub fn new() -> Self {
        let mut attributes = Self::default();
        attributes.set_origin(Origin::Igp);
        attributes.set_as_path(AsPath::default());
        attributes
    }

    /// The borrowed form, which has the accessors.
    #[inline]
    pub fn view(&self) -> Attributes<'_> {
        Attributes::from_canonical(&self.0)
    }

    /// Becomes a copy of `attributes`.
    #[inline]
    pub fn assign(&mut self, attributes: Attributes<'_>) {
        self.0.clear();
        self.0.extend_from_slice(attributes.as_bytes());
    }

    /// Removes every attribute.
    #[inline]
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Adds or replaces an attribute of any type. The value is not checked.
    ///
    /// A known type gets the flags that it must have. The types that the canonical form leaves
    /// out (NEXT_HOP, the MP and the AS4 attributes) are ignored.
    pub fn set_raw(&mut self, attribute: RawAttribute<'_>) {
        let RawAttribute { flags, code, value } = attribute;
        if table::is_canonical(code) {
            let flags = table::row(code).map_or(flags, |row| row.stored_flags(flags));
            let (slot, end) = (self.slot(code), self.0.len());
            RawAttribute { flags, code, value }.encode(&mut self.0);
            self.move_into(slot.whole, end);
        }
    }

    /// Removes the attribute of this type, if there is one.
    pub fn remove(&mut self, code: u8) {
        let slot = self.slot(code);
        self.0.drain(slot.whole);
    }

    /// Keeps the attributes for which `keep` is true.
    pub fn retain(&mut self, mut keep: impl FnMut(RawAttribute<'_>) -> bool) {
        let mut at = 0;
        while let Some((attribute, rest)) = RawAttribute::split(&self.0[at..]) {
            let end = self.0.len() - rest.len();
            if keep(attribute) {
                at = end;
            } else {
                self.0.drain(at..end);
            }
        }
    }

    /// Sets ORIGIN.
    pub fn set_origin(&mut self, origin: Origin) {
        self.rewrite(attr_code::ORIGIN, |out, _| out.push(origin as u8));
    }

    /// Sets AS_PATH.
    pub fn set_as_path(&mut self, path: AsPath<'_>) {
        self.rewrite(attr_code::AS_PATH, |out, _| {
            let start = out.len();
            out.extend_from_slice(path.as_bytes());
            clip_path(out, start);
        });
    }

    /// Puts `asn` in front of the path `count` times (RFC 4271 §5.1.2).
    pub fn prepend_as(&mut self, asn: Asn, count: usize) {
        const SEQUENCE: u8 = SegmentKind::Sequence as u8;
        let count = count.min(MAX_VALUE_LEN / 4);
        self.rewrite(attr_code::AS_PATH, |out, mut old| {
            let start = out.len();
            let joined = match out[old.clone()] {
                [SEQUENCE, len, ..] => usize::from(len),
                _ => 0,
            };
            old.start += if joined > 0 { 2 } else { 0 };
            // The first segment is the short one, which leaves room for the next speaker.
            let (mut unsegmented, mut unwritten) = (count + joined, count);
            while unsegmented > 0 {
                let len = (unsegmented - 1) % 255 + 1;
                out.extend_from_slice(&[SEQUENCE, len as u8]);
                for _ in 0..len.min(unwritten) {
                    out.extend_from_slice(&asn.0.to_be_bytes());
                }
                (unsegmented, unwritten) = (unsegmented - len, unwritten.saturating_sub(len));
            }
            out.extend_from_within(old);
            clip_path(out, start);
        });
    }

    /// Sets or removes MULTI_EXIT_DISC.
    pub fn set_med(&mut self, med: Option<u32>) {
        self.set_items(attr_code::MED, med.map(u32::to_be_bytes));
    }

    /// Sets or removes LOCAL_PREF.
    pub fn set_local_pref(&mut self, preference: Option<u32>) {
        self.set_items(attr_code::LOCAL_PREF, preference.map(u32::to_be_bytes));
    }

    /// Sets or removes ATOMIC_AGGREGATE.
    pub fn set_atomic_aggregate(&mut self, is_present: bool) {
        match is_present {
            true => self.rewrite(attr_code::ATOMIC_AGGREGATE, |_, _| {}),
            false => self.remove(attr_code::ATOMIC_AGGREGATE),
        }
    }

    /// Sets or removes AGGREGATOR.
    pub fn set_aggregator(&mut self, aggregator: Option<Aggregator>) {
        let words = aggregator.map(|by| [by.asn.0.to_be_bytes(), by.address.octets()]);
        self.set_items(attr_code::AGGREGATOR, words.into_iter().flatten());
    }

    /// Sets or removes ORIGINATOR_ID.
    pub fn set_originator_id(&mut self, id: Option<Ipv4Addr>) {
        self.set_items(attr_code::ORIGINATOR_ID, id.map(|id| id.octets()));
    }

    /// Puts `id` in front of CLUSTER_LIST, which is created if need be (RFC 4456 §8).
    pub fn prepend_cluster_id(&mut self, id: Ipv4Addr) {
        self.rewrite_list::<4>(attr_code::CLUSTER_LIST, |out, old| {
            out.extend_from_slice(&id.octets());
            out.extend_from_within(old);
        });
    }

    /// Sets or removes Only to Customer.
    pub fn set_otc(&mut self, asn: Option<Asn>) {
        self.set_items(attr_code::OTC, asn.map(|asn| asn.0.to_be_bytes()));
    }

    /// Replaces the standard communities.
    pub fn set_communities(&mut self, all: impl IntoIterator<Item = Community>) {
        self.set_items(attr_code::COMMUNITIES, all.into_iter().map(|one| one.0.to_be_bytes()));
    }

    /// Replaces the extended communities of 8 octets, route targets included.
    pub fn set_extended_communities(&mut self, all: impl IntoIterator<Item = ExtendedCommunity>) {
        self.set_items(attr_code::EXTENDED_COMMUNITIES, all.into_iter().map(|one| one.0));
    }

    /// Replaces the extended communities of 20 octets, route targets included.
    pub fn set_ipv6_extended_communities(
        &mut self,
        all: impl IntoIterator<Item = Ipv6ExtendedCommunity>,
    ) {
        self.set_items(attr_code::IPV6_EXTENDED_COMMUNITIES, all.into_iter().map(|one| one.0));
    }

    /// Replaces the large communities. Each is stored once (RFC 8092 §3).
    pub fn set_large_communities(&mut self, all: impl IntoIterator<Item = LargeCommunity>) {
        self.rewrite_list::<12>(attr_code::LARGE_COMMUNITIES, |out, _| {
            let start = out.len();
            out.extend(all.into_iter().flat_map(LargeCommunity::to_octets));
            remove_repeats(out, start);
        });
    }

    /// Replaces the route targets of both sizes. Other extended communities stay.
    pub fn set_route_targets(&mut self, targets: impl IntoIterator<Item = RouteTarget>) {
        let targets: smallvec::SmallVec<[_; 8]> = targets.into_iter().collect();
        self.replace_targets::<8>(attr_code::EXTENDED_COMMUNITIES, &targets);
        self.replace_targets::<20>(attr_code::IPV6_EXTENDED_COMMUNITIES, &targets);
    }

    fn replace_targets<const N: usize>(&mut self, code: u8, targets: &[RouteTarget]) {
        self.rewrite_list::<N>(code, |out, old| {
            for target in targets.iter().filter(|target| target.as_bytes().len() == N) {
                out.extend_from_slice(target.as_bytes());
            }
            for start in (0..old.len() / N).map(|index| old.start + index * N) {
                if RouteTarget::from_bytes(&out[start..start + N]).is_none() {
                    out.extend_from_within(start..start + N);
                }
            }
        });
    }

    #[inline]
    fn set_items<const N: usize>(&mut self, code: u8, items: impl IntoIterator<Item = [u8; N]>) {
        let mut items = items.into_iter().peekable();
        if items.peek().is_none() {
            return self.remove(code);
        }
        self.rewrite_list::<N>(code, |out, _| items.for_each(|item| out.extend_from_slice(&item)));
    }

    /// Like `rewrite`, for a list of items of `N` octets, which must not be empty.
    #[inline]
    fn rewrite_list<const N: usize>(
        &mut self,
        code: u8,
        fill: impl FnOnce(&mut Vec<u8>, Range<usize>),
    ) {
        let mut is_empty = false;
        self.rewrite(code, |out, old| {
            let start = out.len();
            fill(out, old);
            out.truncate(start + MAX_VALUE_LEN / N * N);
            is_empty = out.len() == start;
        });
        if is_empty {
            self.remove(code);
        }
    }

    /// Replaces a known attribute. `fill` appends the new value to the buffer, in which it is
    /// given the range of the old one.
    #[inline]
    pub(super) fn rewrite(&mut self, code: u8, fill: impl FnOnce(&mut Vec<u8>, Range<usize>)) {
        let (slot, end) = (self.slot(code), self.0.len());
        let flags = table::row(code).map_or(slot.flags, |row| row.stored_flags(slot.flags));
        append_with(&mut self.0, flags, code, |out| fill(out, slot.value));
        self.move_into(slot.whole, end);
    }

    /// Moves the attribute that begins at `new`, and ends the buffer, to the place of `old`.
    #[inline]
    fn move_into(&mut self, old: Range<usize>, new: usize) {
        if old.start < new {
            // With a copy of its successors behind it, the new attribute moves in one piece.
            self.0.extend_from_within(old.end..new);
            self.0.drain(old.start..new);
        }
    }

    #[inline]
    fn slot(&self, code: u8) -> Slot {
        let mut at = 0;
        while let Some((attribute, rest)) = RawAttribute::split(&self.0[at..])
            && attribute.code <= code
        {
            let end = self.0.len() - rest.len();
            if attribute.code == code {
                let value = end - attribute.value.len()..end;
                return Slot { whole: at..end, value, flags: attribute.flags };
            }
            at = end;
        }
        Slot { whole: at..at, value: at..at, flags: 0 }
    }
}

impl Clone for AttributesBuf {
    fn clone(&self) -> Self {
        self.view().into()
    }

    fn clone_from(&mut self, source: &Self) {
        self.assign(source.view());
    }
}

impl From<Attributes<'_>> for AttributesBuf {
    fn from(attributes: Attributes<'_>) -> Self {
        Self(attributes.as_bytes().to_vec())
    }
}

impl fmt::Display for AttributesBuf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.view().fmt(f)
    }
}

debug_as_text!(AttributesBuf);

#[cfg(feature = "serde")]
impl serde::Serialize for AttributesBuf {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&crate::text::Octets(&self.0, ""))
    }
}

#[cfg(feature = "serde")]
impl<'de> serde::Deserialize<'de> for AttributesBuf {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        use serde::de::Error;

        let bytes = crate::text::octets(&alloc::string::String::deserialize(input)?)
            .ok_or_else(|| Error::custom("attributes must be pairs of hexadecimal digits"))?;
        Attributes::new(&bytes).map_err(Error::custom)?;
        Ok(Self(bytes))
    }
}
