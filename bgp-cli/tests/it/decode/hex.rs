//! Hex as people paste it.

use super::*;

/// Each row of 16 octets as `row` prints it from its offset and its octets in hex.
fn rows(hex: &str, row: impl Fn(usize, Vec<String>) -> String) -> String {
    let octets: Vec<_> = bytes(hex).iter().map(|octet| format!("{octet:02x}")).collect();
    octets.chunks(16).enumerate().map(|(at, octets)| row(16 * at, octets.to_vec()) + "\n").collect()
}

fn wireshark(hex: &str) -> String {
    rows(hex, |at, row| format!("{at:04x}   {:47}   ....", row.join(" ")))
}

#[track_caller]
fn assert_announces(text: &str, complaint: &str) {
    let decoded = decode("--json", text.as_bytes());
    let routes = decoded.fields("/announced/0/prefix /verdict");
    assert_eq!(routes, ["203.0.113.0/24 accept"], "{text}");
    decoded.assert_ends(0, complaint);
}

#[test]
fn hex_is_read_however_it_was_pasted() {
    let octets: Vec<_> =
        bytes(&announcement()).iter().map(|octet| format!("{octet:02x}")).collect();
    let dump = |row: fn(usize, &[String]) -> String| {
        octets.chunks(16).enumerate().map(|(at, octets)| row(at * 16, octets)).collect::<String>()
    };
    fn pairs(octets: &[String]) -> String {
        octets.chunks(2).map(<[String]>::concat).collect::<Vec<_>>().join(" ")
    }
    fn halves(octets: &[String]) -> String {
        octets.chunks(8).map(|half| half.join(" ")).collect::<Vec<_>>().join("  ")
    }
    let plain = octets.concat();
    let short_literals =
        bytes(&plain).iter().map(|octet| format!("{octet:#x}")).collect::<Vec<_>>();
    let utf16 = format!("\u{feff}{plain}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let texts = [
        format!("0x{plain}"),
        format!("\u{feff}# a comment\r\n{}\r\n", pairs(&octets).to_uppercase()),
        format!("{}\n{}", &plain[..41], &plain[41..]),
        octets.join(":"),
        octets[16..].join(" "),
        format!("[{}]", short_literals.join(", ")),
        format!("b'\\x{}'", octets.join("\\x")),
        // The column of text looks like hex itself. These are xxd, tcpdump -X, hexdump -C,
        // Wireshark and od.
        dump(|at, row| format!("{at:08x}: {:39}  cafe\n", pairs(row))),
        dump(|at, row| format!("\t{:#06x}:  {:39}  abcd\n", at + 0x30, pairs(row))),
        dump(|at, row| format!("{at:08x}  {:48}  |ab cd|\n", halves(row))) + "0000002f\n",
        dump(|at, row| format!("{at:04x}   {:47}   ab cd\n", row.join(" "))),
        dump(|at, row| format!("{at:06x} {}\n", row.join(" "))),
    ];
    for text in texts.map(String::into_bytes).into_iter().chain([utf16]) {
        let decoded = decode("--json", &text);
        let routes = decoded.fields("/announced/0/prefix /verdict");
        assert_eq!(routes, ["203.0.113.0/24 accept"], "{}", String::from_utf8_lossy(&text));
        decoded.assert_ends(0, "");
    }
    assert_eq!(decode(&format!("--json {}", keepalive()), b"").fields("/type"), ["keepalive"]);
}

#[test]
fn a_star_in_a_dump_repeats_the_row() {
    let dump = format!(
        "00000000  {0}\n00000010  00 45 03 06 00 00 00 00  00 00 00 00 00 00 00 00\n\
         00000020  {1}\n*\n00000040  00 00 00 00 00\n",
        "ff ".repeat(16),
        "00 ".repeat(16)
    );
    assert_eq!(decode("--json", dump.as_bytes()).fields("/data"), ["00".repeat(48)]);
}

#[test]
fn a_star_in_od_counts_in_its_own_radix() {
    let input = message(3, &format!("0600 {} 0102", "00".repeat(60)));
    let offsets: [fn(usize) -> String; 2] = [|at| format!("{at:07o}"), |at| format!("{at:07}")];
    for offset in offsets {
        let dump = rows(&input, |at, row| match at {
            48 => "*".to_owned(),
            _ => format!("{} {}", offset(at), row.join(" ")),
        });
        let decoded = decode("--json", (dump + &offset(83)).as_bytes());
        assert_eq!(decoded.fields("/data"), ["00".repeat(60) + "0102"]);
    }
}

#[test]
fn the_padding_of_a_dump_in_words_is_no_part_of_the_input() {
    for gap in [" ", "    "] {
        let dump = rows(&(keepalive() + "00"), |at, row| {
            let words = row.chunks(2).map(|pair| format!("{gap}{}{}", pair[1], pair[0]));
            format!("{at:07x}{}", words.collect::<String>())
        });
        let decoded = decode("--json", (dump + "0000013\n").as_bytes());
        assert_eq!(decoded.fields("/type"), ["keepalive"]);
        decoded.assert_ends(0, "");
    }
}

#[test]
fn plain_hex_after_an_empty_line_keeps_its_first_word() {
    let body = format!("0000 0014 {ATTRIBUTES} 18cb0071");
    assert_announces(&format!("{}\n\n002f 02\n\n{body}\n", "ffff ".repeat(8)), "");
}

#[test]
fn of_dumped_packets_only_the_payload_is_read() {
    let packet = |payload: &str| {
        let len = 40 + bytes(payload).len();
        let tcp = "00b3c000 00000001 00000001 5018ffff 00000000";
        format!("45c0{len:04x} 00004000 01060000 c0000201 c0000202 {tcp} {payload}")
    };
    let whole = announcement().replace(' ', "");
    let halves = [&whole[..86], &whole[86..]].map(packet);
    // Raw IP, Ethernet as on a loopback interface, and Linux cooked.
    for link in ["", "000000000000 000000000000 0800", "0000 0001 0006 0000000000000000 0800"] {
        let dumps = halves.clone().map(|packet| wireshark(&format!("{link} {packet}")));
        assert_announces(&dumps.concat(), "");
        assert_announces(&dumps.join("\n"), "");
    }
    let summary =
        "12:00:00.000001 IP 192.0.2.1.179 > 192.0.2.2.49152: Flags [P.], length 43: BGP\n";
    let tcpdump = |packet: String| {
        summary.to_owned() + &rows(&packet, |at, row| format!("\t{at:#06x}:  {}", row.concat()))
    };
    assert_announces(
        &halves.map(tcpdump).concat(),
        "skipped 2 line(s) of text; the first is line 1",
    );
}

#[test]
fn text_around_the_hex_is_passed_over() {
    let input = announcement();
    let literals = rows(&input, |_, row| format!("0x{}, /* .... */", row.join(", 0x")));
    assert_announces(&format!("unsigned char update[] = {{\n{literals}}};\n"), "skipped 1 line");
    assert_announces(&format!("Dec  1 00:00:00 %BGP-4-MSGDUMP: from 192.0.2.1\n{input}"), "line 1");
    assert_announces(&format!("%BGP-3-NOTIFICATION: sent 3/1 (update) 0 bytes {input}"), "");
    let logged = |at, row: Vec<_>| format!("Jan  1 00:00:00.{at:06} BGP RECV {}", row.join(" "));
    assert_announces(&rows(&input, logged), "");
    assert_announces(&rows(&input, |_, row| format!("\"\\x{}\" \\", row.join("\\x"))), "");
    assert_announces(&wireshark(&input).replace(' ', "\u{a0}"), "");
    decode("", format!("{input} and more").as_bytes()).assert_ends(1, "\"more\" is not hex");
}

#[test]
fn prompts_and_times_are_text() {
    let (input, dump) = (announcement(), wireshark(&announcement()));
    assert_announces(&format!("R1#debug ip bgp updates\n{input}\nR1#\n"), "skipped 2 line(s)");
    assert_announces(&format!("$ cat a\n{dump}$ \n"), "skipped 2 line(s)");
    for date in ["2026-02-20", "Dec 20", "Feb  2"] {
        let logged = |at, row: Vec<_>| format!("{date} 04:31:{at:02} {}", row.concat());
        assert_announces(&rows(&input, logged), "");
    }
}

#[test]
fn a_missing_or_mistyped_row_is_an_error_after_what_came_before() {
    let dump = wireshark(&[keepalive(), announcement(), keepalive()].concat());
    let third = dump.lines().nth(2).unwrap();
    for wrong in [dump.replace(&format!("{third}\n"), ""), dump.replace("2f 02", "2f 0g")] {
        let decoded = decode("--json", wrong.as_bytes());
        assert_eq!(decoded.fields("/type"), ["keepalive"]);
        decoded.assert_ends(1, "a row is missing or mistyped");
    }
}

#[test]
fn each_direction_of_a_followed_stream_has_its_own_offsets() {
    let turn = |indent: &str, start: usize, hex: String| {
        rows(&hex, |at, row| format!("{indent}{:08X}  {}", start + at, row.join(" ")))
    };
    let text =
        turn("", 0, announcement()) + &turn("    ", 0, keepalive()) + &turn("", 47, keepalive());
    let decoded = decode("--json", text.as_bytes());
    assert_eq!(decoded.fields("/type"), ["update", "keepalive", "keepalive"]);
    decoded.assert_ends(0, "");
}
