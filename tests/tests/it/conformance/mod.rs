//! The clauses of `docs/conformance.md` that no other test shows, and the check of that page.

mod base;
mod constraint;
mod limits;
mod multiprotocol;
mod multisession;
mod operation;
mod page;
