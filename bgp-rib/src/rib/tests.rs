use bgp_wire::{AttributesBuf, Safi};

use super::receive::intern_imported;
use super::*;
use crate::config::Routes;
use crate::fixture::*;
use crate::import::Received;

fn routes(prefix: &str) -> Routes {
    Routes::unicast(prefix.parse().unwrap())
}

#[test]
fn change_wakes_a_reader_once_and_leaves_one_mark_however_often_it_happens() {
    let mut rib = Fixture::new([]).rib;
    let reader = rib.open_reader(V4_TABLE, Interest::BestPath, Some(PeerId(7)));
    let (flapping, mut woken) = (routes("10.0.0.0/8"), Vec::new());
    for _ in 0..3 {
        rib.retract(Owner::ANNOUNCED, &flapping, &flapping.nlri[0]);
        rib.originate(SourceId::ANNOUNCED, &flapping);
        let mut peers = PeerSet::default();
        rib.publish(&mut peers);
        woken.push(peers.pop());
    }
    assert_eq!(woken, [Some(PeerId(7)), None, None]);
    assert_eq!(rib.reader(&reader).dirty_count(), 1);
}

#[test]
fn slot_outlives_its_paths_until_the_last_reader_lets_go() {
    let (mut fixture, gone) = (Fixture::new([]), routes("10.0.0.0/8"));
    let readers = [(); 2].map(|()| fixture.rib.open_reader(V4_TABLE, Interest::BestPath, None));
    fixture.rib.originate(SourceId::ANNOUNCED, &gone);
    readers.iter().for_each(|reader| fixture.rib.cursor(reader).hold(0));
    fixture.rib.retract(Owner::ANNOUNCED, &gone, &gone.nlri[0]);
    let [first, second] = readers;
    fixture.rib.cursor(&first).let_go(0);
    fixture.settle();
    assert_eq!(fixture.rib.view(V4_TABLE).key(0), gone.nlri[0]);
    assert_eq!((fixture.rib.usage().slots, fixture.rib.usage().paths), (1, 0));
    fixture.rib.close_reader(second);
    fixture.settle();
    assert_eq!(fixture.rib.usage(), Usage::default());
}

#[test]
fn flushed_source_loses_at_once_and_is_removed_in_slices() {
    let mut fixture = Fixture::new([peer(2, &[V4])]);
    let (id, session) = fixture.establish(2, false);
    let ribs_in = fixture.ribs_in(id, &session);
    fixture.receive(&ribs_in, &[1, 2]);
    fixture.rib.flush(V4_TABLE, ribs_in.all()[0].source().unwrap());
    let table = fixture.rib.view(V4_TABLE);
    assert!(table.route(&table.paths(0)[0]).is_dead() && table.best_among(0, |_| true).is_none());
    fixture.settle();
    assert_eq!(fixture.rib.usage(), Usage::default());
}

#[test]
fn route_of_a_family_without_next_hops_is_eligible_and_tracks_nothing() {
    let mut fixture = Fixture::new([peer(2, &[V4])]);
    let (id, session) = fixture.establish(2, false);
    let settings = fixture.settings(id, &session);
    let (mut rules, neighbor) =
        (settings.import(Family::new(V4.afi, Safi(133))), settings.neighbor());
    rules.tracking.selects = true;
    let (rib, attributes, mut edited) =
        (&mut fixture.rib, AttributesBuf::new(), AttributesBuf::new());
    let source = rib.add_source(id, neighbor);
    let received = Received { next_hop: None, attributes: attributes.view() };
    let from = &rib.store.sources[source].description;
    let imported =
        rules.import(received, (from, None), || unreachable!("no policy reads it"), &mut edited);
    let set =
        intern_imported(&mut rib.store, &rules, source, NlriRest::default(), received, imported);
    assert!(rib.store.is_eligible(rib.store.get(set)));
    assert_eq!((rib.usage().next_hops, rib.take_tracking_requests().count()), (0, 0));
}
