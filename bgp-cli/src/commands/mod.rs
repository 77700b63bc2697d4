//! The commands, one module each.

pub(crate) mod announce;
pub(crate) mod check;
pub(crate) mod dump;
pub(crate) mod load;
pub(crate) mod manage;
pub(crate) mod replay;
pub(crate) mod show;
mod show_rpki;
pub(crate) mod sim;
pub(crate) mod watch;
