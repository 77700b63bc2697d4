//! Reporting every mistake of a configuration in one run.
//!
//! A reader simply fails at its first mistake. [`Faults::attempt`] notes that, sets the value at fault
//! aside and runs the reader again, which then meets the next one. What fails only because of a value
//! that was set aside is a [consequence](LoadError::consequence), and is not reported.

use std::cell::RefCell;

use super::error::{LoadError, Result};

/// The most mistakes that one run reports.
pub(super) const MAX_FAULTS: usize = 20;

/// The mistakes that have been found so far.
#[derive(Default)]
pub(super) struct Faults(RefCell<Vec<LoadError>>);

impl Faults {
    /// Notes an error, and says whether it is news. Fails if the search is to end here.
    pub(super) fn add(&self, error: LoadError) -> Result<bool> {
        let (mut all, is_fatal) = (self.0.borrow_mut(), error.is_fatal());
        let known = all.len();
        for error in error.each().filter(|error| !error.is_consequence()) {
            if all.len() <= MAX_FAULTS && !all.iter().any(|old| old.is_like(error)) {
                all.push(error.alone());
            }
        }
        if is_fatal || all.len() > MAX_FAULTS {
            Err(error.consequence().fatal())
        } else {
            Ok(all.len() > known)
        }
    }

    /// Runs `read` until it succeeds, or gives `None` once it gets no further. `set_aside` takes what
    /// an error blames out of the reader's sight, and says whether it could.
    pub(super) fn attempt<T>(
        &self,
        set_aside: impl Fn(&LoadError) -> bool,
        mut read: impl FnMut() -> Result<T>,
    ) -> Result<Option<T>> {
        loop {
            let error = match read() {
                Ok(value) => return Ok(Some(value)),
                Err(error) => error,
            };
            let may_go_on = error.is_excused() || set_aside(&error);
            self.add(error)?;
            if !may_go_on {
                return Ok(None);
            }
        }
    }

    /// Fails with every mistake, if there is one: file by file, and in the order of the lines.
    /// A key that a whole file lacks comes last, as it may be on a line that could not be read.
    pub(super) fn verdict(&self) -> Result<()> {
        let found = self.0.borrow();
        let mut all: Vec<_> = found.iter().take(MAX_FAULTS).cloned().collect();
        all.sort_by_key(|it| {
            let file = found.iter().position(|first| first.path() == it.path());
            (file, it.line().unwrap_or(usize::MAX))
        });
        LoadError::join(all, found.len() > MAX_FAULTS).map_or(Ok(()), Err)
    }

    /// The outcome of a reading that noted its mistakes here.
    pub(super) fn conclude<T>(self, result: Result<T>) -> Result<T> {
        if let Err(error) = &result {
            // The search has ended anyway.
            let _ = self.add(error.clone());
        }
        self.verdict().and(result)
    }
}
