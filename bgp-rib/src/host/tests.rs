use super::*;
use crate::api::{HostRoute, Leg};
use crate::fixture::*;

#[test]
fn output_waits_until_a_new_next_hop_is_answered_and_the_decision_has_followed() {
    let (mut fixture, mut host) = (Fixture::new([peer(2, &[V4])]), Host::default());
    fixture.config.track_next_hops = true;
    let (id, session) = fixture.establish(2, false);
    let ribs_in = fixture.ribs_in(id, &session);
    fixture.receive(&ribs_in, &[1]);
    let Fixture { config, rib, outbox, .. } = &mut fixture;
    host.work(at(5), config, rib, outbox);
    assert_eq!((host.end_next_hop_wait(rib), host.next_hop_wait()), (false, Some(at(6))));
    assert!(rib.take_answer(ip(99), Some(10)));
    assert!(!host.end_next_hop_wait(rib));
    assert_eq!(fixture.prefixes(), ["10.0.1.0/24"]);
    assert_eq!((host.end_next_hop_wait(&fixture.rib), host.next_hop_wait()), (true, None));
}

#[test]
fn next_hop_is_resolved_once_the_mirror_is_complete_and_follows_its_interface() {
    let mut fixture = Fixture::new([peer(2, &[V4])]);
    fixture.config.track_next_hops = true;
    let eth0 = |carrier| vec![Interface::new("eth0", Vec::new()).with_carrier(carrier)];
    let route = HostRoute::new(Leg::new("eth0", Some(ip(7))).into(), 5);
    fixture.host.set_interfaces(&fixture.config, eth0(true));
    fixture.host.update(&fixture.config, vec![HostChange::Routes(ip(99).into(), vec![route])]);
    let (id, session) = fixture.establish(2, false);
    let ribs_in = fixture.ribs_in(id, &session);
    fixture.receive(&ribs_in, &[1]);
    let cost = |fixture: &mut Fixture| {
        let Fixture { config, host, rib, outbox, .. } = fixture;
        host.work(at(0), config, rib, outbox);
        (host.next_hops(rib)[0].cost, fixture.prefixes().len())
    };
    assert_eq!(cost(&mut fixture), (None, 0));
    fixture.host.update(&fixture.config, vec![HostChange::Complete]);
    assert_eq!(cost(&mut fixture), (Some(5), 1));
    fixture.host.set_interfaces(&fixture.config, eth0(false));
    assert_eq!(cost(&mut fixture), (None, 0));
}
