//! How to read the UPDATEs of a session that we only overhear.
//!
//! AS width, path identifiers and label stacks depend on both OPENs, and a file may hold both, one
//! or neither. What the flags and the OPENs leave open is inferred: when an UPDATE makes no sense
//! one way and does another, the session is read the other way from then on.

use std::collections::HashMap;
use std::hash::Hash;

use bgp_wire::mrt::LoggedMessage;
use bgp_wire::{
    DecodeContext, Family, FamilySet, Fault, FaultCause, Open, Section, Update, UpdateError,
    attr_code,
};

/// Beyond this many directions, what was learned is forgotten and inferred again.
const MAX_DIRECTIONS: usize = 20_000;

/// What the user says of every session.
#[derive(Clone, Debug, Default)]
pub(crate) struct Overrides {
    pub(crate) four_octet_as: Option<bool>,
    pub(crate) add_path: Option<FamilySet>,
}

/// A [`Reading`] for each sender and receiver, which are named by an `End`.
pub(crate) struct Sessions<End> {
    overrides: Overrides,
    directions: HashMap<(End, End), Reading>,
}

/// What is known of one direction of a session.
pub(crate) struct Reading {
    context: DecodeContext,
    overrides: Overrides,
    own_open: Option<Open>,
    other_open: Option<Open>,
    is_width_known: bool,
    are_labels_known: bool,
    /// The families that may or may not have path identifiers.
    undecided: FamilySet,
    /// The MRT subtype of the last message said that it has path identifiers.
    is_add_path_declared: bool,
}

impl<End: Copy + Eq + Hash> Sessions<End> {
    pub(crate) fn new(overrides: Overrides) -> Self {
        Self { overrides, directions: HashMap::new() }
    }

    pub(crate) fn reading(&mut self, from: End, to: End) -> &mut Reading {
        if self.directions.len() > MAX_DIRECTIONS {
            self.directions.clear();
        }
        self.directions.entry((from, to)).or_insert_with(|| Reading::new(&self.overrides))
    }

    pub(crate) fn note_open(&mut self, from: End, to: End, open: &Open) {
        let forward = self.reading(from, to);
        forward.own_open = Some(open.clone());
        forward.negotiate();
        if from != to {
            let backward = self.reading(to, from);
            backward.other_open = Some(open.clone());
            backward.negotiate();
        }
    }

    /// Forgets both directions, because a new connection begins.
    pub(crate) fn forget(&mut self, one: End, other: End) {
        self.directions.remove(&(one, other));
        self.directions.remove(&(other, one));
    }
}

impl Reading {
    /// Takes in what an MRT subtype says of the message that is parsed next.
    #[inline]
    pub(crate) fn declare(&mut self, message: &LoggedMessage<'_>) {
        if std::mem::replace(&mut self.is_add_path_declared, message.add_path) != message.add_path {
            self.negotiate();
        }
        self.context.four_octet_as = self.overrides.four_octet_as.unwrap_or(message.four_octet_as);
        self.is_width_known = true;
    }

    /// Parses an UPDATE, in another way than the last if that alone makes sense of it.
    #[inline]
    pub(crate) fn parse<'a>(&mut self, body: &'a [u8]) -> Result<Update<'a>, UpdateError> {
        let parsed = Update::parse(body, &self.context);
        match self.nonsense(&parsed) {
            0 => parsed,
            nonsense => self.infer(body, parsed, nonsense),
        }
    }

    /// What the reading of `update` rests on that neither both OPENs nor the file's framing gave.
    pub(crate) fn inferences(&self, update: &Update<'_>) -> impl Iterator<Item = &'static str> {
        let has_width = !self.is_width_known && !self.context.four_octet_as;
        let has_ids = sections(update)
            .any(|section| section.has_path_ids() && self.undecided.contains(section.family()));
        [has_width.then_some("two-octet-as"), has_ids.then_some("add-path")].into_iter().flatten()
    }

    fn new(overrides: &Overrides) -> Self {
        let mut reading = Self {
            context: DecodeContext::default(),
            overrides: overrides.clone(),
            own_open: None,
            other_open: None,
            is_width_known: false,
            are_labels_known: false,
            undecided: FamilySet::new(),
            is_add_path_declared: false,
        };
        reading.negotiate();
        reading
    }

    /// Starts again from the flags and the OPENs.
    fn negotiate(&mut self) {
        let (own, other) = (self.own_open.as_ref(), self.other_open.as_ref());
        let opens = || own.into_iter().chain(other);
        let has_both = opens().count() == 2;
        let all = || Family::KNOWN.iter().copied();

        let is_wide = opens().all(Open::four_octet_as);
        self.context.four_octet_as = self.overrides.four_octet_as.unwrap_or(is_wide);
        self.is_width_known = has_both || !is_wide || self.overrides.four_octet_as.is_some();

        let has_stacks = |&family: &Family| opens().all(|open| open.max_labels(family).is_some());
        self.context.multiple_labels = all().filter(has_stacks).collect();
        self.are_labels_known = has_both;

        (self.context.add_path, self.undecided) = match (&self.overrides.add_path, own, other) {
            (Some(families), ..) => (families.clone(), FamilySet::new()),
            _ if self.is_add_path_declared => (all().collect(), FamilySet::new()),
            (_, Some(own), Some(other)) => (own.add_path_toward(other), FamilySet::new()),
            (_, Some(own), None) => (FamilySet::new(), offered(own, |mode| mode.sends())),
            (_, None, Some(other)) => (FamilySet::new(), offered(other, |mode| mode.receives())),
            (_, None, None) => (FamilySet::new(), all().collect()),
        };
    }

    /// How strongly the result suggests that it was read the wrong way.
    #[inline]
    fn nonsense(&self, parsed: &Result<Update<'_>, UpdateError>) -> u8 {
        let Ok(update) = parsed else { return 4 };
        let is_of_nlri = |fault: &Fault| fault.family().is_some();
        let is_of_width = |fault: &Fault| {
            matches!(
                (fault.attribute(), fault.cause()),
                (Some(attr_code::AS_PATH), _) | (Some(attr_code::AGGREGATOR), FaultCause::Length)
            )
        };
        let has_bad_nlri = update.faults().iter().any(is_of_nlri)
            || sections(update).any(|section| self.is_implausible(&section));
        2 * u8::from(has_bad_nlri) + u8::from(update.faults().iter().any(is_of_width))
    }

    #[inline]
    fn is_implausible(&self, section: &Section<'_>) -> bool {
        let has_no_open = self.own_open.is_none() && self.other_open.is_none();
        let is_odd = match section.raw() {
            // Nobody sends the default route twice, but a small path identifier reads as that.
            [0, 0, ..] => !section.has_path_ids(),
            // With no OPEN to hint at identifiers, only small ones are believed.
            [1..=255, ..] => section.has_path_ids() && has_no_open,
            _ => false,
        };
        is_odd && self.undecided.contains(section.family())
    }

    #[cold]
    fn infer<'a>(
        &mut self,
        body: &'a [u8],
        mut best: Result<Update<'a>, UpdateError>,
        mut least: u8,
    ) -> Result<Update<'a>, UpdateError> {
        for context in self.alternatives() {
            let parsed = Update::parse(body, &context);
            let nonsense = self.nonsense(&parsed);
            // A reading whose routes are still senseless is no better than the error.
            if let Ok(update) = &parsed
                && nonsense < least.min(2)
            {
                // The message is evidence for its own families alone.
                let add_path = std::mem::replace(&mut self.context, context).add_path;
                self.context.add_path = add_path;
                for section in sections(update) {
                    match section.has_path_ids() {
                        true => self.context.add_path.insert(section.family()),
                        false => self.context.add_path.remove(section.family()),
                    };
                }
                (best, least) = (parsed, nonsense);
            }
        }
        best
    }

    /// Every reading that what is known allows, the smallest changes first.
    fn alternatives(&self) -> Vec<DecodeContext> {
        let mut all = vec![self.context.clone()];
        let mut vary = |change: &dyn Fn(&mut DecodeContext)| {
            for mut context in all.clone() {
                change(&mut context);
                if !all.contains(&context) {
                    all.push(context);
                }
            }
        };
        vary(&|context| context.four_octet_as ^= !self.is_width_known);
        vary(&|context| context.add_path = context.add_path.difference(&self.undecided));
        vary(&|context| context.add_path = context.add_path.union(&self.undecided));
        if !self.are_labels_known {
            vary(&|context| context.multiple_labels = FamilySet::new());
        }
        all.split_off(1)
    }
}

fn sections<'a>(update: &Update<'a>) -> impl Iterator<Item = Section<'a>> + use<'a> {
    update.withdrawn().chain(update.announced())
}

fn offered(open: &Open, direction: impl Fn(bgp_wire::AddPathMode) -> bool) -> FamilySet {
    let entries = open.capabilities.iter().flat_map(|capability| match capability {
        bgp_wire::Capability::AddPath(entries) => entries.as_slice(),
        _ => &[],
    });
    entries.filter(|(_, mode)| direction(*mode)).map(|(family, _)| *family).collect()
}
