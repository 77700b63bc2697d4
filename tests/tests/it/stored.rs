//! A value that an earlier release serialised lacks the fields that came later, and must still load.
//!
//! Each test serialises what a constructor gives, and takes out one field at a time. So a new field
//! is checked with no change here. Never add it to the required ones: give it a serde default.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::net::IpAddr;

use bgp_fsm::{GracefulRestart, Multisession, RemoteAsn, SessionConfig};
use bgp_rib::policy::{Rule, RulePolicy};
use bgp_rib::{
    Command, Config, Discard, Endpoints, FeedOptions, HostRedistribution, HostRoute, HostSource,
    Interface, Leg, NextHopSetting, PeerAddress, PeerConfig, RecordSource, RecordUpdate, Records,
    Redistribution, Routes, RpkiConfig, Slurm, Transport, VrfConfig, Way,
};
use bgp_wire::{Asn, Family, Label, Notification};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

const ADDRESS: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 2));

/// Checks the fields of the object at a JSON pointer. Without a `required` one the value is
/// refused, and without any other it loads as the constructor made it.
#[track_caller]
fn check_at<T>(pointer: &str, constructed: &T, required: &[&str])
where
    T: Serialize + DeserializeOwned + PartialEq + Debug,
{
    let whole = json!(constructed);
    let fields = whole.pointer(pointer).and_then(Value::as_object).expect("it has named fields");
    assert!(required.iter().all(|&field| fields.contains_key(field)), "{required:?} in {whole}");
    for field in fields.keys() {
        let mut older = whole.clone();
        older.pointer_mut(pointer).and_then(Value::as_object_mut).unwrap().remove(field);
        let loaded = serde_json::from_value::<T>(older).map_err(|error| error.to_string());
        if required.contains(&field.as_str()) {
            assert_eq!(loaded, Err(format!("missing field `{field}`")));
        } else {
            let cure = "needs a serde default that equals the constructor's";
            assert_eq!(loaded.as_ref(), Ok(constructed), "`{field}` {cure}");
        }
    }
}

#[track_caller]
fn check<T: Serialize + DeserializeOwned + PartialEq + Debug>(constructed: T, required: &[&str]) {
    check_at("", &constructed, required);
}

fn config() -> Config {
    Config::new(Asn(65000), [10, 0, 0, 1].into())
}

fn routes() -> Routes {
    Routes::unicast("203.0.113.0/24".parse().unwrap())
}

#[test]
fn missing_field_of_a_configuration_takes_the_default_of_its_constructor() {
    check(config(), &["asn", "router_id"]);
    // The peer's AS is in its session.
    check(PeerConfig::new(ADDRESS, RemoteAsn::External), &["address", "session"]);
    check(SessionConfig::default(), &[]);
    check(GracefulRestart::default(), &[]);
    check(Multisession::default(), &[]);
    check(bgp_fsm::LocalAsn::new(Asn(65010)), &["asn"]);
    check(bgp_fsm::Confederation::new(Asn(100), [Asn(65001)]), &["id", "members"]);
    check(Transport::default(), &[]);
    check(bgp_rib::Aggregate::new(routes()), &["routes"]);
    check(bgp_rib::DefaultRoute::new([Family::IPV4_UNICAST].into()), &["families"]);
    check(bgp_rib::PrefixLimits::default(), &[]);
    check_at("/Address", &NextHopSetting::Address { v4: None, v6: None }, &[]);
    check(routes(), &["family", "nlri"]);
    let vrf = VrfConfig::new("red", "65000:1".parse().unwrap(), Label::IMPLICIT_NULL);
    check(vrf, &["name", "rd", "label"]);
    check(Redistribution::new(Family::IPV4_UNICAST, Family::IPV4_MULTICAST), &["from", "to"]);
    check(RulePolicy::accepting("all"), &["name", "accepts_rest"]);
    check(Rule::reject(), &["action"]);
    check(RpkiConfig::default(), &[]);
    check(bgp_rib::CacheConfig::new(std::net::SocketAddr::new(ADDRESS, 323)), &["address"]);
    check(Slurm::default(), &[]);
    check(Records::default(), &[]);
    check(HostRedistribution::new(HostSource::Connected), &["from"]);
}

#[test]
fn misspelt_field_of_a_rule_is_refused() {
    let rule = json!({ "action": json!(Rule::accept())["action"], "condition": [] });
    assert!(serde_json::from_value::<Rule>(rule).unwrap_err().to_string().contains("`condition`"));
}

#[test]
fn missing_field_of_another_argument_takes_the_default_of_its_constructor() {
    check(Interface::new("eth0", Vec::new()), &["name", "addresses"]);
    check(Endpoints::new((ADDRESS, 179).into(), (ADDRESS, 1790).into()), &["local", "remote"]);
    check(FeedOptions::default(), &[]);
    check(HostRoute::new(Way::Discard(Discard::Blackhole), 0), &["way"]);
    check(Leg::new("eth0", None), &["interface"]);
    check(Notification { code: 6, subcode: 2, data: Vec::new() }, &["code", "subcode"]);
}

#[test]
fn missing_field_of_any_command_takes_the_default_of_its_constructor() {
    let peer = || PeerAddress::from(ADDRESS);
    let with_fields: &[(Command, &[&str])] = &[
        (Command::Announce(routes()), &["family", "nlri"]),
        (Command::Withdraw(routes()), &["family", "nlri"]),
        (Command::Retract(routes()), &["family", "nlri"]),
        (Command::Reload(Box::new(config())), &["asn", "router_id"]),
        (Command::reset(peer(), None, None), &["peer"]),
        (Command::refresh(peer(), None), &["peer"]),
        (Command::resend(peer(), None), &["peer"]),
        (Command::disable(peer(), None, None), &["peer"]),
        (Command::enable(peer(), None), &["peer"]),
        (Command::drain(None), &["drain"]),
        (Command::shutdown(None), &[]),
        (Command::restarted([Family::IPV4_UNICAST].into()), &["forwarding"]),
        (
            Command::set_neighbor("eth0".into(), "fe80::2".parse().unwrap()),
            &["interface", "address"],
        ),
        (Command::set_next_hop(ADDRESS, None), &["address"]),
        (Command::remove_peer(peer()), &["peer"]),
        (Command::rerun_policies(None), &[]),
        (Command::RestoreLabels(Default::default()), &["hold_seconds", "held", "bound"]),
        (Command::labels_stored(1), &["serial"]),
        (
            Command::update_records(RecordSource::Other("own".into()), RecordUpdate::Forget),
            &["source", "update"],
        ),
    ];
    // These have no fields, or hold a list of a type that is checked above.
    let mut checked = BTreeSet::from(
        ["StopForRestart", "SetInterfaces", "AddPeers", "UpdateHost"].map(String::from),
    );
    for (command, required) in with_fields {
        let variant = json!(command).as_object().unwrap().keys().next().unwrap().clone();
        check_at(&format!("/{variant}"), command, required);
        checked.insert(variant);
    }

    // Serde names every variant when it meets an unknown one.
    let error = serde_json::from_value::<Command>(json!("?")).unwrap_err().to_string();
    let variants: BTreeSet<_> = error.split('`').skip(3).step_by(2).map(String::from).collect();
    assert_eq!(checked, variants, "a new command needs a line in this test");
}
