//! The loader, from text to values and to errors.

mod chains;
mod edge;
mod errors;
mod files;
mod host;
mod includes;
mod keys;
mod lists;
mod mistakes;
mod origination;
mod own_as;
mod policies;

use super::*;

/// Lines 1 and 2 of each test's file.
const HEAD: &str = "asn = 65000\nrouter-id = \"10.0.0.1\"\n";

/// Lines 3 to 5: an internal peer, for a test to add keys to.
const PEER: &str = "[[peer]]\naddress = \"127.0.0.2\"\nasn = 65000\n";

fn loaded(body: &str) -> Loaded {
    parse("/etc/bgp/edge.toml", &format!("{HEAD}{body}")).unwrap_or_else(|error| panic!("{error}"))
}

fn refused(body: &str) -> LoadError {
    parse("edge.toml", &format!("{HEAD}{body}")).expect_err(body)
}

fn peer(keys: &str) -> bgp_rib::PeerConfig {
    loaded(&format!("{PEER}{keys}")).config.peers.remove(0)
}
