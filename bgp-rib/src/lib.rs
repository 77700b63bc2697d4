//! A complete BGP-4 speaker without I/O: tables, decision, policy, VRFs and a simulator.

#![forbid(unsafe_code)]

pub mod policy;
