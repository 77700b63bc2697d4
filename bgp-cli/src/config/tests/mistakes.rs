//! Every mistake of a file is reported in one run, by its real cause, and nothing else is.

use super::*;

/// The lines that are marked with "#!" are reported, each once for every mark.
fn check(text: &str) {
    let text = text.replace("HEAD ", HEAD).replace("PEER ", PEER);
    let marked =
        (1..).zip(text.lines()).flat_map(|(number, line)| line.matches("#!").map(move |_| number));
    let error = parse("edge.toml", &text).expect_err(&text);
    let lines: Vec<_> = error.each().map(|it| it.line().unwrap_or_default()).collect();
    assert_eq!(lines, Vec::from_iter(marked), "{error}");
    assert_eq!(error.to_string().matches("error: ").count(), lines.len());
}

#[test]
fn mistakes_of_every_kind_are_reported_together_in_the_order_of_their_lines() {
    check(
        "asn = 65000
        router-id = '10.0.0' #!
        log-level = 'loud' #!
        listen = ['nowhere'] #!
        [[route]]
        prefix = ['10.0.0.1/8', '::/0', 'x'] #!#!
        med = -1 #!
        PEER holdtime = 9 #!
        port = 'x' #!
        local-address = 127.0.0.1 #!
        keepalive = 'soon' #!
        import = 'nothing' #!
        [[peer]]
        address = '127.0.0.3'
        asn = 'internal'
        hold-time = 2 #!
        password = '' #!
        [[policy]]
        name = 'p'
        [[policy.rule]] #!
        community = 'x' #!
        [[policy.rule]]
        action = 'deny' #!
        set-med = 'x' #!
        [kernel]
        metric = 0 #!
        protocl = 9 #!",
    );
    check(
        "HEAD [[vrf]]\nname = 'a'\nrd = 'x' #!\nlabel = 'x' #!\n[[redistribute]]\nfrom = 'x' #!\n[[route]] #!",
    );
    check("HEAD PEER route-server-client = true #!\ndefault-membership = true #!\n[[peer]] #!#!");
    check(
        "HEAD PEER port 1 #!\npassive = True #!\ndescription = 'open #!\n[[route] #!\nprefix = = #!",
    );
}

#[test]
fn what_follows_from_a_mistake_is_not_reported() {
    for text in [
        "HEAD [[peer]]\nadress = '::1' #!\nasn = 1",
        "HEAD [[peer]]\naddress = ::1 #!\nasn = 1\nlocal-address = '::2'",
        "HEAD [[peer]]\ninterface = 'a b' #!\nasn = 1",
        "HEAD [[peer]]\naddress = '::1'\nasn = 'x' #!\nroute-reflector-client = true",
        "asn = 'x' #!\nrouter-id = 1\nPEER route-reflector-client = true",
        "asn = 0 #!\nrouter-id = 1\nPEER ",
        "HEAD [[peer]]\naddress = '::1'\ngroup = 'absent' #!",
        "HEAD [[group]]\nname = 'g'\nasn = 'x' #!\n[[peer]]\naddress = '::1'\ngroup = 'g'",
        "HEAD [[group]]\nname = 'g'\nhold-time = 1 #!\nPEER group = 'g'\n[[peer]]\naddress = '::1'\nasn = 1\ngroup = 'g'",
        "HEAD PEER families = ['ipv4-vpn', 'rct'] #!\ndefault-membership = true",
        "HEAD PEER import = 'p'\n[[policy]]\nname = p #!",
        "HEAD PEER import = 'p'\n[[policy] #!\nname = 'p'",
        "HEAD PEER import = 'p'\nfamilies = ['ipv4'\n[[policy]] #!\nname = 'p'",
        "HEAD PEER vars = 1 #!\nimport = 'p'\n[[policy]]\nname = 'p'\nrule = { community = '1:$x', action = 'reject' }",
        "HEAD [[policy]]\nname = 'p'\nrule = { prefix-set = 's', action = 'reject' }\n[[prefix-set]]\nname = 's'\nfile = '/absent' #!",
        "HEAD include = '/absent' #!\nPEER import = 'defined-there'",
        "HEAD [[route]]\nprefix = 'default'\nfamily = 'rct' #!",
        "HEAD PEER vrf = 'a'\nfamilies = 'ipv4-multicast'\n[[vrf]]\nname = 'a'\nrd = '1:1'\nfamilies = 'x' #!",
    ] {
        check(text);
    }
}

#[test]
fn report_ends_after_twenty_mistakes_and_says_so() {
    let report = |count| refused(&"[[route]]\nprefix = 'x'\n".repeat(count));
    assert!(report(20).each().count() == 20 && !report(20).to_string().contains("more mistakes"));
    assert!(report(5000).each().count() == 20 && report(21).to_string().ends_with("than these 20"));
    assert_eq!(refused(&"=\n".repeat(5000)).each().count(), 20);
}

#[test]
fn error_gives_the_real_cause_and_cure() {
    const RULE: &str = "[[policy]]\nname = 'p'\n[[policy.rule]]\naction = 'accept'\n";
    for (body, cause, not) in [
        ("PEER local-pref = 200", "set-local-pref = 200", "[[route]]"),
        ("PEER Local_Preference = 200", "name it in import", "[[route]]"),
        ("PEER med = 5", "set-med", "[[route]]"),
        ("PEER communities = []", "add-communities", "[[route]]"),
        ("PEER source = '::1'", "use local-address", "[kernel]"),
        ("PEER family = 'ipv4'", "use families", "[[route]]"),
        ("[[group]]\nname = 'g'\nprepend = 2", "name it in export", "belongs"),
        ("[[redistribute]]\nfrom = 'kernel'\nmed = 5", "name it in policy", "[[route]]"),
        ("RULE local-pref = 200", "use set-local-pref", "[[route]]"),
        ("PEER import = 'ｒｅｊｅｃｔ'", "full-width", "mean \"accept\""),
        ("PEER import = 'ｒｅｊｅｃｔ'", "did you mean \"reject\"?", "define"),
        ("RULE as-path = '.{255,}'", "more than 128 in all; use lower counts", "alternatives"),
        ("RULE as-path = '.{1000}'", "use lower counts", "alternatives"),
        ("RULE as-path = '(1|2){65}'", "use lower counts", "alternatives"),
        ("RULE as-path = '$peer-as{200}'", "use lower counts", "alternatives"),
        ("PEER import = 'отклонить'", "define it", "ASCII"),
        ("PEER import = 'rеjесt'", "Cyrillic", "mean \"accept\""),
        ("PEER import = 'reject\u{200b}'", "invisible character (U+200B)", "mean \"accept\""),
        ("PEER port = '１７９'", "full-width", "TOML"),
        ("PEER port = １７９", "full-width", "double quotes"),
        ("PEER ｐｏｒｔ = 179", "full-width", "double quotes"),
        ("PEER port ＝ 179", "full-width", "double quotes"),
        ("PEER hold–time = 9", "typographic dash", "double quotes"),
        ("PEER password = ｈｕｎｔｅｒ２", "not valid TOML", "U+"),
        ("PEER name = '192.0.2.1'", "taken for an address", "twice"),
        ("PEER name = 'fe80::1%eth0'", "taken for an address", "twice"),
        ("PEER name = '192.0.2.256'", "no name of a peer", "twice"),
        ("PEER name = 'Transit A'", "description", "twice"),
        (
            "PEER name = 'a'\n[[peer]]\naddress = '::1'\nasn = 1\nname = 'A'",
            "stands for peer 127.0.0.2",
            "address",
        ),
        (
            "PEER name = 'eth0'\n[[peer]]\ninterface = 'eth0'\nasn = 1",
            "stands for peer eth0",
            "address",
        ),
    ] {
        let error = refused(&body.replace("PEER ", PEER).replace("RULE ", RULE));
        let message = error.message();
        assert!(
            message.contains(cause) && !message.contains(not) && error.each().count() == 1,
            "{error}"
        );
    }
}

#[test]
fn file_is_read_with_its_markdown_fence_and_with_no_break_spaces() {
    let pasted = format!("```toml\n{HEAD}{PEER}\u{a0}\u{a0}port\u{a0}=\u{a0}1790\u{a0}\n```\n");
    assert_eq!(parse("a", &pasted).unwrap().config.peers, [peer("port = 1790")]);
    check("```toml\nHEAD PEER port\u{a0}= 0 #!\n```");
}

#[test]
fn name_of_a_group_is_not_its_peers() {
    assert_eq!(peer("group = 'g'\n[[group]]\nname = 'g'").name, None);
    assert_eq!(peer("name = 'Transit-A'").name.as_deref(), Some("Transit-A"));
}
