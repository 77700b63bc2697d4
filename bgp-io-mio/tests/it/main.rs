//! The driver as an embedder uses it, over loopback.

mod caches;
mod embedding;
#[cfg(target_os = "linux")]
mod linux;
mod rig;
mod trace;
