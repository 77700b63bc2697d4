//! What each key means, and which spellings mean the same.

use std::time::Duration;

use bgp_fsm::{GracefulRestart, Grouping, Multisession, OnConflict, OnFamilyError, RemoteAsn};
use bgp_rib::policy::Filter;
use bgp_rib::{LinkLocalForm, NextHopSetting, PeerAddress, PeerConfig, Secret};
use bgp_wire::{Asn, Family, Role};

use super::*;

#[test]
fn defaults_spelled_out_change_nothing() {
    let rest = "[[route]]\nprefix = '10.0.0.0/8'\n[[vrf]]\nname = 'red'\nrd = '1:1'\n\
                [[redistribute]]\nfrom = 'ipv4'\nto = 'ipv4-labeled'\n";
    let terse = loaded(&format!("{PEER}{rest}"));
    let spelled = loaded(
        r#"
        name = "edge"
        cluster-id = "10.0.0.1"
        listen = ["0.0.0.0:179", "[::]:179"]
        metrics = false
        deferral-time = "2m"
        log-format = "text"
        log-level = "info"
        kernel = { enabled = false, export = "accept", track-vpn-next-hops = false }
        [[peer]]
        address = "127.0.0.2"
        asn = "internal"
        description = ""
        port = 179
        local-address = "0.0.0.0"
        passive = false
        disabled = false
        families = ["ipv4-unicast"]
        import = "accept"
        export = "accept"
        route-reflector-client = false
        route-server-client = false
        extended-next-hop = false
        next-hop = "auto"
        link-local-form = "auto"
        vrf = false
        hold-time = "90s"
        keepalive = 30
        connect-retry = 5
        send-hold-time = "8m"
        delay-open = 0
        advertisement-interval = 0
        extended-messages = true
        on-family-error = "disable"
        allow-as-set = false
        enforce-first-as = false
        graceful-restart = false
        add-path = "off"
        max-prefixes = false
        max-peers = 256
        role = "none"
        strict-role = false
        password = false
        multihop = false
        ttl-security = false
        fast-failover = true
        multisession = false
        default-membership = false
        rtc-wait = 0
        [[route]]
        prefix = "10.0.0.0/8"
        family = "ipv4-unicast"
        next-hop = "self"
        origin = "igp"
        as-path = []
        communities = []
        kernel = false
        [[vrf]]
        name = "red"
        rd = "1:1"
        import-targets = []
        families = ["ipv6-unicast", "ipv4-unicast"]
        [[redistribute]]
        from = "ipv4-unicast"
        to = "ipv4-labeled"
        policy = "accept"
        label = "implicit-null"
        "#,
    );
    assert_eq!(spelled.config, terse.config);
    let process = |all: Loaded| (all.name, all.listen, all.metrics, all.kernel, all.log);
    assert_eq!(process(spelled), process(terse));
}

#[test]
fn each_key_of_a_peer_reaches_its_field() {
    let found = loaded(
        r#"
        [[peer]]
        address = "fe80::2%eth0"
        asn = "external"
        description = "uplink"
        port = 1790
        local-address = "fe80::1"
        passive = true
        disabled = true
        families = ["ipv4-unicast", "vpnv4", "RTC"]
        import = "accept"
        export = "reject"
        route-server-client = true
        extended-next-hop = true
        next-hop = ["2001:db8::1", "192.0.2.1"]
        link-local-form = "alone"
        hold-time = 9
        keepalive = 2
        connect-retry = "1500 ms"
        send-hold-time = "1h"
        delay-open = 3
        advertisement-interval = 4
        extended-messages = false
        on-family-error = "reset"
        allow-as-set = true
        enforce-first-as = true
        graceful-restart = { restart-time = 5, stale-time = 6, notification = false }
        add-path = { receive = true, send = "1/128" }
        max-prefixes = 1_000
        max-peers = 7
        role = "customer"
        strict-role = true
        password = " s3 "
        ttl-security = true
        fast-failover = false
        default-membership = true
        rtc-wait = 8
        [peer.multisession]
        groups = [["ipv4-vpn", "ipv4-rtc"]]
        grouping = "required"
        on-conflict = "reject"
        redirect = { ipv4-unicast = 1791 }
        require-redirect = true
        "#,
    );
    let seconds = Duration::from_secs;
    let mut peer =
        PeerConfig::new("fe80::2%eth0".parse::<PeerAddress>().unwrap(), RemoteAsn::External);
    peer.description = Some("uplink".into());
    peer.transport.local_address = "fe80::1".parse().ok();
    peer.transport.password = Some(Secret::new(" s3 "));
    peer.transport.ttl_security = Some(1);
    (peer.import, peer.export) = (Some(Filter::Accept), Some(Filter::Reject));
    peer.next_hop =
        NextHopSetting::Address { v4: "192.0.2.1".parse().ok(), v6: "2001:db8::1".parse().ok() };
    (peer.link_local_form, peer.fast_failover) = (LinkLocalForm::Alone, false);
    (peer.disabled, peer.route_server_client) = (true, true);
    (peer.enforce_first_as, peer.default_membership) = (true, true);
    (peer.max_prefixes, peer.max_peers) = (Some(1000), 7);
    (peer.advertisement_interval, peer.rtc_wait) = (seconds(4), seconds(8));
    let session = &mut peer.session;
    (session.port, session.passive) = (1790, true);
    session.families = [Family::IPV4_UNICAST, Family::IPV4_VPN, Family::IPV4_RTC].into();
    session.extended_next_hop = [Family::IPV4_UNICAST, Family::IPV4_VPN].into();
    session.add_path_receive = session.families.clone();
    session.add_path_send = [Family::IPV4_VPN].into();
    (session.hold_time, session.keepalive) = (seconds(9), Some(seconds(2)));
    session.connect_retry = Duration::from_millis(1500);
    (session.send_hold_time, session.delay_open) = (Some(seconds(3600)), Some(seconds(3)));
    (session.extended_messages, session.allow_as_set) = (false, true);
    session.on_family_error = OnFamilyError::Reset;
    (session.role, session.strict_role) = (Some(Role::Customer), true);
    let restart = session.graceful_restart.insert(GracefulRestart::default());
    (restart.restart_time, restart.stale_time) = (seconds(5), seconds(6));
    restart.notification = false;
    let multi = session.multisession.insert(Multisession::default());
    multi.groups = vec![[Family::IPV4_VPN, Family::IPV4_RTC].into()];
    (multi.grouping, multi.on_conflict) = (Grouping::Required, OnConflict::Reject);
    (multi.redirect, multi.require_redirect) = (vec![(Family::IPV4_UNICAST, 1791)], true);
    assert_eq!(found.config.peers, [peer]);
}

#[test]
fn each_key_of_the_process_reaches_its_field() {
    let found = loaded(
        "name = 'a'\ncluster-id = 7\ndeferral-time = 9\nlisten = ['127.0.0.1', '[::1]:1790']\n\
         control-socket = 'run/a.sock'\nmetrics = 9000\nlog-format = 'JSON'\nlog-level = 'warn'\n\
         [kernel]\ntable = 100\nprotocol = 200\nmetric = 5\nmax-paths = 8\n",
    );
    assert_eq!((found.name.as_str(), found.config.cluster_id), ("a", Some([0, 0, 0, 7].into())));
    assert_eq!(found.config.deferral_time, Duration::from_secs(9));
    assert_eq!(format!("{:?}", found.listen), "[127.0.0.1:179, [::1]:1790]");
    assert_eq!(found.control_socket, Some("/etc/bgp/run/a.sock".into()));
    assert_eq!(found.metrics, "127.0.0.1:9000".parse().ok());
    assert_eq!(found.log, Log { format: LogFormat::Json, level: LogLevel::Warn });
    let kernel = found.kernel.unwrap();
    assert_eq!((kernel.table, kernel.protocol, kernel.metric, kernel.max_paths), (100, 200, 5, 8));
    assert!(found.config.track_next_hops);
}

#[test]
fn case_spaces_and_spellings_of_an_as_make_no_difference() {
    let clean = "asn = 65546\nrouter-id = '10.0.0.1'\n[[vrf]]\nname = 'red'\nrd = '1:1'\n[[peer]]\n\
                 address = '2001:db8::a'\nasn = 65001\nvrf = 'red'\nimport = 'accept'\npassive = \
                 true\n";
    let loose = "ASN = 1.10\r\nRouter_ID = ' 10.0.0.1 '\r\n[VRF]\r\nname = 'red '\r\nRD = \
         'AS1:1'\r\n[[Peer]]\r\n\
                 address = '2001:DB8::A'\r\nasn = 'as65001'\r\nvrf = 'RED'\r\nimport = \
                 'Accept'\r\npassive = 'Yes'";
    assert_eq!(parse("a", loose).unwrap().config, parse("a", clean).unwrap().config);
    assert_eq!(parse("a", clean).unwrap().config.asn, Asn(65546));
}

#[test]
fn peer_inherits_what_it_does_not_set_from_its_group() {
    let group =
        "[[group]]\nname = 'g'\nport = 1\nhold-time = 30\nmultihop = 5\nadd-path = 'send'\n";
    let found =
        peer(&format!("group = 'g'\nport = 2\nttl-security = 1\nfamilies = 'evpn'\n{group}"));
    assert_eq!(
        found,
        peer("port = 2\nhold-time = 30\nttl-security = 1\nfamilies = 'evpn'\nadd-path = 'send'")
    );
    assert_eq!(found.session.add_path_send, [Family::L2VPN_EVPN].into());
}

#[test]
fn local_address_defaults_to_the_only_listen_address_of_its_version() {
    for (listen, expected) in [
        ("['127.0.0.1:1790', '127.0.0.1:1791', '[::1]:1790']", Some("127.0.0.1")),
        ("['127.0.0.1', '127.0.0.3']", None),
        ("['127.0.0.1:1790', '0.0.0.0:1791']", None),
        ("['::1']", None),
        ("[]", None),
    ] {
        let config = loaded(&format!("listen = {listen}\n{PEER}")).config;
        assert_eq!(config.peers[0].transport.local_address, expected.map(|ip| ip.parse().unwrap()));
    }
}

#[test]
fn vrf_label_follows_from_the_name_and_not_from_the_order() {
    let labels = |names: &mut dyn Iterator<Item = u32>| {
        let body: String =
            names.map(|n| format!("[[vrf]]\nname = 'v{n}'\nrd = '1:{n}'\n")).collect();
        Vec::from_iter(loaded(&body).config.vrfs.iter().map(|vrf| vrf.label))
    };
    assert_eq!(labels(&mut (0..20)), labels(&mut (0..20).rev()));
    // FNV-1a of "a" is 0xe40c292c.
    let usual = 16 + 0xe40c_292c_u32 % 1_048_560;
    let a = "[[vrf]]\nname = 'a'\nrd = '1:1'\n";
    assert_eq!(loaded(a).config.vrfs[0].label.value(), usual);
    let taken = loaded(&format!("{a}[[vrf]]\nname = 'b'\nrd = '1:2'\nlabel = {usual}"));
    assert_eq!(taken.config.vrfs[0].label.value(), usual + 1);
}

#[test]
fn time_is_seconds_unless_it_has_a_unit() {
    for (text, milliseconds) in
        [("90", 90_000), (" 90 S", 90_000), ("1.5m", 90_000), ("250ms", 250)]
    {
        assert_eq!(parse_duration(text), Ok(Duration::from_millis(milliseconds)));
    }
    for text in ["", "-1", "nan", "inf", "1e99", "5 years", "721h", "99999999999999999999999"] {
        assert!(parse_duration(text).is_err(), "{text}");
    }
}

#[test]
fn every_key_is_in_the_manual() {
    let docs = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs");
    let pages = ["configuration.md", "policy.md"];
    let manual = pages.map(|page| std::fs::read_to_string(docs.join(page)).unwrap()).concat();
    for key in schema::ALL.iter().flat_map(|schema| schema.keys()) {
        assert!(
            manual.contains(&format!("{key}`")) || manual.contains(&format!("{key}]")),
            "{key}"
        );
    }
}

#[test]
fn false_undoes_a_groups_text_or_file() {
    let group = "group = 'g'\n[[group]]\nname = 'g'\ndescription = 'a'\npassword = 'b'";
    assert_eq!(peer(&format!("description = false\npassword-file = false\n{group}")), peer(""));
    assert_eq!(peer("description = 'none'").description.as_deref(), Some("none"));
}
