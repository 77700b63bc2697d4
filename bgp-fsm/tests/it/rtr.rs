//! The RTR client against a cache whose PDUs are written from the RFCs' diagrams.

use std::time::Duration;

use bgp_fsm::Time;
use bgp_fsm::rtr::{Client, ClientConfig, Output, State};
use bgp_wire::rtr::Version;
use bytes::BytesMut;

const RESPONSE: &str = "03 0007 00000008";
/// 10.0.0.0/8 from AS 1 and AS 2, announced and withdrawn.
const ADD_1: &str = "04 0000 00000014 01 08 08 00 0a000000 00000001";
const ADD_2: &str = "04 0000 00000014 01 08 08 00 0a000000 00000002";
const DROP_1: &str = "04 0000 00000014 00 08 08 00 0a000000 00000001";
const DROP_2: &str = "04 0000 00000014 00 08 08 00 0a000000 00000002";
/// Serial 1, refresh 100 s, retry 10 s, expire 1,000 s.
const END: &str = "07 0007 00000018 00000001 00000064 0000000a 000003e8";
/// Serial 2.
const NOTIFY: &str = "00 0007 0000000c 00000002";
const CACHE_RESET: &str = "08 0000 00000008";
/// AS 1 has the provider AS 2, or AS 3, or loses its record.
const ASPA_2: &str = "0b 01 00 00000010 00000001 00000002";
const ASPA_3: &str = "0b 01 00 00000010 00000001 00000003";
const DROP_ASPA: &str = "0b 00 00 0000000c 00000001";

const RESET_QUERY: &str = "send 0202000000000008";
const SERIAL_QUERY: &str = "send 020100070000000c00000001";

fn report(code: u16) -> String {
    format!("0a {code:04x} 00000010 00000000 00000000")
}

/// A client whose dials succeed, and a log of what it does.
struct Bench {
    client: Client,
    now: Time,
}

impl Bench {
    fn with(config: ClientConfig) -> Self {
        let mut bench = Self { client: Client::new(config, Time::ZERO), now: Time::ZERO };
        assert_eq!(bench.log(), format!("connect, send 0{}02000000000008", config.max_version));
        bench
    }

    fn new() -> Self {
        Self::with(ClientConfig::default())
    }

    /// It holds 10.0.0.0/8 from AS 1.
    fn loaded() -> Self {
        let mut bench = Self::new();
        assert_eq!(bench.hear(2, &[RESPONSE, ADD_1, END]), "update +10.0.0.0/8 AS1");
        bench
    }

    /// It has also sent a Serial Query.
    fn asking() -> Self {
        let mut bench = Self::loaded();
        assert_eq!(bench.hear(2, &[NOTIFY]), SERIAL_QUERY);
        bench
    }

    /// It has sent that on a new connection.
    fn resuming() -> Self {
        let mut bench = Self::loaded();
        bench.client.handle_closed(bench.now, "lost");
        assert_eq!(bench.wait(1), format!("close, connect, {SERIAL_QUERY}"));
        bench
    }

    /// The PDUs arrive in pieces of three octets.
    fn hear(&mut self, version: u8, pdus: &[&str]) -> String {
        let text: String = pdus.iter().map(|pdu| format!("{version:02x}{pdu}")).collect();
        let digits = text.replace(' ', "");
        let octet = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
        for piece in (0..digits.len()).step_by(2).map(octet).collect::<Vec<_>>().chunks(3) {
            self.client.handle_bytes(self.now, piece);
        }
        self.wait(0)
    }

    fn wait(&mut self, seconds: u64) -> String {
        self.now += Duration::from_secs(seconds);
        if self.client.poll_timeout().is_some_and(|due| due <= self.now) {
            self.client.handle_timeout(self.now);
        }
        self.log()
    }

    fn log(&mut self) -> String {
        let mut lines = Vec::new();
        while let Some(output) = self.client.poll_output() {
            lines.push(match output {
                Output::Connect => {
                    self.client.handle_connected(self.now);
                    "connect".to_owned()
                }
                Output::WantsWrite => {
                    let mut out = BytesMut::new();
                    self.client.poll_transmit(&mut out);
                    format!("send {out:x}")
                }
                Output::Close { farewell, .. } if farewell.is_empty() => "close".to_owned(),
                Output::Close { farewell, .. } => format!("error {}", farewell[3]),
                Output::Update(update) => {
                    let mut line = "update".to_owned();
                    line.extend(update.announced.iter().map(|it| format!(" +{it}")));
                    line.extend(update.withdrawn.iter().map(|it| format!(" -{it}")));
                    line.extend(update.announced_aspas.iter().map(|it| format!(" +{it}")));
                    line.extend(update.withdrawn_aspas.iter().map(|it| format!(" -AS{it}")));
                    line
                }
                Output::Flush => "flush".to_owned(),
                _ => continue,
            });
        }
        lines.join(", ")
    }

    /// The seconds until the client's next timer.
    fn next(&self) -> u64 {
        (self.client.poll_timeout().unwrap() - self.now).as_secs()
    }
}

#[test]
fn an_update_is_applied_whole_at_end_of_data() {
    let mut bench = Bench::asking();
    assert_eq!(bench.hear(2, &[RESPONSE, ADD_2, DROP_1]), "");
    assert_eq!(bench.client.vrps().next().unwrap().asn().0, 1);
    assert_eq!(bench.hear(2, &[END]), "update +10.0.0.0/8 AS2 -10.0.0.0/8 AS1");
    assert_eq!(bench.client.status().state, State::Established);
}

#[test]
fn an_update_that_is_cut_short_is_not_applied() {
    let mut bench = Bench::asking();
    bench.hear(2, &[RESPONSE, ADD_2, DROP_1]);
    bench.client.handle_closed(bench.now, "lost");
    assert_eq!(bench.wait(1), format!("close, connect, {SERIAL_QUERY}"));
    assert_eq!(bench.hear(2, &[RESPONSE, END]), "update");
    assert_eq!(bench.client.vrps().next().unwrap().asn().0, 1);
}

#[test]
fn changes_that_cancel_out_are_no_changes() {
    let answer = [RESPONSE, ADD_2, DROP_2, DROP_1, ADD_1, ASPA_2, DROP_ASPA, END];
    assert_eq!(Bench::asking().hear(2, &answer), "update");
}

#[test]
fn cache_reset_brings_a_reset_query_whose_answer_is_given_as_a_difference() {
    let mut bench = Bench::asking();
    bench.hear(2, &[RESPONSE, ASPA_2, END]);
    bench.hear(2, &[NOTIFY]);
    assert_eq!(bench.hear(2, &[CACHE_RESET]), RESET_QUERY);
    assert_eq!(bench.hear(2, &[RESPONSE, ADD_1, ADD_2, END]), "update +10.0.0.0/8 AS2 -AS1");
}

#[test]
fn a_notify_during_an_answer_is_followed_up_unless_the_answer_covers_it() {
    assert_eq!(
        Bench::asking().hear(2, &[RESPONSE, NOTIFY, END]),
        format!("update, {SERIAL_QUERY}")
    );
    assert_eq!(Bench::asking().hear(2, &[RESPONSE, "00 0007 0000000c 00000001", END]), "update");
}

#[test]
fn a_response_with_another_session_id_is_error_0_and_flushes() {
    let answer =
        ["03 0008 00000008", ADD_2, "07 0008 00000018 00000001 00000064 0000000a 000003e8"];
    let mut bench = Bench::asking();
    assert_eq!(bench.hear(2, &answer), "error 0, flush");
    assert_eq!(bench.client.vrps().count(), 0);
    assert_eq!(bench.wait(1), format!("connect, {RESET_QUERY}"));
    assert_eq!(
        Bench::resuming().hear(2, &answer),
        format!("error 0, flush, connect, {RESET_QUERY}")
    );
    assert_eq!(Bench::asking().hear(2, &[RESPONSE, answer[2]]), "error 0, flush");
}

#[test]
fn a_restarted_cache_that_answers_error_0_is_asked_for_everything_at_once() {
    let mut bench = Bench::resuming();
    assert_eq!(bench.hear(2, &[&report(0)]), format!("close, connect, {RESET_QUERY}"));
    assert_eq!(bench.hear(2, &[RESPONSE, ADD_1, END]), "update");
}

#[test]
fn a_restarted_cache_that_hangs_up_is_asked_for_everything_at_once() {
    let mut bench = Bench::resuming();
    bench.client.handle_closed(bench.now, "the peer closed the connection");
    assert_eq!(bench.wait(0), format!("close, connect, {RESET_QUERY}"));
    assert_eq!(bench.hear(2, &[RESPONSE, ADD_1, END]), "update");
}

#[test]
fn only_a_fatal_report_flushes_and_no_report_is_answered() {
    for code in [0, 1, 3, 5, 6, 7, 8, 9, 10, 11, 13, 999] {
        assert_eq!(Bench::asking().hear(2, &[&report(code)]), "close, flush", "{code}");
    }
    for code in [4, 12] {
        assert_eq!(Bench::asking().hear(2, &[&report(code)]), "close", "{code}");
    }
    for malformed in ["0a 0002 0000000c 00000001", "0a 0002 ffffffff"] {
        assert_eq!(Bench::asking().hear(2, &[malformed]), "close, flush");
    }
}

#[test]
fn a_cache_without_data_is_asked_again_on_the_same_connection() {
    let mut bench = Bench::asking();
    for wait in [1, 2, 4, 8, 10, 10] {
        assert_eq!((bench.hear(2, &[&report(2)]), bench.next()), (String::new(), wait));
        assert_eq!(bench.wait(wait), RESET_QUERY);
    }
    assert_eq!(bench.client.vrps().count(), 1);
}

#[test]
fn a_breach_of_the_protocol_gets_its_code_and_flushes() {
    for (answer, code) in [
        (&[RESPONSE, ADD_1][..], 7),
        (&[RESPONSE, ADD_2, ADD_2], 7),
        (&[RESPONSE, DROP_2], 6),
        (&[RESPONSE, DROP_1, DROP_1], 6),
        (&[RESPONSE, DROP_ASPA], 6),
        (&[ADD_2], 0),
        (&[END], 0),
        (&[RESPONSE, RESPONSE], 0),
        (&["02 0000 00000008"], 0),
        (&["04 0000 7fffffff"], 0),
        (&["63 0000 00000008"], 5),
    ] {
        assert_eq!(Bench::asking().hear(2, answer), format!("error {code}, flush"), "{answer:?}");
    }
    assert_eq!(Bench::asking().hear(1, &[RESPONSE]), "error 8, flush");
    assert_eq!(Bench::new().hear(2, &[CACHE_RESET]), "error 0");
}

#[test]
fn an_aspa_announcement_replaces_and_a_withdrawal_has_no_providers() {
    let mut bench = Bench::new();
    assert_eq!(bench.hear(2, &[RESPONSE, ASPA_3, ASPA_2, END]), "update +AS1 => AS2");
    bench.hear(2, &[NOTIFY]);
    assert_eq!(bench.hear(2, &[RESPONSE, ASPA_3, END]), "update +AS1 => AS3");
    bench.hear(2, &[NOTIFY]);
    assert_eq!(bench.hear(2, &[RESPONSE, DROP_ASPA, END]), "update -AS1");
    bench.hear(2, &[NOTIFY]);
    let long = "0b 00 00 00000010 00000001 00000002";
    assert_eq!(bench.hear(2, &[RESPONSE, ASPA_2, long, END]), "error 9, flush");
}

#[test]
fn the_obsolete_aspa_layout_is_an_error_and_never_data() {
    let obsolete = "0b 0000 00000014 01 00 0001 00000001 00000002";
    let mut bench = Bench::new();
    assert_eq!(bench.hear(2, &[RESPONSE, ADD_1, obsolete, END]), "error 9");
    assert_eq!((bench.client.vrps().count(), bench.client.aspas().count()), (0, 0));
    assert!(bench.client.status().error.unwrap().contains("max-version"));

    let mut config = ClientConfig::default();
    config.max_version = Version::V1;
    assert_eq!(Bench::with(config).hear(1, &[RESPONSE, ADD_1, END]), "update +10.0.0.0/8 AS1");
}

#[test]
fn the_version_goes_down_to_the_caches_and_no_further() {
    let mut bench = Bench::new();
    assert_eq!(bench.hear(9, &[NOTIFY]), "");
    assert_eq!(bench.hear(2, &[&report(4)]), "close, connect, send 0102000000000008");
    assert_eq!(bench.hear(0, &[&report(4)]), "close, connect, send 0002000000000008");
    assert_eq!(bench.hear(0, &[&report(4)]), "close");
    assert_eq!(bench.wait(1), format!("connect, {RESET_QUERY}"));
    assert_eq!(bench.hear(3, &[RESPONSE]), "error 4");

    // A cache of version 0 may simply answer in its own.
    let mut bench = Bench::new();
    assert_eq!(bench.hear(0, &[RESPONSE, "07 0007 0000000c 00000001"]), "update");
    assert_eq!(bench.next(), 3600);
    assert_eq!(bench.wait(3600), "send 000100070000000c00000001");

    // When that cache has restarted, it may know more.
    bench.client.handle_closed(bench.now, "lost");
    assert_eq!(bench.wait(1), "close, connect, send 000100070000000c00000001");
    assert_eq!(bench.hear(0, &[CACHE_RESET]), format!("close, connect, {RESET_QUERY}"));
}

#[test]
fn records_outlive_a_lost_connection_until_they_expire() {
    let mut bench = Bench::loaded();
    assert_eq!((bench.next(), bench.wait(100)), (100, SERIAL_QUERY.to_owned()));
    assert_eq!((bench.next(), bench.wait(60)), (60, "close".to_owned()));
    let mut waits = Vec::new();
    while !bench.wait(bench.next()).contains("flush") {
        bench.client.handle_closed(bench.now, "lost");
        waits.push(bench.next());
    }
    assert_eq!(waits[..5], [0, 2, 4, 8, 10]);
    assert_eq!(bench.now, Time::ZERO + Duration::from_secs(1000));
}

#[test]
fn changes_to_records_that_have_expired_meanwhile_are_not_taken() {
    let mut bench = Bench::loaded();
    bench.wait(990);
    bench.hear(2, &[RESPONSE, ADD_2]);
    assert_eq!(bench.wait(10), format!("flush, close, connect, {RESET_QUERY}"));
}

#[test]
fn an_answer_that_never_ends_is_given_up() {
    let mut bench = Bench::new();
    bench.hear(2, &[RESPONSE]);
    while bench.wait(50).is_empty() {
        bench.hear(2, &[ASPA_2]);
    }
    assert_eq!(bench.now, Time::ZERO + Duration::from_secs(900));
}

#[test]
fn intervals_are_kept_within_their_ranges() {
    for (intervals, expected) in [
        ("00000000 00000000 00000000", "refresh 1s, retry 1s, expire 600s"),
        ("ffffffff ffffffff ffffffff", "refresh 86400s, retry 7200s, expire 172800s"),
        ("00000e10 00000258 00000258", "refresh 300s, retry 300s, expire 600s"),
    ] {
        let mut bench = Bench::new();
        bench.hear(2, &[RESPONSE, &format!("07 0007 00000018 00000001 {intervals}")]);
        assert_eq!(bench.client.status().intervals.to_string(), expected);
    }
}

#[test]
fn a_cache_cannot_exceed_a_limit_at_once_or_by_steps() {
    let mut config = ClientConfig::default();
    (config.max_vrps, config.max_aspas, config.max_providers) = (1, 1, 2);
    let other_customer = "0b 01 00 00000010 00000009 00000002";
    let three_providers = "0b 01 00 00000018 00000001 00000002 00000003 00000004";
    for pair in [[ADD_1, ADD_2], [ASPA_2, other_customer], [ASPA_2, three_providers]] {
        assert_eq!(Bench::with(config).hear(2, &[RESPONSE, pair[0], pair[1]]), "error 1");
        let mut bench = Bench::with(config);
        bench.hear(2, &[RESPONSE, pair[0], END]);
        bench.hear(2, &[NOTIFY]);
        assert_eq!(bench.hear(2, &[RESPONSE, pair[1], END]), "error 1, flush");
    }
}
