//! The event loop under strain from its sockets.

use std::io::Write;

use nix::sys::signal::Signal;

use crate::lab::{Lab, client, two_clients};
use crate::script::{NOTIFICATION, PREFIX, Script};

#[test]
fn notification_arrives_though_the_peer_is_still_sending() {
    let lab = Lab::new();
    let _speaker = lab.start(&two_clients());
    let [mut two, mut three] = [2, 3].map(|host| Script::establish(&lab, host));
    // A close with this unread would reset the connection.
    two.stream.write_all(&vec![0; 1 << 20]).unwrap();
    assert_eq!(two.expect(NOTIFICATION), [1, 1]);
    assert_eq!(two.read(), None);
    three.announce(PREFIX, &[]);
    lab.await_count("", 1);
}

#[test]
fn last_words_are_read_though_the_peer_has_gone() {
    let lab = Lab::new();
    let speaker = lab.start(&client(2, ""));
    let mut peer = Script::establish(&lab, 2);
    speaker.signal(Signal::SIGSTOP);
    peer.send(NOTIFICATION, b"\x06\x02\x04gone");
    drop(peer);
    speaker.signal(Signal::SIGCONT);
    lab.await_log("gone");
}

#[test]
fn peer_that_reads_nothing_is_still_read_and_gets_everything_later() {
    const ROUTES: u32 = 4000;
    let lab = Lab::new();
    let _speaker = lab.start(&two_clients());
    let [mut two, mut three] = [2, 3].map(|host| Script::establish(&lab, host));
    // Some 12 MB, which no socket buffer holds: each route has a large attribute of its own.
    for number in 0..ROUTES {
        let attribute = [&[0xd0, 200, 0x0b, 0xb8][..], &number.to_be_bytes().repeat(750)].concat();
        two.announce(&[24, 10, (number >> 8) as u8, number as u8], &attribute);
    }
    lab.await_count("", ROUTES as usize);
    three.announce(PREFIX, &[]);
    assert_eq!(two.next_update()[2], PREFIX);
    assert!(lab.json("show peers NET.3")[0]["families"][0]["sent"].as_u64() < Some(ROUTES.into()));
    let received: std::collections::BTreeSet<_> =
        (0..ROUTES).map(|_| three.next_update()[2].clone()).collect();
    assert_eq!(received.len(), ROUTES as usize);
}

#[test]
fn out_of_descriptors_the_session_goes_on_and_accepting_resumes() {
    let lab = Lab::new();
    lab.configure(&(2..80).map(|host| client(host, "")).collect::<String>());
    let _speaker = lab.launch(&mut lab.limited("-n 40", "run bgp.toml"));
    let [mut two, mut three] = [2, 3].map(|host| Script::establish(&lab, host));
    let idle: Vec<_> = (5..80).map(|host| Script::dial(&lab, host)).collect();
    lab.await_log("cannot accept connections for now");
    two.announce(PREFIX, &[]);
    assert_eq!(three.next_update()[2], PREFIX);
    drop(idle);
    assert_eq!(Script::establish(&lab, 4).next_update()[2], PREFIX);
}
