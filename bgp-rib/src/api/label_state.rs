//! What must outlive the speaker for its labels to stay the same over a restart.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::ops::RangeInclusive;
use core::time::Duration;

use bgp_wire::{Family, Label, Nlri};

/// Our label bindings, as a driver stores them for the next run. The default is that of a first run.
///
/// A driver gives the last stored one to each new speaker with
/// [`Command::RestoreLabels`](crate::Command::RestoreLabels), and then builds the next from a feed with
/// [`label_state`](super::FeedOptions::label_state). The feature `serde` gives it a stored form.
///
/// ```
/// # use bgp_rib::{Command, Config, FeedItem, FeedOptions, LabelState, Speaker, Time};
/// # let (config, now) = (Config::new(bgp_wire::Asn(65000), [10, 0, 0, 1].into()), Time::ZERO);
/// let mut disk = LabelState::default();
/// let mut speaker = Speaker::new(config, 1, now)?;
/// speaker.handle_command(now, Command::RestoreLabels(disk.clone()))?;
///
/// let mut options = FeedOptions::default();
/// options.label_state = true;
/// let (feed, mut state) = (speaker.open_feed(options)?, LabelState::default());
///
/// // In each turn of the loop, unless a write is still under way:
/// while let Some(FeedItem::LabelState(change)) = speaker.poll_feed(feed) {
///     if let Some(serial) = state.apply(change) {
///         disk = state.clone();
///         speaker.handle_command(now, Command::labels_stored(serial))?;
///     }
/// }
/// assert_ne!(disk, LabelState::default());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LabelState {
    pub(crate) bound: BTreeMap<Label, (Family, Nlri)>,
    /// The other labels that a peer may hold, in rising order.
    pub(crate) held: Vec<RangeInclusive<u32>>,
    /// How long after the end of the run a peer may hold any of them, in whole seconds.
    pub(crate) hold: Duration,
}

/// A step toward the next [`LabelState`], for [`LabelState::apply`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LabelStateChange {
    pub(crate) bindings: Vec<(Label, Option<(Family, Nlri)>)>,
    pub(crate) checkpoint: Option<Checkpoint>,
}

/// What completes a state once all its bindings are known.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Checkpoint {
    serial: u64,
    held: Vec<RangeInclusive<u32>>,
    hold: Duration,
}

impl LabelState {
    /// Takes the next step of a feed, which starts from the default state. If that completes a state,
    /// it returns a serial number: store the state, and then give the speaker
    /// [`Command::labels_stored`](crate::Command::labels_stored). Store it at no other time.
    pub fn apply(&mut self, change: LabelStateChange) -> Option<u64> {
        for (label, route) in change.bindings {
            match route {
                Some(route) => self.bound.insert(label, route),
                None => self.bound.remove(&label),
            };
        }
        let Checkpoint { serial, held, hold } = change.checkpoint?;
        (self.held, self.hold) = (held, hold);
        Some(serial)
    }

    /// How many labels are bound to routes.
    pub fn bindings(&self) -> usize {
        self.bound.len()
    }
}

impl LabelStateChange {
    /// Whether it completes a state.
    pub fn is_last(&self) -> bool {
        self.checkpoint.is_some()
    }
}

impl Checkpoint {
    /// `labels` are in rising order.
    pub(crate) fn new(serial: u64, labels: impl Iterator<Item = u32>, hold: Duration) -> Self {
        let mut held = Vec::<RangeInclusive<u32>>::new();
        for label in labels {
            match held.last_mut() {
                Some(last) if last.end() + 1 == label => *last = *last.start()..=label,
                _ => held.push(label..=label),
            }
        }
        let seconds = hold.as_secs() + u64::from(hold.subsec_nanos() > 0);
        Self { serial, held, hold: Duration::from_secs(seconds) }
    }
}

/// A state is checked as it is read, so that the speaker never gets one that binds a label twice.
#[cfg(feature = "serde")]
mod text {
    use alloc::collections::BTreeSet;
    use alloc::format;
    use alloc::string::String;

    use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

    use super::*;
    use crate::config::FIRST_UNRESERVED_LABEL;

    #[derive(Serialize, Deserialize)]
    struct Text<Bound> {
        hold_seconds: u32,
        /// The first and the last label of each range.
        held: Vec<(u32, u32)>,
        bound: Bound,
    }

    /// Writes each binding as a label, a family and a destination, with no copy of them all.
    struct Rows<'a>(&'a LabelState);

    impl Serialize for Rows<'_> {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            let rows = self.0.bound.iter();
            serializer.collect_seq(
                rows.map(|(label, (family, nlri))| (label.value(), family, nlri.key_text())),
            )
        }
    }

    impl Serialize for LabelState {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            let held = self.held.iter().map(|range| (*range.start(), *range.end())).collect();
            let hold_seconds = self.hold.as_secs().try_into().unwrap_or(u32::MAX);
            Text { hold_seconds, held, bound: Rows(self) }.serialize(serializer)
        }
    }

    impl<'de> Deserialize<'de> for LabelState {
        fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
            checked(Text::deserialize(deserializer)?).map_err(D::Error::custom)
        }
    }

    fn checked(text: Text<Vec<(u32, Family, String)>>) -> Result<LabelState, String> {
        let mut state = LabelState {
            hold: Duration::from_secs(text.hold_seconds.into()),
            ..Default::default()
        };
        for (first, last) in text.held {
            let follows = state.held.last().is_none_or(|before| *before.end() < first);
            if !follows || label(first)? > label(last)? {
                return Err(format!("the held labels {first} to {last} are out of order"));
            }
            state.held.push(first..=last);
        }
        for (value, family, route) in text.bound {
            if !family.is_labeled() {
                return Err(format!("label {value} is bound in {family}, which has no labels"));
            }
            let nlri = Nlri::parse(family, &route).map_err(|it| format!("label {value}: {it}"))?;
            if state.bound.insert(label(value)?, (family, nlri.key())).is_some() {
                return Err(format!("label {value} is bound twice"));
            }
        }
        let mut routes = BTreeSet::new();
        if let Some((family, nlri)) = state.bound.values().find(|route| !routes.insert(*route)) {
            return Err(format!("{family} {nlri:#} has two labels"));
        }
        Ok(state)
    }

    fn label(value: u32) -> Result<Label, String> {
        let label = Label::new(value).filter(|_| value >= FIRST_UNRESERVED_LABEL);
        label.ok_or_else(|| format!("{value} is no label that can be bound"))
    }
}
