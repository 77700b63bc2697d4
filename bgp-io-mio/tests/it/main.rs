//! The driver as an embedder uses it, over loopback.

mod embedding;
mod rig;
mod trace;
