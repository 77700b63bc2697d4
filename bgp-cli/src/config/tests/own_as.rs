//! The keys about our own AS.

use bgp_fsm::{Confederation, LocalAsn};
use bgp_rib::AllowOwnAs;
use bgp_wire::Asn;

use super::*;

const CONFEDERATION: &str = "confederation = { id = 100, members = [65001, '65002'] }\n";

fn peer_in(asn: u32) -> String {
    format!("[[peer]]\naddress = '127.0.0.2'\nasn = {asn}\n")
}

#[test]
fn confederation_has_an_id_and_members_which_need_no_policy() {
    let file = loaded(&format!("{CONFEDERATION}{}", peer_in(65001)));
    assert_eq!(
        file.config.confederation,
        Some(Confederation::new(Asn(100), [65001, 65002].map(Asn)))
    );
    assert!(file.warnings.is_empty());
}

#[test]
fn allow_own_as_is_a_count_a_flag_or_origin() {
    use AllowOwnAs::{Origin, Times};
    for (text, allowed) in
        [("3", Times(3)), ("true", Times(1)), ("false", Times(0)), ("'origin'", Origin)]
    {
        assert_eq!(peer(&format!("allow-own-as = {text}")).allow_own_as, allowed);
    }
}

#[test]
fn peer_takes_the_keys_from_its_group_and_can_undo_them() {
    let group = "[[group]]\nname = 'g'\nallow-own-as = 2\nas-override = true\nlocal-asn = { asn = 10, replace-as = true }\n";
    let read = |keys| {
        let peer =
            loaded(&format!("{group}{}group = 'g'\n{keys}", peer_in(7))).config.peers.remove(0);
        (peer.allow_own_as, peer.as_override, peer.session.local_asn)
    };
    let mut local = LocalAsn::new(Asn(10));
    local.replace_as = true;
    assert_eq!(read(""), (AllowOwnAs::Times(2), true, Some(local)));
    assert_eq!(read("local-asn = 11").2, Some(LocalAsn::new(Asn(11))));
    assert_eq!(
        read("allow-own-as = 0\nas-override = false\nlocal-asn = false"),
        (AllowOwnAs::Times(0), false, None)
    );
}

#[test]
fn local_as_in_a_policy_is_the_one_that_the_peer_knows() {
    let read = |keys, value| {
        let policy = format!(
            "[[policy]]\nname = 'p'\ndefault = 'accept'\nrule = [{{ community = '{value}:1', action = 'reject' }}]\n"
        );
        let text = format!("{CONFEDERATION}{policy}{}import = 'p'\n{keys}", peer_in(7));
        loaded(&text).config.peers.remove(0).import
    };
    assert_eq!(read("", "$local-as"), read("", "100"));
    assert_eq!(read("local-asn = 10", "$local-as"), read("", "10"));
}

#[test]
fn setting_that_cannot_work_is_refused_with_its_cause() {
    let in_confederation = |asn, key| format!("{CONFEDERATION}{}{key}", peer_in(asn));
    for (text, cause) in [
        ("confederation = 100".into(), "write it as in { id = 100"),
        ("confederation = { id = 100 }".into(), "members"),
        ("confederation = { id = 65000, members = [] }".into(), "cannot be a member AS too"),
        ("confederation = { id = 100, members = [0] }".into(), "AS 0 is reserved"),
        (in_confederation(100, ""), "give the peer's member AS"),
        (in_confederation(65001, "role = 'peer'"), "remove it from this member"),
        (in_confederation(65001, "local-asn = 10"), "local-asn is for peers outside"),
        (in_confederation(65001, "as-override = true"), "as-override is for peers outside"),
        (in_confederation(65001, "route-server-client = true"), "cannot be a route server's"),
        (in_confederation(65001, "route-reflector-client = true"), "only an internal peer"),
        (in_confederation(7, "local-asn = 100"), "knows us by anyway"),
        (in_confederation(7, "local-asn = 7"), "is the peer's own"),
        (in_confederation(7, "local-asn = 23456"), "is reserved"),
        (in_confederation(7, "local-asn = { replace-as = true }"), "asn"),
        (in_confederation(7, "allow-own-as = 256"), "from 0 to 255, or \"origin\""),
        (format!("{PEER}local-asn = 10"), "local-asn is for peers outside"),
    ] {
        let error = refused(&text).to_string();
        assert!(error.contains(cause), "{error}");
    }
}
