//! Files of routes: opening them, loading one peer's view, and writing a table dump.

mod bzip;
mod dump;
mod input;
mod load;
mod reading;
mod records;
mod repair;
#[cfg(test)]
mod tests;
mod view;

pub(crate) use self::dump::Dump;
pub(crate) use self::input::Input;
pub(crate) use self::load::{Batch, PeerChoice, load};
pub(crate) use self::reading::{Overrides, Sessions};
pub(crate) use self::records::{is_mrt, next_record};
