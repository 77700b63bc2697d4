//! New settings end only the sessions whose OPEN would change.

use bgp_fsm::{Identity, SessionConfig, State};
use bgp_wire::{Family, FamilySet};

use crate::multisession::{GROUPING, multi, three_sessions};
use crate::script::*;

/// Applies `change`, checks that the dry run foresaw it, and gives the families that were reset.
fn apply(script: &mut Script, change: impl FnOnce(&mut SessionConfig)) -> FamilySet {
    let mut new = script.peer.config().clone();
    change(&mut new);
    let foreseen = script.peer.resets(&identity(), &new);
    let before = script.peer.sessions();
    script.act(|peer, now| peer.reconfigure(now, identity(), new));
    let ended = before
        .iter()
        .filter(|session| session.link.is_some_and(|link| script.ending(link).is_some()));
    let reset: FamilySet = ended.flat_map(|session| session.families.iter()).collect();
    assert_eq!(foreseen, reset);
    reset
}

#[test]
fn settings_that_no_open_states_reset_nothing() {
    let (mut script, link) = Script::established(config([V4], |_| {}), &[]);
    let reset = apply(&mut script, |config| {
        (config.passive, config.allow_as_set, config.connect_retry) = (true, true, secs(30));
        (config.keepalive, config.add_path_send) = (Some(secs(2)), [V6].into());
    });
    assert!(reset.is_empty() && script.take(link).is_empty());
    script.next_timeout();
    assert_about(script.next_timeout(), 2);
}

#[test]
fn a_change_to_the_open_or_the_port_resets_and_dials_again() {
    let changes: [fn(&mut SessionConfig); 4] = [
        |config| config.hold_time = secs(30),
        |config| config.families = [V4, V6].into(),
        |config| config.port = 1790,
        |config| config.multisession = Some(Default::default()),
    ];
    for change in changes {
        let (mut script, link) = Script::established(config([V4], |_| {}), &[]);
        assert_eq!(apply(&mut script, change), [V4].into());
        script.assert_closed_with(link, "06 06");
        assert_eq!(script.dials.len(), 1);
    }
}

#[test]
fn a_new_router_id_resets() {
    let (mut script, link) = Script::established(config([V4], |_| {}), &[]);
    let renamed = Identity::new(identity().asn, [10, 0, 0, 6].into());
    script.act(|peer, now| peer.reconfigure(now, renamed, config([V4], |_| {})));
    script.assert_closed_with(link, "06 06");
}

#[test]
fn with_multisession_a_change_to_one_family_leaves_the_others_up() {
    let (mut script, _) = three_sessions(multi(|_| {}), "");
    assert!(apply(&mut script, |config| config.families.extend([Family::IPV4_RTC])).is_empty());
    let added = script.answer_dial();
    script.establish(added, &open(LOWER, &["01 04 0001 00 84", GROUPING]));

    let (mut script, [_, _, vpn]) = three_sessions(multi(|_| {}), "");
    assert_eq!(apply(&mut script, |config| config.families = [V6, VPN4].into()), [V4].into());
    assert_eq!(apply(&mut script, |config| config.add_path_send = [V6].into()), [V6].into());
    assert_eq!(script.state(vpn), Some(State::Established));
}

#[test]
fn a_session_that_will_not_come_back_ends_with_hard_reset() {
    let mut config = multi(|_| {});
    config.graceful_restart = Some(Default::default());
    let (mut script, [v4, v6, _]) = three_sessions(config, "40 0a 4078 0001 01 80 0002 01 80");
    apply(&mut script, |config| {
        (config.families, config.add_path_send) = ([V6, VPN4].into(), [V6].into())
    });
    script.assert_closed_with(v4, "06 09 06 06");
    script.assert_closed_with(v6, "06 06");
}
