//! The codec through its public API. Expected bytes are written out from the RFCs' diagrams.

mod allocation;
mod attributes;
mod changes;
mod editing;
mod encoding;
mod mrt;
mod multiprotocol;
mod next_hops;
mod nlri;
mod properties;
mod rpki;
mod rtr;
mod support;
mod text;
mod two_octet;
