//! How files find each other, and what is said when they cannot.

use super::*;

fn peer(address: &str, asn: u32, keys: &str) -> String {
    let place = if address.starts_with("eth") {
        "interface"
    } else if address.contains('/') {
        "range"
    } else {
        "address"
    };
    format!(
        "[[peer]]\n{place} = '{address}'\nasn = {asn}\nimport = 'accept'\nexport = \
         'accept'\n{keys}\n"
    )
}

/// Each speaker's peers, with the speaker behind each and the state of its session.
fn sessions(files: &[(&str, u32, &str)], flags: &[&str]) -> Vec<String> {
    let output = simulate_texts(files, &[&["--json"], flags].concat());
    rows(&output, "peer", "speaker remote_speaker sessions/0/state")
}

#[test]
fn router_ids_serve_as_addresses() {
    let a = format!("router-id = '10.0.0.1'\n{}", peer("10.0.0.2", 1, ""));
    let b = format!("router-id = '10.0.0.2'\n{}", peer("10.0.0.1", 1, ""));
    assert_eq!(
        sessions(&[("a", 1, &a), ("b", 1, &b)], &[]),
        ["a b established", "b a established"]
    );
}

#[test]
fn addresses_that_no_file_states_follow_from_ases_and_subnets() {
    // b is known by its AS, and the two speakers of AS 3 by their subnets.
    let hub = [("192.0.2.9", 2), ("10.0.0.1", 3), ("10.0.0.5", 3)]
        .map(|(ip, asn)| peer(ip, asn, "passive = true"))
        .concat();
    let (b, c, d) = (peer("192.0.2.77", 1, ""), peer("10.0.0.2", 1, ""), peer("10.0.0.6", 1, ""));
    let mut found = sessions(&[("a", 1, &hub), ("b", 2, &b), ("c", 3, &c), ("d", 3, &d)], &[]);
    found.sort();
    let expected =
        ["a b", "a c", "a d", "b a", "c a", "d a"].map(|ends| format!("{ends} established"));
    assert_eq!(found, expected);
}

#[test]
fn address_that_two_speakers_fit_is_not_guessed() {
    let hub =
        format!("listen = '10.0.0.1'\n{}{}", peer("10.0.0.2", 1, ""), peer("10.0.0.3", 1, ""));
    let spoke = peer("10.0.0.1", 1, "");
    let output = simulate_texts(&[("a", 1, &hub), ("b", 1, &spoke), ("c", 1, &spoke)], &["--json"]);
    let problems = rows(&output, "peer", "problem");
    assert_eq!(problems.len(), 4);
    assert!(
        problems.iter().all(|problem| problem.contains("in listen or local-address")),
        "{problems:?}"
    );
}

#[test]
fn speaker_without_an_address_gets_one_from_the_range_that_it_dials() {
    let spoke = peer("10.0.0.1", 1, "");
    let found =
        sessions(&[("a", 1, &peer("10.0.0.0/24", 2, "")), ("b", 2, &spoke), ("c", 2, &spoke)], &[]);
    assert_eq!(found.iter().filter(|row| row.ends_with("established")).count(), 4, "{found:?}");
}

#[test]
fn speakers_may_share_an_address_on_different_ports() {
    let file = |own, other| {
        format!("listen = '127.0.0.1:{own}'\n{}", peer("127.0.0.1", 1, &format!("port = {other}")))
    };
    let found = sessions(&[("a", 1, &file(1790, 1791)), ("b", 1, &file(1791, 1790))], &[]);
    assert_eq!(found, ["a b established", "b a established"]);
}

#[test]
fn unnumbered_interfaces_are_joined_where_only_one_speaker_fits_or_by_link() {
    let spine = peer("eth1", 2, "") + &peer("eth2", 2, "");
    let (b, c) = (peer("eth0", 1, ""), peer("fe80::1%eth0", 1, ""));
    let files = [("a", 1, spine.as_str()), ("b", 2, &b), ("c", 2, &c)];
    let expected = ["a c established", "a b established", "b a established", "c a established"];
    assert_eq!(sessions(&files, &["--link", "a:eth1,c:eth0"]), expected);
    assert!(sessions(&files, &[]).iter().all(|row| row.ends_with("established")));
    for links in [&["--link=a:eth1,a:eth1"][..], &["--link=a:eth1,b:eth0", "--link=a:eth1,c:eth0"]]
    {
        let output = simulate_texts(&files, links);
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8_lossy(&output.stderr).contains("a:eth1 twice"));
    }
    let alike = [("a", 1, spine.as_str()), ("b", 1, &spine), ("c", 2, &b), ("d", 2, &b)];
    let problems = rows(&simulate_texts(&alike, &["--json"]), "peer", "problem");
    assert_eq!(problems.len(), 6);
    assert!(problems.iter().all(|problem| problem.contains("--link")), "{problems:?}");
}

#[test]
fn session_that_never_comes_up_says_why() {
    let back = |keys| peer("10.0.0.1", 1, keys);
    for (ours, theirs, why) in [
        (peer("10.0.0.9", 2, ""), back(""), "no other file has the address 10.0.0.9"),
        (peer("10.0.0.2", 2, ""), String::new(), "b has no peer for 10.0.0.1"),
        (peer("10.0.0.2", 3, ""), back(""), "b is in AS 2, but the peer has asn = 3"),
        (peer("10.0.0.2", 2, ""), peer("10.0.0.1", 3, ""), "a is in AS 1, but b has asn = 3"),
        (peer("10.0.0.2", 2, "passive = true"), back("passive = true"), "neither a nor b dials"),
        (peer("10.0.0.2", 2, "port = 1"), back("passive = true"), "nothing listens on 10.0.0.2:1;"),
        (peer("10.0.0.2", 2, "password = 'hunter2'"), back(""), "not have the same password"),
        (peer("10.0.0.2", 2, ""), back("families = 'ipv6'"), "no family is shared"),
        (peer("10.0.0.2", 2, ""), back("disabled = true"), "b has this peer disabled"),
        (peer("10.0.0.2", 2, "role = 'peer'"), back("role = 'customer'"), "role"),
    ] {
        let (a, b) =
            (format!("listen = '10.0.0.1'\n{ours}"), format!("listen = '10.0.0.2'\n{theirs}"));
        let output = simulate_texts(&[("a", 1, &a), ("b", 2, &b)], &["--speaker", "a"]);
        let line = text(&output).lines().find(|line| line.contains(" is down: "));
        assert!(line.is_some_and(|line| line.contains(why)), "{}", text(&output));
        assert!(!text(&output).contains("hunter2"));
    }
}

#[test]
fn session_that_keeps_flapping_is_reported_as_not_converging() {
    let a = format!("listen = '10.0.0.1'\n{}", peer("10.0.0.2", 1, "max-prefixes = 1"));
    let b = format!(
        "listen = '10.0.0.2'\n{}[[route]]\nprefix = ['10.1.0.0/16', '10.2.0.0/16']",
        peer("10.0.0.1", 1, "")
    );
    let output = simulate_texts(&[("a", 1, &a), ("b", 1, &b)], &[]);
    assert_eq!(output.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&output.stderr).contains("did not converge"));
    assert!(String::from_utf8_lossy(&output.stdout).contains("is down: "));

    let lab = crate::lab::Lab::new();
    lab.write("a.toml", &format!("asn = 1\nrouter-id = 1\n{a}"));
    lab.write("b.toml", &format!("asn = 1\nrouter-id = 2\n{b}"));
    assert_eq!(lab.unread("sim a.toml b.toml"), Some(1));
}

#[test]
fn thousand_speakers_converge() {
    let reflector = "listen = '10.0.0.1'\n[[peer]]\nrange = '10.0.0.0/16'\nasn = 1\nmax-peers = \
         1000\n\
                     route-reflector-client = true\n[[route]]\nprefix = '0.0.0.0/0'";
    let (names, client): (Vec<_>, _) =
        ((1..1000).map(|n| format!("c{n}")).collect(), peer("10.0.0.1", 1, ""));
    let mut files = vec![("reflector", 1, reflector)];
    files.extend(names.iter().map(|name| (name.as_str(), 1, client.as_str())));
    assert_eq!(rows(&simulate_texts(&files, &["--json"]), "route", "prefix").len(), 1000);
}

#[test]
fn ipv6_routes_cross_an_ipv4_session_whether_or_not_an_ipv6_address_is_known() {
    for (net, more, next_hop, is_assumed) in [
        ("127.0.0", "", "::ffff:127.0.0.1", false),
        ("10.0.0", "", "::ffff:10.0.0.1", true),
        ("10.0.0", "'::1'", "::ffff:10.0.0.1", true),
        ("10.0.0", "'2001:db8::1'", "2001:db8::1", false),
    ] {
        let to = |host, asn| peer(&format!("{net}.{host}"), asn, "families = ['ipv4', 'ipv6']");
        let route = "[[route]]\nprefix = '2001:db8:1::/48'";
        let a = format!("listen = ['{net}.1', {more}]\n{}{route}", to(2, 2));
        let b = format!("listen = '{net}.2'\n{}", to(1, 1));
        let output = simulate_texts(&[("a", 1, &a), ("b", 2, &b)], &["--json", "--speaker", "b"]);
        assert_eq!(rows(&output, "route", "next_hop"), [next_hop]);
        let notes = String::from_utf8_lossy(&output.stderr);
        assert_eq!(notes.contains("taking a to have an IPv6 address"), is_assumed, "{notes}");
    }
}

#[test]
fn made_up_interfaces_are_not_redistributed() {
    let a = "listen = ['10.0.0.1', '2001:db8::1']\n[[redistribute]]\nfrom = 'connected'";
    let output = simulate_texts(&[("a", 1, a)], &["--json"]);
    assert_eq!(rows(&output, "route", "prefix"), [""; 0]);
    assert!(String::from_utf8_lossy(&output.stderr).contains("no connected or kernel routes"));
}

#[test]
fn peers_are_found_by_a_member_as_a_confederation_id_or_a_local_as() {
    let peer = |host, asn| {
        format!(
            "[[peer]]\naddress = '192.0.2.{host}'\nasn = {asn}\nimport = 'accept'\nexport = 'accept'\n"
        )
    };
    let members = "confederation = { id = 100, members = [65001, 65002] }\n";
    let inner = format!("{members}{}[[route]]\nprefix = '10.1.0.0/16'", peer(2, 65002));
    let border = format!("{members}{}{}{}local-asn = 10", peer(1, 65001), peer(3, 3), peer(4, 4));
    let files = [
        ("inner", 65001, &inner),
        ("border", 65002, &border),
        ("new", 3, &peer(2, 100)),
        ("old", 4, &peer(2, 10)),
    ];
    let files = files.map(|(name, asn, text)| (name, asn, text.as_str()));
    for (speaker, path) in [("border", "(65001)"), ("new", "100"), ("old", "10 100")] {
        let output = simulate_texts(&files, &["--json", "--speaker", speaker]);
        assert_eq!(rows(&output, "route", "as_path"), [path]);
    }
}
