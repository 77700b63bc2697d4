//! The rules that several targets apply to whatever was accepted.

use std::fmt::{Debug, Display};
use std::str::FromStr;

use bgp_wire::{AsPathBuf, Attributes, Family, Nlri};

/// The value as text, which must be fit for a log line.
pub(super) fn one_line(value: impl Display) -> String {
    let text = value.to_string();
    assert!(!text.contains(char::is_control), "a control character is printed: {text:?}");
    text
}

/// Lines of text hold nothing that a terminal would obey.
pub(super) fn harmless(text: &str) {
    for line in text.split('\n') {
        one_line(line);
    }
}

/// A command printed harmless text, which is JSON Lines if that was asked for.
pub(super) fn printed(output: &[u8], is_json: bool) {
    let text = str::from_utf8(output).expect("the output is UTF-8");
    harmless(text);
    for line in text.lines().filter(|_| is_json) {
        let object = serde_json::from_str::<serde_json::Map<_, _>>(line);
        assert!(object.is_ok(), "{line} is no JSON object");
    }
}

/// The value's text gives the value again.
pub(super) fn reads_back<T: Display + FromStr<Err: Debug> + PartialEq + Debug>(value: T) {
    let text = one_line(&value);
    match text.parse::<T>() {
        Ok(again) => assert_eq!(again, value, "{text:?} reads as another value"),
        Err(error) => panic!("{text:?} does not read back: {error:?}"),
    }
}

/// A destination fits its family, and both it and its key read back.
pub(super) fn destination(family: Family, nlri: Nlri) {
    assert!(nlri.fits(family), "{nlri} does not fit {family}");
    assert_eq!(Nlri::parse(family, &one_line(&nlri)), Ok(nlri.clone()), "in {family}");
    let key = Nlri::parse(family, &one_line(nlri.key_text()));
    assert_eq!(key.map(|key| key.key()), Ok(nlri.key()), "in {family}");
}

/// The attributes are in canonical form, and each value in them reads back.
pub(super) fn attributes(all: Attributes<'_>) {
    assert_eq!(Attributes::new(all.as_bytes()), Ok(all), "{:02x?}", all.as_bytes());
    one_line(all);
    // Text does not show where one sequence ends and the next begins.
    let path = one_line(all.as_path());
    assert_eq!(path.parse::<AsPathBuf>().map(one_line), Ok(path));
    all.aggregator().into_iter().for_each(reads_back);
    all.communities().for_each(reads_back);
    all.large_communities().for_each(reads_back);
    all.extended_communities().for_each(reads_back);
    all.ipv6_extended_communities().for_each(reads_back);
    all.route_targets().for_each(reads_back);
}
