//! The rules for the names of peers, by which commands take them in place of their addresses.

use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::String;

use crate::config::{PeerAddress, PeerConfig};

/// The words that stand for a peer so far, in lower case.
pub(super) struct Names<'a>(BTreeMap<String, &'a PeerAddress>);

impl<'a> Names<'a> {
    /// An unnumbered peer is known by its interface, whether or not it has a name.
    pub(super) fn new(peers: &'a [PeerConfig]) -> Self {
        let interface = |peer: &'a PeerConfig| match &peer.address {
            PeerAddress::Interface(name) => Some((name.to_lowercase(), &peer.address)),
            _ => None,
        };
        Self(peers.iter().filter_map(interface).collect())
    }

    /// Takes a peer's name, or says why it cannot have it.
    pub(super) fn claim(&mut self, peer: &'a PeerConfig) -> Result<(), String> {
        let Some(name) = &peer.name else { return Ok(()) };
        match name.parse() {
            Ok(PeerAddress::Interface(word)) if word == *name && !name.starts_with('-') => {}
            Ok(PeerAddress::Ip(_) | PeerAddress::Scoped(..) | PeerAddress::Range(_)) => {
                return Err(format!(
                    "the name {name:?} would be taken for an address; choose a word such as \"transit-a\""
                ));
            }
            _ => {
                return Err(format!(
                    "{name:?} is no name of a peer, which has up to 64 ASCII characters with a letter among them, no space, \"/\", \":\" or \"%\", and no \"-\" first; choose a word such as \"transit-a\", and put free text in description"
                ));
            }
        }
        match *self.0.entry(name.to_lowercase()).or_insert(&peer.address) {
            other if *other == peer.address => Ok(()),
            other => {
                Err(format!("the name {name:?} already stands for peer {other}; give each its own"))
            }
        }
    }
}
