//! Why a session is down. Unlike a real speaker, the simulator can look at both ends.

use bgp_fsm::State;
use bgp_rib::sim::DialError;
use bgp_rib::{PeerAddress, PeerConfig, PeerStatus};

use super::addresses::{allows, covers, shown_asn};
use super::network::Network;
use super::unnumbered::peer_on;

/// `None` if any session with the peer is up.
pub(super) fn problem(network: &Network, speaker: usize, status: &PeerStatus) -> Option<String> {
    if is_up(status) {
        return None;
    }
    if let Some(other) = network.far_end(speaker, &status.address) {
        let name = &network.files[other].name;
        if !network.is_running(other) {
            return Some(format!("{name} is stopped"));
        } else if network.cut.contains(&(speaker, other)) {
            return Some(format!("the link to {name} is cut"));
        }
    }
    let from_files = network
        .settings(speaker, &status.address)
        .and_then(|peer| mismatch(network, speaker, peer));
    let from_session = || {
        status.sessions.iter().find_map(|session| Some(session.last_error.as_ref()?.to_string()))
    };
    Some(
        from_files
            .or_else(from_session)
            .unwrap_or_else(|| "neither end completes a connection".to_owned()),
    )
}

pub(super) fn is_up(peer: &PeerStatus) -> bool {
    peer.sessions.iter().any(|session| session.state == State::Established)
}

/// What the two files show.
fn mismatch(network: &Network, speaker: usize, peer: &PeerConfig) -> Option<String> {
    let (files, address) = (&network.files, &peer.address);
    if peer.disabled {
        return Some("the peer is disabled".to_owned());
    }
    let Some(other) = network.far_end(speaker, address) else {
        return Some(match address.interface() {
            Some(interface) => {
                format!("no one speaker fits the far end of {interface}; name it with --link")
            }
            None => format!(
                "no other file has the address {address}; add that speaker's file, or give it \
                 the address in listen or local-address"
            ),
        });
    };
    let (own, far) = (&files[speaker], &files[other]);
    let (own_name, name) = (&own.name, &far.name);
    let Some(back) = peer_for(network, speaker, peer, other) else {
        let mut ours = peer
            .transport
            .local_address
            .into_iter()
            .chain(network.addresses.of(speaker).iter().copied());
        return Some(match ours.find(|ours| ours.is_ipv6() == address.is_ipv6()) {
            Some(ours) => {
                format!("{name} has no peer for {ours}, the address of {own_name}; add one")
            }
            None => format!(
                "no peer of {name} is known to be {own_name}; add one, and give {own_name} its \
                 address in listen or local-address"
            ),
        });
    };
    let waits =
        |peer: &PeerConfig| peer.session.passive || matches!(peer.address, PeerAddress::Range(_));
    let (own_asn, far_asn) = (shown_asn(own, Some(peer), far), shown_asn(far, Some(back), own));
    Some(if back.disabled {
        format!("{name} has this peer disabled")
    } else if waits(peer) && waits(back) {
        format!("neither {own_name} nor {name} dials; remove passive from one")
    } else if peer.transport.password != back.transport.password {
        format!("{own_name} and {name} do not have the same password")
    } else if !allows(own, peer, far_asn) {
        format!("{name} is in AS {}, but the peer has asn = {}", far_asn, peer.session.remote_asn)
    } else if !allows(far, back, own_asn) {
        format!(
            "{own_name} is in AS {}, but {name} has asn = {} for it",
            own_asn, back.session.remote_asn
        )
    } else if !peer.session.families.intersects(&back.session.families) {
        format!("no family is shared: {name} has {}", back.session.families)
    } else {
        // An error of the protocol says more than one of the two dials failing.
        let failed = |from: usize, to: &PeerConfig| {
            let mut errors = network.sim.dial_errors();
            errors
                .find(|error| error.0 == network.nodes[from] && *error.1 == to.address)
                .map(|error| error.2)
        };
        match (failed(speaker, peer), failed(other, back)) {
            (Some(error), theirs) if theirs.is_some() || waits(back) => {
                dial_failure(own_name, error)
            }
            (None, Some(error)) if waits(peer) => dial_failure(name, error),
            _ => return None,
        }
    })
}

fn dial_failure(name: &str, error: &DialError) -> String {
    let cure =
        if matches!(error, DialError::NotListening(_)) { "; compare port with listen" } else { "" };
    format!("{name} dials, but {error}{cure}")
}

/// The peer of `other` that takes the connections of `speaker`.
fn peer_for<'a>(
    network: &'a Network,
    speaker: usize,
    peer: &PeerConfig,
    other: usize,
) -> Option<&'a PeerConfig> {
    if let Some(interface) = peer.address.interface() {
        return peer_on(&network.files, network.cables.far_end(speaker, interface)?);
    }
    let ours = peer.transport.local_address?;
    let taking = network.files[other].config.peers.iter().filter(|back| covers(back, ours));
    taking.min_by_key(|back| matches!(back.address, PeerAddress::Range(_)))
}
