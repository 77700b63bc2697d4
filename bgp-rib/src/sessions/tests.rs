use bgp_fsm::RemoteAsn;

use super::*;
use crate::config::PeerAddress;
use crate::fixture::*;

fn actions(fixture: &mut Fixture) -> Vec<Action> {
    std::iter::from_fn(|| fixture.outbox.next_action()).collect()
}

#[test]
fn session_that_ends_is_reported_before_its_connection_is_closed() {
    let mut fixture = Fixture::new([peer(2, &[V4])]);
    let (id, session) = fixture.establish(2, false);
    assert!(fixture.sessions[id].has_session());
    actions(&mut fixture);
    let event = fixture.break_connection(&session);
    assert!(
        matches!(event, SessionEvent::Down { conn, graceful: false, .. } if conn == session.conn)
    );
    assert!(
        matches!(actions(&mut fixture)[..], [Action::Close { conn, .. }] if conn == session.conn)
    );
    assert!(!fixture.sessions[id].has_session() && fixture.sessions.owner(session.conn).is_none());
}

#[test]
fn stranger_and_disabled_peer_are_closed_at_once() {
    let mut fixture = Fixture::new([peer(2, &[V4])]);
    fixture.sessions[PeerId(0)].disable(None);
    for (n, known) in [(9, None), (2, Some(PeerId(0)))] {
        let Fixture { sessions, config, outbox, .. } = &mut fixture;
        let (conn, peer) = sessions.accept(at(0), config, endpoints(n), outbox);
        assert_eq!(peer, known);
        assert_eq!(actions(&mut fixture), [Action::Close { conn, farewell: Bytes::new() }]);
    }
}

#[test]
fn range_admits_peers_up_to_its_limit() {
    let mut range =
        PeerConfig::new(PeerAddress::Range("192.0.2.0/24".parse().unwrap()), RemoteAsn::Internal);
    range.max_peers = 1;
    let mut fixture = Fixture::new([range]);
    let (member, _) = fixture.establish(2, false);
    let Fixture { sessions, config, outbox, .. } = &mut fixture;
    assert_eq!(sessions[member].range(), Some(&config.peers[0].address));
    assert!(!sessions.is_disposable(member));
    assert_eq!(sessions.accept(at(0), config, endpoints(3), outbox).1, None);
}

#[test]
fn timer_is_the_earlier_of_the_state_machines_and_the_callers() {
    let mut fixture = Fixture::new([peer(2, &[V4])]);
    let (id, _) = fixture.establish(2, false);
    let sessions = &mut fixture.sessions;
    sessions.set_timer(id, Some(at(1000)));
    assert!(sessions.peers().next_deadline().is_some_and(|keepalive| keepalive < at(1000)));
    sessions.set_timer(id, Some(at(1)));
    assert_eq!((sessions.peers().due(at(0)), sessions.peers().due(at(1))), (vec![], vec![id]));
    sessions.remove(id);
    assert_eq!(sessions.peers().timer_count(), 0);
}
