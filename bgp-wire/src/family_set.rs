//! A set of address families, cheap enough to consult for every UPDATE.

use alloc::string::ToString;
use alloc::vec::Vec;
use core::fmt;

use smallvec::SmallVec;

use crate::Family;

/// A set of families, known or not.
///
/// Iteration gives the known ones in the order of [`Family::KNOWN`], then the others ascending.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FamilySet {
    /// One bit for each entry of `Family::KNOWN`.
    known: u64,
    /// Sorted.
    others: SmallVec<[Family; 4]>,
}

impl FamilySet {
    /// The empty set.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether `family` is in the set.
    #[inline]
    pub fn contains(&self, family: Family) -> bool {
        match family.index() {
            Some(index) => self.known & 1 << index != 0,
            None => self.others.binary_search(&family).is_ok(),
        }
    }

    /// Adds `family`, and says whether it is new.
    pub fn insert(&mut self, family: Family) -> bool {
        let is_new = !self.contains(family);
        if let Some(index) = family.index() {
            self.known |= 1 << index;
        } else if let Err(position) = self.others.binary_search(&family) {
            self.others.insert(position, family);
        }
        is_new
    }

    /// Removes `family`, and says whether it was there.
    pub fn remove(&mut self, family: Family) -> bool {
        let was_there = self.contains(family);
        match family.index() {
            Some(index) => self.known &= !(1 << index),
            None => self.others.retain(|other| *other != family),
        }
        was_there
    }

    /// The families, in a fixed order.
    pub fn iter(&self) -> impl Iterator<Item = Family> + Clone + '_ {
        let known = Family::KNOWN.iter().enumerate();
        let known = known.filter(|(index, _)| self.known & 1 << index != 0);
        known.map(|(_, family)| family).chain(&self.others).copied()
    }

    /// The number of families.
    pub fn len(&self) -> usize {
        self.known.count_ones() as usize + self.others.len()
    }

    /// Whether there is no family.
    pub fn is_empty(&self) -> bool {
        self.known == 0 && self.others.is_empty()
    }

    /// The families that are in both sets.
    pub fn intersection(&self, other: &Self) -> Self {
        self.iter().filter(|&family| other.contains(family)).collect()
    }

    /// The families that are in either set.
    pub fn union(&self, other: &Self) -> Self {
        self.iter().chain(other.iter()).collect()
    }

    /// The families that are in this set and not in `other`.
    pub fn difference(&self, other: &Self) -> Self {
        self.iter().filter(|&family| !other.contains(family)).collect()
    }

    /// Whether some family is in both sets.
    pub fn intersects(&self, other: &Self) -> bool {
        self.iter().any(|family| other.contains(family))
    }

    /// Whether every family of this set is in `other`.
    pub fn is_subset(&self, other: &Self) -> bool {
        self.iter().all(|family| other.contains(family))
    }
}

impl Extend<Family> for FamilySet {
    fn extend<I: IntoIterator<Item = Family>>(&mut self, families: I) {
        for family in families {
            self.insert(family);
        }
    }
}

impl FromIterator<Family> for FamilySet {
    fn from_iter<I: IntoIterator<Item = Family>>(families: I) -> Self {
        let mut set = Self::new();
        set.extend(families);
        set
    }
}

impl<const N: usize> From<[Family; N]> for FamilySet {
    fn from(families: [Family; N]) -> Self {
        families.into_iter().collect()
    }
}

/// The names with commas between them, or `none`.
impl fmt::Display for FamilySet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.iter().map(|family| family.to_string()).collect();
        if names.is_empty() { f.pad("none") } else { f.pad(&names.join(", ")) }
    }
}

impl core::str::FromStr for FamilySet {
    type Err = crate::ParseError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.trim().eq_ignore_ascii_case("none") {
            return Ok(Self::new());
        }
        text.split(',').filter(|name| !name.trim().is_empty()).map(str::parse).collect()
    }
}

impl fmt::Debug for FamilySet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}

#[cfg(feature = "serde")]
impl serde::Serialize for FamilySet {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.iter().collect::<Vec<_>>().serialize(serializer)
    }
}

#[cfg(feature = "serde")]
impl<'de> serde::Deserialize<'de> for FamilySet {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Vec::<Family>::deserialize(input).map(Self::from_iter)
    }
}
