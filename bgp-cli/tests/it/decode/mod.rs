//! `bgp decode`, on inputs that are built here from the formats' definitions.

mod archives;
mod captures;
mod hex;
mod messages;
mod rtr;

use std::io::{Seek, Write};
use std::process::Command;

use serde_json::Value;

/// ORIGIN IGP, the AS_PATH 65001 with four-octet numbers, and NEXT_HOP 192.0.2.1.
const ATTRIBUTES: &str = "40010100 400206 0201 0000fde9 400304 c0000201";

#[derive(Debug)]
struct Decoded {
    code: Option<i32>,
    out: String,
    err: String,
}

impl Decoded {
    /// For each line of JSON, what `pointers` find in it, with spaces between.
    #[track_caller]
    fn fields(&self, pointers: &str) -> Vec<String> {
        let row = |line| {
            let object: Value = serde_json::from_str(line).unwrap();
            let found = pointers.split(' ').filter_map(|pointer| object.pointer(pointer));
            found.map(|value| value.to_string().replace('"', "")).collect::<Vec<_>>().join(" ")
        };
        self.out.lines().map(row).collect()
    }

    #[track_caller]
    fn assert_ends(&self, code: i32, complaint: &str) {
        assert!(self.code == Some(code) && self.err.contains(complaint), "{self:?}");
        assert_eq!(self.err.is_empty(), complaint.is_empty(), "{self:?}");
    }
}

/// Runs `bgp decode` with `input` as its standard input.
fn decode(args: &str, input: &[u8]) -> Decoded {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(input).and_then(|()| file.rewind()).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_bgp"));
    let ended = command.arg("decode").args(args.split_whitespace()).stdin(file).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Decoded { code: ended.status.code(), out: text(ended.stdout), err: text(ended.stderr) }
}

fn bytes(hex: &str) -> Vec<u8> {
    let digits: Vec<_> = hex.chars().filter_map(|c| c.to_digit(16)).collect();
    digits.chunks(2).map(|pair| (pair[0] * 16 + pair[1]) as u8).collect()
}

fn message(kind: u8, body: &str) -> String {
    format!("{} {:04x} {kind:02x} {body} ", "ff".repeat(16), 19 + bytes(body).len())
}

fn keepalive() -> String {
    message(4, "")
}

fn open(capabilities: &str) -> String {
    let len = bytes(capabilities).len();
    message(1, &format!("04 fde9 005a 0a000001 {:02x} 02 {len:02x} {capabilities}", len + 2))
}

fn update(withdrawn: &str, attributes: &str, nlri: &str) -> String {
    let [first, second] = [withdrawn, attributes].map(|field| bytes(field).len());
    message(2, &format!("{first:04x} {withdrawn} {second:04x} {attributes} {nlri}"))
}

fn announcement() -> String {
    update("", ATTRIBUTES, "18cb0071")
}

/// An MRT record at second 1000.
fn record(kind: u16, subtype: u16, body: &str) -> String {
    format!("000003e8 {kind:04x} {subtype:04x} {:08x} {body} ", bytes(body).len())
}

/// A BGP4MP record with four-octet AS numbers, of the peer 192.0.2.`peer` in AS 65000 + `peer`.
fn logged(subtype: u16, peer: u8, rest: &str) -> String {
    let asn = 65000 + u32::from(peer);
    record(16, subtype, &format!("{asn:08x} 0000fde8 0000 0001 c00002{peer:02x} c00002fe {rest}"))
}
