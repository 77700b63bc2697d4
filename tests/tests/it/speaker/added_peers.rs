//! Peers that commands add to a running speaker, or remove from it.

use bgp_rib::policy::Edit;
use bgp_rib::{Command, CommandError, ConfigItem, PeerAddress, PeerConfig};
use bgp_wire::Family;

use super::lab::*;
use super::vpn::vrf;

fn changes(lab: &mut Lab, command: Command) -> Vec<String> {
    lab.command(command).changes.iter().map(ToString::to_string).collect()
}

fn added(lab: &Lab) -> Vec<String> {
    lab.speaker().added_peers().map(|peer| peer.address.to_string()).collect()
}

#[test]
fn added_peer_gets_the_table_and_nothing_else_moves() {
    let mut lab = Lab::up(config([client(2, &[V4])]).with_routes(routes(V4, Q)));
    lab.announce(2, P, &path(&[], &[]));
    // A reload would bring this one back.
    lab.command(Command::Withdraw(routes(V4, Q)));
    lab.forget();
    assert_eq!(changes(&mut lab, Command::add_peer(client(3, &[V4]))), ["add peer 192.0.2.3"]);
    lab.connect(3, &[]);
    lab.expect(3, &[P, "End-of-RIB"]);
    let again = with(client(3, &[V4]), |peer| peer.export = editing(Edit::SetMed(7)));
    assert_eq!(
        changes(&mut lab, Command::add_peer(again)),
        ["change peer 192.0.2.3, with no reset"]
    );
    lab.expect(3, &["MED 7"]);
    lab.expect(2, &[]);
}

#[test]
fn added_peer_survives_a_reload_until_the_configuration_takes_it_over() {
    let mut lab = Lab::new([client(2, &[V4])]);
    let file = lab.speaker().config().clone();
    lab.command(Command::add_peer(client(3, &[V4])));
    lab.connect(3, &[]);
    assert_eq!(lab.reload(|config| *config = file.clone()), [""; 0]);
    assert_eq!(added(&lab), ["192.0.2.3"]);
    assert_eq!(lab.reload(|config| *config = file.clone().with_peer(client(3, &[V4]))), [""; 0]);
    assert!(added(&lab).is_empty() && lab.status(3, V4).active);
    assert_eq!(lab.reload(|config| *config = file), ["remove peer 192.0.2.3"]);
}

#[test]
fn removed_peer_loses_its_routes_and_a_reload_brings_a_configured_one_back() {
    let range = PeerConfig::new(
        PeerAddress::Range("192.0.2.0/24".parse().unwrap()),
        bgp_fsm::RemoteAsn::Internal,
    );
    let mut lab = Lab::new([client(2, &[V4]), client(3, &[V4])]);
    let file = lab.speaker().config().clone();
    lab.command(Command::add_peer(range.clone()));
    lab.announce(2, P, &path(&[], &[]));
    assert_eq!(changes(&mut lab, Command::remove_peer(ip(2).into())), ["remove peer 192.0.2.2"]);
    lab.expect(2, &["6/3", "close"]);
    lab.expect(3, &[P, "-203.0.113.0/24"]);
    assert_eq!(
        changes(&mut lab, Command::remove_peer(range.address)),
        ["remove peer 192.0.2.0/24"]
    );
    assert_eq!(lab.reload(|config| *config = file), ["add peer 192.0.2.2"]);
    let unknown = lab.sim.command(lab.dut, Command::remove_peer(ip(9).into()));
    assert_eq!(unknown, Err(CommandError::UnknownPeer(ip(9).into())));
}

#[test]
fn one_faulty_peer_refuses_them_all_and_is_named_by_its_position() {
    let mut lab = Lab::new([client(2, &[V4])]);
    let in_no_vrf = with(external(4, &[V4]), |peer| peer.vrf = Some("red".to_owned()));
    for (faulty, key) in
        [(client(2, &[V4]), "address"), (client(3, &[V4]), "address"), (in_no_vrf, "vrf")]
    {
        let refused = lab.sim.command(lab.dut, Command::AddPeers(vec![client(3, &[V4]), faulty]));
        let Err(CommandError::Config(error)) = refused else { panic!("{refused:?}") };
        assert_eq!((error.item, error.key), (ConfigItem::Peer(1), key));
        assert_eq!((lab.speaker().peers().len(), lab.speaker().config().peers.len()), (1, 1));
    }
}

#[test]
fn reload_that_takes_an_added_peers_vrf_away_is_refused() {
    let mut lab = Lab::up(with(config([]), |config| config.vrfs = vec![vrf("red", 1)]));
    lab.command(Command::add_peer(with(external(3, &[V4]), |peer| {
        peer.vrf = Some("red".to_owned())
    })));
    let error = lab.speaker().plan_reload(&config([])).unwrap_err();
    assert_eq!(error.item, ConfigItem::Speaker);
    assert!(error.message.contains("192.0.2.3") && error.message.contains("was added"), "{error}");
}

#[test]
fn first_peer_with_an_rtc_family_is_asked_for_what_the_others_need() {
    let mut lab = Lab::new([client(2, &[VPN4])]);
    lab.command(Command::add_peer(client(3, &[VPN4, Family::IPV4_RTC])));
    lab.connect(3, &[]);
    assert!(lab.heard(3)[0].contains("+default"));
}
