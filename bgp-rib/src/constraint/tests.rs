use super::*;
use crate::export::Gate;
use crate::fixture::*;

const RTC4: Family = Family::IPV4_RTC;
const RTC6: Family = Family::IPV6_RTC;
const VPN4: Family = Family::IPV4_VPN;
const VPN6: Family = Family::IPV6_VPN;

fn up(families: &[Family]) -> (Fixture, AdjRibsIn) {
    let mut config = peer(2, families);
    config.rtc_wait = Duration::from_secs(10);
    let mut fixture = Fixture::new([config, peer(3, &[VPN4, RTC4])]);
    let (id, session) = fixture.establish(2, false);
    let ribs_in = fixture.ribs_in(id, &session);
    (fixture, ribs_in)
}

#[test]
fn own_afi_overrides_the_ipv4_family_and_a_disabled_one_filters_nothing() {
    let (mut fixture, mut ribs_in) = up(&[VPN4, VPN6, RTC4, RTC6]);
    ribs_in.get_mut(RTC4).unwrap().flush_all(&mut fixture.rib);
    let governance = Governance::new(&fixture.sessions[PeerId(0)], &ribs_in);
    assert_eq!([VPN4, VPN6].map(|vpn| governance.filter_of(vpn)), [None, Some(RTC6)]);
    assert_eq!(governance.governed_by(RTC4), Afis::of([VPN4]));
}

#[test]
fn routes_and_then_end_of_rib_wait_for_the_memberships_within_a_bound() {
    let (mut fixture, mut ribs_in) = up(&[VPN4, RTC4]);
    let wait = |fixture: &Fixture, ribs_in: &AdjRibsIn, seconds| {
        let governance = Governance::new(&fixture.sessions[PeerId(0)], ribs_in);
        governance.awaits_memberships(at(seconds), ribs_in.get(VPN4).unwrap())
    };
    assert_eq!(wait(&fixture, &ribs_in, 0), Some((Gate::Closed, at(10))));
    assert_eq!(wait(&fixture, &ribs_in, 10), Some((Gate::Routes, at(60))));
    assert_eq!(wait(&fixture, &ribs_in, 60), None);
    ribs_in.get_mut(RTC4).unwrap().take_end_of_rib(&mut fixture.rib);
    assert_eq!(wait(&fixture, &ribs_in, 0), None);
}

#[test]
fn peer_that_cannot_ask_needs_the_default_membership_until_it_goes() {
    let (mut fixture, mut ribs_in) = up(&[VPN4]);
    let neighbor = fixture.settings(PeerId(0), ribs_in.all()[0].session()).neighbor();
    let (mut constraints, mut exports) = (Constraints::default(), Exports::default());
    for expected in [1, 0] {
        let Fixture { sessions, rib, .. } = &mut fixture;
        let peer = (&sessions[PeerId(0)], &mut ribs_in);
        constraints.update(
            (at(0), &Restart::default()),
            peer,
            |_| neighbor.clone(),
            &mut exports,
            rib,
        );
        let table = rib.view(RTC4.index().unwrap());
        assert_eq!(table.key(0), bgp_wire::Nlri::Rtc(bgp_wire::RtMembership::DEFAULT));
        assert_eq!(table.paths(0).len(), expected);
        ribs_in.all_mut().iter_mut().for_each(AdjRibIn::disconnect);
    }
}
