//! The state of a received route, and how import follows the records (RFC 6811, RFC 9324).

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bgp_rib::OriginState::{Invalid, NotFound, Valid};
use bgp_rib::policy::{Decision, Policy, PolicyRoute};
use bgp_rib::{FeedItem, FeedOptions, PrefixFilter};
use bgp_wire::{Asn, Vrp};
use ipnet::{IpNet, Ipv4Net};

use super::*;

#[test]
fn payload_covers_what_lies_within_it_and_matches_by_origin_and_length() {
    let mut lab = lab([external(2, &[V4, V6])]);
    lab.announce(2, P, &path(&[65002, 7], &[]));
    lab.send(2, &reach(V6, &address("2001:db8::2"), &prefix(P6), &path(&[65002, 7], &[])));
    for (texts, ipv4, ipv6) in [
        (&[][..], NotFound, NotFound),
        (&["203.0.113.0/24 AS7", "2001:db8:f::/48 AS8"], Valid, Invalid),
        (&["203.0.112.0/23 AS7", "2001:db8::/32-48 AS7"], Invalid, Valid),
        (&["203.0.113.0/25 AS7", "2001:db8:e::/48 AS7"], NotFound, NotFound),
        (&["0.0.0.0/0 AS0", "203.0.0.0/16-24 AS7", "::/0-128 AS0"], Valid, Invalid),
        (&["203.0.113.0/24 AS65002"], Invalid, NotFound),
    ] {
        lab.supply(texts);
        assert_eq!([P, P6].map(|it| lab.origin_state(it)), [Some(ipv4), Some(ipv6)], "{texts:?}");
        // RFC 8481 §5: only a policy acts on the state.
        assert_eq!(lab.statuses(P), ["best"]);
    }
}

#[test]
fn covered_route_whose_path_ends_in_a_set_is_invalid() {
    let allowing = with(external(2, &[V4]), |peer| peer.session.allow_as_set = true);
    let mut lab = lab([importing(allowing, rejecting_invalid())]);
    lab.announce(2, P, &[hex("40010100"), hex("40020c 0201 0000fdea 0101 00000007")]);
    assert_eq!((lab.origin_state(P), lab.statuses(P)), (Some(NotFound), vec!["best".to_owned()]));
    lab.supply(&["203.0.113.0/24 AS7", "203.0.113.0/24 AS65002", "203.0.113.0/24 AS0"]);
    assert_eq!(lab.origin_state(P), Some(Invalid));
    assert_eq!(lab.status(2, V4).accepted, 0);
}

#[test]
fn rejected_route_comes_back_without_a_route_refresh() {
    let mut lab = lab([importing(external(2, &[V4]), rejecting_invalid()), external(3, &[V4])]);
    lab.supply(&["203.0.0.0/16-24 AS8"]);
    lab.announce(2, P, &path(&[65002, 7], &[]));
    lab.announce(2, Q, &path(&[65002, 7], &[]));
    lab.expect(3, &[Q]);
    lab.supply(&["203.0.0.0/16-24 AS7"]);
    lab.expect(3, &["+203.0.113.0/24"]);
    lab.supply(&["198.0.0.0/8 AS7"]);
    lab.expect(3, &["-198.51.100.0/24"]);
    lab.command(Command::update_records(source(), RecordUpdate::Forget));
    lab.expect(3, &["+198.51.100.0/24"]);
    lab.expect(2, &[]);
}

#[test]
fn destinations_of_one_update_are_tagged_each_by_its_own_state() {
    let mut lab = lab([importing(external(2, &[V4]), tagging_invalid()), external(3, &[V4])]);
    lab.supply(&["203.0.113.0/24 AS7", "198.51.100.0/24 AS8"]);
    lab.send(2, &classic(&[prefix(P), prefix(Q)].concat(), "192.0.2.2", &path(&[65002, 7], &[])));
    let is_tagged =
        |lab: &Lab, it| lab.paths(it, Some(3))[0].attributes.to_string().contains("0:666");
    assert_eq!([P, Q].map(|it| is_tagged(&lab, it)), [false, true]);
    lab.supply(&["203.0.113.0/24 AS8", "198.51.100.0/24 AS7"]);
    assert_eq!([P, Q].map(|it| is_tagged(&lab, it)), [true, false]);
}

#[test]
fn reload_begins_validation_applies_exceptions_and_ends_it() {
    let mut lab =
        Lab::new([importing(external(2, &[V4]), rejecting_invalid()), external(3, &[V4])]);
    lab.announce(2, P, &path(&[65002, 7], &[]));
    assert_eq!(lab.origin_state(P), None);
    let refusal = lab.sim.command(lab.dut, Command::update_records(source(), RecordUpdate::Forget));
    let expected = "no records from test: the configuration has no rpki settings";
    assert_eq!(refusal.unwrap_err().to_string(), expected);

    assert_eq!(lab.reload(|config| config.rpki = Some(RpkiConfig::default())), ["change rpki"]);
    lab.supply(&[]);
    lab.supply(&["203.0.112.0/23 AS8"]);
    lab.expect(3, &["+203.0.113.0/24", "-203.0.113.0/24"]);

    let filter = PrefixFilter::new(None, Some(Asn(8)));
    lab.reload(|config| config.rpki.as_mut().unwrap().slurm.prefix_filters.extend(filter));
    lab.expect(3, &["+203.0.113.0/24"]);
    let assertions = records(&["203.0.113.0/24 AS8"]);
    lab.reload(|config| config.rpki.as_mut().unwrap().slurm.assertions = assertions.clone());
    lab.expect(3, &["-203.0.113.0/24"]);
    assert_eq!(lab.speaker().covering_vrps(P.parse().unwrap()), [(assertions.vrps[0], Vec::new())]);

    lab.reload(|config| config.rpki = None);
    lab.expect(3, &["+203.0.113.0/24"]);
    assert_eq!((lab.origin_state(P), lab.speaker().rpki()), (None, None));
}

#[test]
fn watcher_hears_of_a_changed_state_and_of_no_other_change() {
    let mut lab = lab([external(2, &[V4])]);
    lab.announce(2, P, &path(&[65002, 7], &[]));
    let open = |speaker: &mut bgp_rib::Speaker, _| speaker.open_feed(FeedOptions::default());
    let feed = lab.sim.with_speaker(lab.dut, open).unwrap();
    lab.supply(&["203.0.113.0/24 AS7"]);
    lab.supply(&["203.0.113.0/24 AS7", "203.0.113.0/24 AS8"]);
    lab.supply(&["203.0.113.0/24 AS8"]);
    lab.reload(|config| config.rpki = None);
    let state =
        |item| if let FeedItem::Best(route) = item { route.rpki } else { panic!("{item:?}") };
    let states: Vec<_> = lab.sim.with_speaker(lab.dut, |speaker, _| {
        std::iter::from_fn(|| speaker.poll_feed(feed)).map(state).collect()
    });
    assert_eq!(states, [Some(Valid), Some(Invalid), None]);
}

/// Rejects invalid routes, and counts its runs.
#[derive(Debug, Default)]
struct Counting(AtomicUsize);

impl Policy for Counting {
    fn apply(&self, route: &mut PolicyRoute<'_>) -> Decision {
        self.0.fetch_add(1, Ordering::Relaxed);
        if route.rpki() == Invalid { Decision::Reject(0) } else { Decision::Accept }
    }

    fn reads_rpki(&self) -> bool {
        true
    }
}

/// The /24 with this number in 10.0.0.0/8.
fn numbered(number: u32) -> IpNet {
    Ipv4Net::new_assert((10 << 24 | number << 8).into(), 24).into()
}

/// Peer 2 has sent the first `count` such prefixes, in a scattered order.
fn with_table(policy: &Arc<Counting>, count: u32) -> Lab {
    let mut lab = lab([importing(external(2, &[V4]), Filter::Custom(policy.clone()))]);
    lab.supply(&[]);
    let nlri = |index| prefix(&numbered(index * 7919 % count).to_string());
    for chunk in (0..count).map(nlri).collect::<Vec<_>>().chunks(900) {
        lab.send(2, &classic(&chunk.concat(), "192.0.2.2", &path(&[65002, 7], &[])));
    }
    policy.0.store(0, Ordering::Relaxed);
    lab
}

/// Gives the speaker an update, and returns how many further turns of the loop that takes.
fn turns(lab: &mut Lab, update: RecordUpdate, mut between: impl FnMut(&bgp_rib::Speaker)) -> u32 {
    lab.sim.with_speaker(lab.dut, |speaker, now| {
        speaker.handle_command(now, Command::update_records(source(), update)).unwrap();
        let mut turns = 0;
        while speaker.rpki().unwrap().busy {
            between(speaker);
            assert_eq!(speaker.poll_timeout(), Some(now));
            speaker.handle_timeout(now);
            turns += 1;
        }
        turns
    })
}

#[test]
fn changed_record_looks_only_at_the_routes_that_it_covers() {
    let policy = Arc::new(Counting::default());
    let mut lab = with_table(&policy, 12_000);
    let mut covered = 0;
    for (text, routes) in
        [("10.9.9.0/24 AS8", 1), ("10.0.0.0/20 AS8", 16), ("10.16.0.0/14 AS8", 1024)]
    {
        let change = RecordUpdate::change(records(&[text]), Vec::new(), Vec::new());
        assert_eq!(turns(&mut lab, change, |_| {}), 0, "going through the table takes several");
        assert_eq!(policy.0.swap(0, Ordering::Relaxed), routes);
        covered += routes as u64;
        assert_eq!(lab.status(2, V4).accepted, 12_000 - covered);
    }
}

#[test]
fn large_update_takes_many_turns_and_comes_into_force_whole() {
    let mut lab = with_table(&Arc::default(), 12_000);
    let vrps = (0..30_000).map(|number| Vrp::new(numbered(number), 24, Asn(8)).unwrap());
    let update = RecordUpdate::Replace(Records::new(vrps.collect(), Vec::new()));
    let turns = turns(&mut lab, update, |speaker| {
        let [first, last] =
            [0, 29_999].map(|it| speaker.validate_origin(numbered(it), Some(Asn(7))));
        assert_eq!(first, last);
    });
    assert!(turns > 8, "{turns}");
    assert_eq!(lab.status(2, V4).accepted, 0);
}
