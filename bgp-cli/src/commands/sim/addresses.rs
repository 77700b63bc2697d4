//! Which speaker has which address.
//!
//! A file states its own addresses only in `listen` and `local-address`, and many files have
//! neither. The rest is worked out from how the other files name their peers.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bgp_fsm::RemoteAsn;
use bgp_rib::{PeerAddress, PeerConfig};
use bgp_wire::Asn;

use crate::config::Loaded;
use crate::exit::note;

/// The global addresses of all speakers, which are known by their position among the files.
pub(super) struct Addresses {
    owners: BTreeMap<IpAddr, Vec<usize>>,
    owned: Vec<Vec<IpAddr>>,
}

impl Addresses {
    /// Also gives `local-address` to each peer for which a real host's routes would choose one.
    pub(super) fn assign(files: &mut [Loaded]) -> Self {
        let mut this = Self { owners: BTreeMap::new(), owned: vec![Vec::new(); files.len()] };
        for (speaker, file) in files.iter().enumerate() {
            let local = file.config.peers.iter().filter_map(|peer| peer.transport.local_address);
            let stated = file.listen.iter().map(|listen| listen.ip()).chain(local);
            stated
                .filter(|&address| is_global(address))
                .for_each(|address| this.give(speaker, address));
        }
        let named: BTreeSet<_> =
            files.iter().flat_map(peer_addresses).map(|(address, _)| address).collect();
        for (speaker, file) in files.iter().enumerate() {
            let id = file.config.router_id.into();
            if named.contains(&id) && !this.owners.contains_key(&id) {
                this.give(speaker, id);
            }
        }
        while this.infer(files) {}
        for speaker in 0..files.len() {
            for index in 0..files[speaker].config.peers.len() {
                let source = this.source(files, speaker, &files[speaker].config.peers[index]);
                files[speaker].config.peers[index].transport.local_address = source;
            }
        }
        this
    }

    /// The addresses of one speaker.
    pub(super) fn of(&self, speaker: usize) -> &[IpAddr] {
        &self.owned[speaker]
    }

    /// The speaker that `from` reaches at an address. Several may share one, on different ports.
    pub(super) fn owner(
        &self,
        files: &[Loaded],
        from: usize,
        address: IpAddr,
        port: u16,
    ) -> Option<usize> {
        let others = self.owners.get(&address)?.iter().copied().filter(|&other| other != from);
        others.min_by_key(|&other| files[other].listen.iter().all(|listen| listen.port() != port))
    }

    fn give(&mut self, speaker: usize, address: IpAddr) {
        let owners = self.owners.entry(address).or_default();
        if !owners.contains(&speaker) {
            owners.push(speaker);
            self.owned[speaker].push(address);
        }
    }

    /// Gives each address without an owner to the one speaker that can be behind it, if there is
    /// just one. Returns whether any was given.
    fn infer(&mut self, files: &[Loaded]) -> bool {
        let mut progress = false;
        for (speaker, file) in files.iter().enumerate() {
            for (address, peer) in peer_addresses(file) {
                if self.owners.contains_key(&address) {
                    continue;
                }
                let fit = |other| Some((self.fit(files, speaker, address, peer, other)?, other));
                let mut fits: Vec<_> = (0..files.len()).filter_map(fit).collect();
                fits.sort_unstable();
                if let Some((best, owner)) = fits.pop()
                    && fits.last().is_none_or(|&(second, _)| second < best)
                {
                    note(format!(
                        "note: taking {address} to be an address of {}",
                        files[owner].name
                    ));
                    self.give(owner, address);
                    progress = true;
                }
            }
        }
        progress
    }

    /// Whether `other` can be the `peer` of `speaker`, because it has a peer that can be `speaker`
    /// in turn. The two ends of a link have addresses that start alike, so more bits fit better.
    fn fit(
        &self,
        files: &[Loaded],
        speaker: usize,
        address: IpAddr,
        peer: &PeerConfig,
        other: usize,
    ) -> Option<u32> {
        if other == speaker || !expects(&files[speaker], peer, &files[other]) {
            return None;
        }
        let names = |from: usize, to| {
            let owned = |(address, _): &(IpAddr, _)| {
                self.owners.get(address).is_some_and(|all| all.contains(&to))
            };
            peer_addresses(&files[from])
                .filter(owned)
                .filter(|(it, _)| it.is_ipv4() == address.is_ipv4())
                .count()
        };
        let back = files[other].config.peers.iter().filter(|back| {
            back.transport.local_address.is_none()
                && back.address.is_ipv6() == address.is_ipv6()
                && expects(&files[other], back, &files[speaker])
        });
        let closeness = |back: &PeerConfig| match back.address {
            PeerAddress::Range(range) if names(speaker, other) == 0 => {
                Some(common_bits(address, range.addr()))
            }
            PeerAddress::Ip(ours) if ours != address => {
                // An address that is known to be ours counts only while it lacks a counterpart.
                let open = |owners: &Vec<usize>| {
                    owners.contains(&speaker) && names(speaker, other) < names(other, speaker)
                };
                self.owners.get(&ours).is_none_or(open).then(|| common_bits(address, ours))
            }
            _ => None,
        };
        // Bits count only within a point-to-point subnet: among hosts of a LAN they mean nothing.
        let link = if address.is_ipv4() { 30 } else { 64 };
        back.filter_map(closeness)
            .max()
            .map(|bits| if bits < link { 0 } else { bits.min(link + 1) })
    }

    /// The address that `speaker` has on its session with `peer`: one that the far end accepts.
    fn source(&mut self, files: &[Loaded], speaker: usize, peer: &PeerConfig) -> Option<IpAddr> {
        let (None, &PeerAddress::Ip(remote)) = (peer.transport.local_address, &peer.address) else {
            return peer.transport.local_address;
        };
        let far = &files[self.owner(files, speaker, remote, peer.session.port)?].config.peers;
        let alike: Vec<_> = self
            .of(speaker)
            .iter()
            .copied()
            .filter(|own| own.is_ipv4() == remote.is_ipv4())
            .collect();
        let accepted =
            alike.iter().copied().filter(|&own| far.iter().any(|back| covers(back, own)));
        accepted.max_by_key(|&own| common_bits(own, remote)).or_else(|| {
            let mut hosts = far.iter().filter_map(|back| match back.address {
                PeerAddress::Range(range)
                    if alike.is_empty() && range.addr().is_ipv4() == remote.is_ipv4() =>
                {
                    Some(range.hosts().filter(move |&host| host != range.addr()))
                }
                _ => None,
            });
            let free = hosts.next()?.find(|host| !self.owners.contains_key(host))?;
            self.give(speaker, free);
            Some(free)
        })
    }
}

/// Whether `peer`, of `file`, allows an AS that `other` may show it.
pub(super) fn expects(file: &Loaded, peer: &PeerConfig, other: &Loaded) -> bool {
    let backs = other.config.peers.iter().map(Some).chain([None]);
    backs.map(|back| shown_asn(other, back, file)).any(|asn| allows(file, peer, asn))
}

/// Whether `peer`, of `file`, allows an AS.
pub(super) fn allows(file: &Loaded, peer: &PeerConfig, asn: Asn) -> bool {
    match peer.session.remote_asn {
        RemoteAsn::Exact(expected) => asn == expected,
        kind => (asn == file.config.asn) == (kind == RemoteAsn::Internal),
    }
}

/// The AS in the OPEN that `file` sends to `other`, for which it has the settings `peer`.
pub(super) fn shown_asn(file: &Loaded, peer: Option<&PeerConfig>, other: &Loaded) -> Asn {
    let config = &file.config;
    let is_inside = |asn| {
        asn == config.asn
            || config.confederation.as_ref().is_some_and(|it| it.members.contains(&asn))
    };
    let is_near = match peer.map(|peer| peer.session.remote_asn) {
        Some(RemoteAsn::Exact(asn)) => is_inside(asn),
        _ => is_inside(other.config.asn) && other.config.public_asn() == config.public_asn(),
    };
    let local = peer.and_then(|peer| peer.session.local_asn).map(|local| local.asn);
    if is_near { config.asn } else { local.unwrap_or(config.public_asn()) }
}

/// Whether a connection from `address` belongs to `peer`.
pub(super) fn covers(peer: &PeerConfig, address: IpAddr) -> bool {
    match peer.address {
        PeerAddress::Ip(ip) => ip == address,
        PeerAddress::Range(range) => range.contains(&address),
        _ => false,
    }
}

fn peer_addresses(file: &Loaded) -> impl Iterator<Item = (IpAddr, &PeerConfig)> {
    file.config.peers.iter().filter_map(|peer| match peer.address {
        PeerAddress::Ip(address) => Some((address, peer)),
        _ => None,
    })
}

fn is_global(address: IpAddr) -> bool {
    !address.is_unspecified() && !matches!(address, IpAddr::V6(v6) if v6.is_unicast_link_local())
}

fn common_bits(a: IpAddr, b: IpAddr) -> u32 {
    match (a, b) {
        (IpAddr::V4(a), IpAddr::V4(b)) => (a.to_bits() ^ b.to_bits()).leading_zeros(),
        (IpAddr::V6(a), IpAddr::V6(b)) => (a.to_bits() ^ b.to_bits()).leading_zeros(),
        _ => 0,
    }
}
