//! What two speakers agreed on that changes how an UPDATE is read and written.

use crate::nlri::codec::Mode;
use crate::{Family, FamilySet, MAX_LEN};

/// How to read the UPDATEs of one session.
///
/// The default suits an observer: four-octet AS numbers, no path identifiers, and nothing refused
/// that some session could allow.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DecodeContext {
    /// Both ends have four-octet AS numbers (RFC 6793).
    pub four_octet_as: bool,
    /// Whether the sender is in another AS. With `None`, no rule that depends on this applies.
    pub external: Option<bool>,
    /// The families whose NLRI has path identifiers (RFC 7911).
    pub add_path: FamilySet,
    /// The families for which both ends have the Multiple Labels capability (RFC 8277).
    pub multiple_labels: FamilySet,
    /// The families to read. Routes of any other are skipped unchecked. `None` reads all.
    pub families: Option<FamilySet>,
    /// The IPv4 families that may have IPv6 next hops (RFC 8950). `None` allows them in all.
    pub extended_next_hop: Option<FamilySet>,
    /// Whether a path may hold an AS_SET, which RFC 9774 forbids by default.
    pub allow_as_set: bool,
    /// Whether the sender is in our confederation (RFC 5065). Its paths may then hold the
    /// confederation's segments, and it may send LOCAL_PREF from another member AS.
    pub confederation: bool,
}

impl Default for DecodeContext {
    fn default() -> Self {
        Self {
            four_octet_as: true,
            external: None,
            add_path: FamilySet::new(),
            multiple_labels: FamilySet::new(),
            families: None,
            extended_next_hop: None,
            allow_as_set: true,
            confederation: false,
        }
    }
}

impl DecodeContext {
    /// How the NLRI of `family` is laid out, or `None` if it is to be skipped.
    #[inline]
    pub(crate) fn mode(&self, family: Family, withdrawn: bool) -> Option<Mode> {
        self.families.as_ref().is_none_or(|families| families.contains(family)).then(|| Mode {
            withdrawn,
            add_path: self.add_path.contains(family),
            multiple_labels: self.multiple_labels.contains(family),
            ..Mode::new(family)
        })
    }
}

/// How to write the UPDATEs of one family on one session.
///
/// The default has four-octet AS numbers, no path identifiers and messages of 4,096 octets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct EncodeContext {
    /// Both ends have four-octet AS numbers (RFC 6793).
    pub four_octet_as: bool,
    /// Each NLRI gets a path identifier (RFC 7911).
    pub add_path: bool,
    /// The longest message, with its header. More than 65,535 counts as that.
    pub max_len: usize,
}

impl Default for EncodeContext {
    fn default() -> Self {
        Self { four_octet_as: true, add_path: false, max_len: MAX_LEN }
    }
}
