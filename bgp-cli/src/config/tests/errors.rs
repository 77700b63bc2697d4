//! Each error and warning gives its line and its cure, and none gives a password.

use bgp_fsm::Rng;

use super::*;

#[test]
fn report_shows_the_file_the_line_and_the_text() {
    let expected = r#"error: hold-time: "soon" is not a time of up to 30 days: write seconds, as in 90, or "500ms", "90s", "2m" or "1h"
 --> edge.toml:6:13
  |
6 | hold-time = "soon"
  |             ^^^^^^"#;
    assert_eq!(refused(&format!("{PEER}hold-time = \"soon\"")).to_string(), expected);
}

#[test]
fn each_fault_is_reported_at_its_line_with_its_cure() {
    // The line at fault is marked with "#!".
    for (body, cure) in [
        ("PEER holdtime = 9 #!", "did you mean \"hold-time\"?"),
        ("PEER remote-asn = 9 #!", "did you mean \"asn\"?"),
        ("PEER listen = [] #!", "it belongs in the top level"),
        ("[[peers]] #!", "did you mean \"peer\"?"),
        ("PEER port = 1\nPORT = 2 #!", "two spellings"),
        ("PEER port = 1\nport = 2 #!", "keep one"),
        ("PEER port = 65536 #!", "from 1 to 65535"),
        ("PEER port = [1] #!", "one value, not a list"),
        ("PEER passive = 'maybe' #!", "write true or false"),
        ("PEER passive = True #!", "lower case"),
        ("PEER local-address = 127.0.0.1 #!", "double quotes"),
        ("PEER description = “a” #!", "straight quotes"),
        ("PEER families = [\n'ipv4',\n'ipv5', #!\n]", "use one of ipv4-unicast"),
        ("PEER families = ['ipv6-rtc'] #!", "\"ipv6-rtc\" needs \"ipv6-vpn\" or"),
        ("PEER hold-time = 2 #!", "3 to 65535"),
        (
            "PEER group = 'g'\n[[group]]\nname = 'g'\nhold-time = 2 #!",
            "peer 127.0.0.2: a hold time",
        ),
        ("[[group]]\nname = 'unused'\nport = 'x' #!", "whole number"),
        ("PEER [peer.graceful-restart]\nstale-time = 1\nrestart-time = 5000 #!", "4095"),
        ("PEER multisession.groups = ['ipv4'] #!", "a list of its own"),
        ("PEER interface = 'eth0' #!", "beside \"address\""),
        ("PEER import = 'all' #!", "define it, or write \""),
        ("PEER import = 'acept' #!", "did you mean \"accept\"?"),
        ("PEER vrf = 'rde' #!\n[[vrf]]\nname = 'red'\nrd = '1:1'", "did you mean \"red\"?"),
        ("PEER [[peer]]\nasn = 1\naddress = '127.0.0.2' #!", "given twice"),
        ("PEER [[peer]] #!\naddress = '::1'", "needs \"asn\""),
        ("[[peer]]\nasn = 1\naddress = '10.0.0.1/24' #!", "range = \"10.0.0.0/24\""),
        ("[[peer]]\nasn = 1\naddress = '127.0.0.2:1790' #!", "and port = 1790"),
        ("[[peer]]\nasn = 1\naddress = 'router.example' #!", "not looked up"),
        ("[[peer]]\nasn = 1\nrange = '10.0.0.1/24' #!", "host bits"),
        ("[[route]]\nprefix = [\n'::/0',\n'10.0.0.1/8', #!\n]", "write 10.0.0.0/8 or 10.0.0.1/32"),
        (
            "[[route]]\nprefix = ['::/0', '10.0.0.0/8']\n[[route]]\nprefix = '::/0' #!",
            "given twice",
        ),
        ("[[route]]\nprefix = '::/0'\nnext-hop = '::' #!", "a host's address"),
        (
            "[[vrf]]\nname = 'b'\nrd = '1:1' #!\n[[vrf]]\nname = 'a'\nrd = '1:1'",
            "give each its own",
        ),
        ("[[redistribute]]\nfrom = 'ipv4'\nto = 'ipv6' #!", "of one IP version"),
        ("[[policy]]\nname = 'Reject' #!", "built-in"),
        ("[[policy]]\nname = 'p'\n[[policy.rule]] #!\nset-med = 1", "needs \"action\""),
        ("[[policy]]\nname = 'p'\nrule = { action = 'reject', set-med = 1 } #!", "changes nothing"),
        ("[[policy]]\nname = 'p'\nrule = { action = 'accept', prepend = 65000 } #!", "[65000]"),
        ("listen = ['localhost:179'] #!", "such as \"127.0.0.1:179\""),
        ("listen = [\n179,\n'127.0.0.1', #!\n]", "overlaps 0.0.0.0:179"),
        ("listen = '127.0.0.1:9179'\nmetrics = 9179 #!", "overlaps 127.0.0.1:9179"),
        ("control-socket = false #!", "a path in quotes"),
        ("[kernel]\nprotocol = 2 #!", "from 5 to 255"),
        ("[kernel]\ntable = 255 #!", "local addresses"),
        ("[kernel]\nexport = [] #!", "name a policy"),
        ("[kernel]\nexport = ['fib'] #!", "no [[policy]] is named \"fib\""),
        ("[kernel]\nsource = [\n'192.0.2.1',\n'::ffff:192.0.2.2', #!\n]", "keep one IPv4 and"),
        ("[kernel]\nsource = 'fe80::1' #!", "name a global address"),
        ("[kernel]\nsource = 'lo' #!", "not an IP address"),
        ("router-advertisements = ['eth0'] #!", "{ except ="),
        ("router-advertisements.except = 'eth*' #!", "in full"),
        ("PEER router-advertisements = false #!", "it belongs in the top level"),
        ("PEER fast-failover = 1 #!", "write true or false"),
        ("[[route]]\nprefix = '::/0'\nkernel = true #!", "\"blackhole\", \"unreachable\""),
        ("[[route]]\nprefix = '::/0'\nkernel = 'blackhole' #!\nrd = '1:1'", "only unicast"),
        ("[[redistribute]]\nfrom = 'conected' #!", "did you mean \"connected\"?"),
        ("[[redistribute]]\nfrom = 'static' #!", "did you mean \"kernel\"?"),
        ("[[redistribute]]\nfrom = 'ospf' #!", "or write \"connected\" or \"kernel\""),
        ("[[redistribute]]\nfrom = 'ipv4'\ninterfaces = 'lo' #!", "only for from ="),
        (
            "[[redistribute]]\nfrom = 'ipv4'\nto = 'ipv4-labeled'\n\
             [[redistribute]]\nfrom = 'kernel'\nto = 'vpnv4' #!",
            "unicast, multicast or labeled",
        ),
        ("[[redistribute]]\nfrom = 'kernel'\ninterfaces = [] #!", "leave the key out"),
        ("[[redistribute]]\nfrom = 'kernel'\ninterfaces = 'lo, eth0' #!", "quotes of its own"),
        ("[[redistribute]]\nfrom = 'kernel'\ninterfaces = [\n'lo',\n'eth?', #!\n]", "wildcard"),
        ("[[redistribute]]\nfrom = 'kernel'\ninterfaces = '10.0.0.1' #!", "such as \"eth0\""),
    ] {
        let body = body.replace("PEER ", PEER);
        let line = 3 + body.lines().position(|line| line.contains("#!")).unwrap();
        let error = refused(&body);
        assert_eq!(error.line(), Some(line), "{error}");
        assert!(error.message().contains(cure) && error.each().count() == 1, "{error}");
    }
}

#[test]
fn empty_file_is_told_what_it_needs() {
    let error = parse("edge.toml", "").unwrap_err().to_string();
    assert!(error.starts_with("error: edge.toml: ") && error.contains("asn = 65000"), "{error}");
}

#[test]
fn no_error_shows_a_password() {
    let too_long = format!("password = '{}'", "hunter2".repeat(12));
    for keys in [
        too_long.as_str(),
        "password = hunter2",
        "password = \"hunter2",
        "password = \"hunter2\\q\"",
        "password hunter2",
        "password: 'hunter2'",
        "password = ['hunter2']",
        "password = { hunter2 = 1 }",
        "password =\n'hunter2'",
        "password = \"\"\"\n\nhunter2 = \\q\"\"\"",
        "password = 'a'\npassword = 'hunter2'",
        "password = 'a'\nPassword = 'hunter2'",
        "password-file = 'a'\npassword = 'hunter2'",
        "pasword = 'hunter2",
        "tcp-md5 = hunter2",
        "anything-else = 'hunter2'",
        "port = 'x' # the password was hunter2",
        "multisession = { password = 'hunter2', x = 1 }",
    ] {
        let error = refused(&format!("{PEER}{keys}"));
        assert!(!format!("{error}{error:?}").contains("hunter2"), "{error}");
        assert!(error.line().is_some_and(|line| line > 5), "{error}");
    }
    let inline = refused("peer = [{ password = 'hunter2', address = '::1', asn = 'x' }]");
    assert!(!inline.to_string().contains("hunter2"), "{inline}");
    assert!(!format!("{:?}", peer("password = 'hunter2'")).contains("hunter2"));
}

#[test]
fn huge_value_gives_a_short_report() {
    let report = refused(&format!("{PEER}role = '{}'", "é".repeat(100_000))).to_string();
    assert!(report.len() < 2000 && report.contains("customer"), "{report}");
}

#[test]
fn what_is_allowed_but_useless_is_a_warning_at_its_line() {
    let body = "listen = []\n[[peer]]\naddress = '::2'\nasn = 1\npassive = \
         true\nextended-next-hop = true\n\
                import = 'p'\n[[policy]]\nname = 'p'\nrule = { action = 'accept', prepend = 2 }";
    let found = loaded(body).warnings;
    let expected =
        [(4, "RFC 8212"), (7, "no session can start"), (8, "no effect"), (9, "prepend-first-as")];
    assert_eq!(found.len(), expected.len(), "{found:?}");
    for (warning, (line, text)) in found.iter().zip(expected) {
        assert!(warning.line == line && warning.message.contains(text), "{warning}");
    }
}

#[test]
fn damaged_file_gives_an_error_within_the_file_and_no_panic() {
    let whole = format!("{HEAD}{PEER}password = \"é\"\n{}", super::policies::POLICY);
    let pieces =
        ["", "\"", "'''", "é", "\n", "[", "]", "{", "=", ".", "\u{feff}", "-1", "*", "\t", "\x1b"];
    let mut rng = Rng::new(4);
    let mut errors = 0;
    for _ in 0..1000 {
        let start = whole.floor_char_boundary(rng.below(whole.len() as u64) as usize);
        let end = whole.floor_char_boundary(start + rng.below(8) as usize);
        let tail = if rng.below(8) == 0 { "" } else { &whole[end..] };
        let text =
            [&whole[..start], pieces[rng.below(pieces.len() as u64) as usize], tail].concat();
        if let Err(error) = parse("a", &text) {
            assert!(error.line() <= Some(text.split('\n').count()), "{error}");
            errors += 1;
        }
    }
    assert!(errors > 500);
}
