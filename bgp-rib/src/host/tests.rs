use super::*;
use crate::fixture::*;

#[test]
fn output_waits_until_a_new_next_hop_is_answered_and_the_decision_has_followed() {
    let (mut fixture, mut host) = (Fixture::new([peer(2, &[V4])]), Host::default());
    fixture.config.track_next_hops = true;
    let (id, session) = fixture.establish(2, false);
    let ribs_in = fixture.ribs_in(id, &session);
    fixture.receive(&ribs_in, &[1]);
    let Fixture { config, sessions, rib, outbox, .. } = &mut fixture;
    host.work(at(5), config, sessions.peers(), rib, outbox);
    assert_eq!((host.end_next_hop_wait(rib), host.next_hop_wait()), (false, Some(at(6))));
    assert!(rib.take_answer(ip(99), Some(10)));
    assert!(!host.end_next_hop_wait(rib));
    assert_eq!(fixture.prefixes(), ["10.0.1.0/24"]);
    assert_eq!((host.end_next_hop_wait(&fixture.rib), host.next_hop_wait()), (true, None));
}
