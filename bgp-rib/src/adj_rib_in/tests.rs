use std::time::Duration;

use bgp_fsm::GracefulRestart;

use super::*;
use crate::fixture::*;

const GRACEFUL: Keeping =
    Keeping { graceful: true, as_filter: false, stale_time: Duration::from_secs(300) };

/// Peer 2 has sent 10.0.1.0/24 and 10.0.2.0/24, and its connection has broken.
fn after_a_break(keeping: Keeping) -> (Fixture, AdjRibIn, bool) {
    let mut config = peer(2, &[V4]);
    let mut restart = GracefulRestart::default();
    restart.restart_time = Duration::from_secs(20);
    config.session.graceful_restart = Some(restart);
    let mut fixture = Fixture::new([config]);
    let (id, session) = fixture.establish(2, false);
    let mut ribs_in = fixture.ribs_in(id, &session);
    fixture.receive(&ribs_in, &[1, 2]);
    fixture.break_connection(&session);
    let mut rib_in = ribs_in.take(V4).unwrap();
    rib_in.disconnect();
    let is_kept = rib_in.keep_stale(at(0), &mut fixture.rib, keeping);
    (fixture, rib_in, is_kept)
}

#[test]
fn routes_are_kept_only_after_a_graceful_end_and_only_for_the_restart_time() {
    assert!(!after_a_break(Keeping { graceful: false, ..GRACEFUL }).2);
    let (mut fixture, mut rib_in, is_kept) = after_a_break(GRACEFUL);
    assert_eq!((is_kept, rib_in.deadline()), (true, Some(at(20))));
    assert_eq!(rib_in.expire(at(19), &mut fixture.rib, false), 0);
    assert_eq!(fixture.prefixes().len(), 2);
    assert_eq!(rib_in.expire(at(20), &mut fixture.rib, false), 2);
    assert_eq!(fixture.prefixes().len(), 0);
}

#[test]
fn stale_routes_wait_for_end_of_rib_only_if_the_peer_kept_forwarding() {
    for (forwarding, before_end_of_rib) in [(true, 2), (false, 1)] {
        let (mut fixture, old, _) = after_a_break(GRACEFUL);
        let (id, session) = fixture.establish(2, forwarding);
        let mut ribs_in = fixture.ribs_in(id, &session);
        ribs_in.all_mut()[0].inherit(at(5), &mut fixture.rib, old, GRACEFUL);
        fixture.receive(&ribs_in, &[2]);
        assert_eq!(fixture.prefixes().len(), before_end_of_rib);
        assert!(ribs_in.all_mut()[0].take_end_of_rib(&mut fixture.rib));
        assert_eq!(fixture.prefixes(), ["10.0.2.0/24"]);
    }
}

#[test]
fn limit_counts_paths_and_not_announcements() {
    let mut config = peer(2, &[V4]);
    config.max_prefixes = Some(2);
    let mut fixture = Fixture::new([config]);
    let (id, session) = fixture.establish(2, false);
    let ribs_in = fixture.ribs_in(id, &session);
    assert_eq!(fixture.receive(&ribs_in, &[1, 2]), Taken::Nothing);
    assert_eq!(fixture.receive(&ribs_in, &[1, 2]), Taken::Nothing);
    assert_eq!(fixture.receive(&ribs_in, &[3]), Taken::TooManyRoutes(V4, 2));
}
