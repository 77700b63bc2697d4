//! The cables between unnumbered peers, which no file describes.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr};

use bgp_rib::PeerConfig;
use bgp_rib::sim::Host;
use ipnet::IpNet;

use super::addresses::expects;
use crate::config::Loaded;
use crate::exit::note;

/// A speaker, by its position among the files, and one of its interfaces.
pub(super) type Port = (usize, String);

/// For each joined port, the one at the far end.
pub(super) struct Cables(BTreeMap<Port, Port>);

impl Cables {
    /// Lays the `given` cables, then one between any two ports that can only belong together.
    pub(super) fn lay(files: &[Loaded], given: &[[Port; 2]]) -> Self {
        let mut this = Self(BTreeMap::new());
        given.iter().for_each(|[a, b]| this.join(a, b));
        let mut ports = Vec::new();
        for (speaker, file) in files.iter().enumerate() {
            for peer in &file.config.peers {
                ports.extend(
                    peer.address.interface().map(|name| ((speaker, name.to_owned()), peer)),
                );
            }
        }
        for (port, peer) in &ports {
            if this.0.contains_key(port) {
                continue;
            }
            let mut fitting: Vec<&Port> = ports
                .iter()
                .filter(|((other, _), back)| {
                    let (own, far) = (&files[port.0], &files[*other]);
                    *other != port.0 && expects(own, peer, far) && expects(far, back, own)
                })
                .map(|(far, _)| far)
                .filter(|far| !this.0.contains_key(far))
                .collect();
            // Of several ports of one speaker, the first will do.
            let is_one_speaker = |ports: &[&Port]| ports.iter().all(|far| far.0 == ports[0].0);
            if !is_one_speaker(&fitting) {
                fitting.retain(|far| far.1 == port.1);
            }
            if let Some(far) = fitting.first().filter(|_| is_one_speaker(&fitting)) {
                let [a, b] =
                    [port, far].map(|(speaker, name)| format!("{}:{name}", files[*speaker].name));
                note(format!("note: taking {a} to be joined to {b}"));
                this.join(port, far);
            }
        }
        this
    }

    pub(super) fn far_end(&self, speaker: usize, interface: &str) -> Option<&Port> {
        self.0.get(&(speaker, interface.to_owned()))
    }

    /// Gives a host its joined interfaces, each with the link-local address that the far end dials.
    pub(super) fn plug(&self, files: &[Loaded], speaker: usize, mut host: Host) -> Host {
        let own = self.0.range((speaker, String::new())..(speaker + 1, String::new()));
        for (port, far) in own {
            let stated = peer_on(files, port).and_then(|peer| peer.transport.local_address);
            let dialled = peer_on(files, far).and_then(|peer| peer.address.ip());
            let made_up = Ipv6Addr::from_bits(0xfe80 << 112 | 1 << 32 | (speaker as u128 + 1));
            let address = stated.or(dialled).unwrap_or(IpAddr::V6(made_up));
            let subnet = IpNet::new(address, 64).unwrap_or(address.into());
            host = host.interface(&port.1, &format!("{:?}", port.min(far)), [subnet]);
        }
        host
    }

    fn join(&mut self, a: &Port, b: &Port) {
        self.0.extend([(a.clone(), b.clone()), (b.clone(), a.clone())]);
    }
}

pub(super) fn peer_on<'a>(
    files: &'a [Loaded],
    (speaker, interface): &Port,
) -> Option<&'a PeerConfig> {
    files[*speaker].config.peers.iter().find(|peer| peer.address.interface() == Some(interface))
}
