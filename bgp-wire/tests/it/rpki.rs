//! The records of the RPKI, and their text forms.

use bgp_wire::{Asn, Aspa, Vrp};

#[test]
fn a_payload_prints_as_it_parses() {
    for text in ["198.51.100.0/22-24 AS64500", "2001:db8::/32 AS0", "0.0.0.0/0-32 AS4294967295"] {
        assert_eq!(text.parse::<Vrp>().unwrap().to_string(), text);
    }
    assert_eq!(" 10.0.0.0/8-8  1".parse::<Vrp>().unwrap().to_string(), "10.0.0.0/8 AS1");
}

#[test]
fn a_maximum_length_lies_between_the_prefix_and_an_address() {
    for text in ["10.0.0.0/8-7 AS1", "10.0.0.0/8-33 AS1", "10.0.0.0/8- AS1"] {
        let error = text.parse::<Vrp>().unwrap_err().to_string();
        assert!(error.ends_with("must be a number from 8 to 32"), "{error}");
    }
    let vrp = Vrp::new("10.1.2.3/8".parse().unwrap(), 32, Asn(1)).unwrap();
    assert_eq!(vrp.to_string(), "10.0.0.0/8-32 AS1");
}

#[test]
fn providers_are_sorted_and_as_0_stands_alone() {
    let text = |providers: &[u32]| {
        Aspa::new(Asn(1), providers.iter().copied().map(Asn)).unwrap().to_string()
    };
    assert_eq!(text(&[3, 0, 2, 3]), "AS1 => AS2, AS3");
    assert_eq!(text(&[]), "AS1 => AS0");
    assert_eq!("1=>3,AS2".parse::<Aspa>().unwrap().to_string(), "AS1 => AS2, AS3");
    assert!(Aspa::new(Asn(1), (1..=16_380).map(Asn)).is_some());
    assert!(Aspa::new(Asn(1), (1..=16_381).map(Asn)).is_none());
}
