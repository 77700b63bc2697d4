//! Files of RPKI records. Each record that is read survives its text form, and an error is harmless.
//!
//! An input is the file, so real ones serve as seeds.

use bgp_cli::fuzzing;

use super::oracle;

pub(crate) fn run(input: &[u8]) -> bool {
    // The decompressor is not ours, and a few octets of its input can mean a gigabyte.
    if input.starts_with(&[0x1f, 0x8b]) {
        return false;
    }
    let Ok(records) = fuzzing::records(input).inspect_err(|error| oracle::harmless(error)) else {
        return false;
    };
    assert!(records.vrps.iter().all(|vrp| vrp.to_string().parse() == Ok(*vrp)));
    assert!(records.aspas.iter().all(|aspa| aspa.to_string().parse().as_ref() == Ok(aspa)));
    true
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let files = [
        r#"{"roas": [{"asn": 1, "prefix": "10.0.0.0/8", "maxLength": 9, "expires": 1}],
            "aspas": [{"customer": "AS1", "providers": ["AS2", 3]}],
            "provider_authorizations": {"ipv4": [{"customer_asid": 1, "providers": [0]}]}}"#,
        "URI,ASN,IP Prefix,Max Length,Expires\r\n\"a,b\",AS1,2001:db8::/32,48,1\r\n",
        "AS1,10.0.0.0/8,9,test\n",
        "# dn42\nroa 10.0.0.0/8 max 9 as 1;\n",
        "protocol static { /* one */ roa6 { table R; }; route ::/0 as 0; route aspa 1 providers 2, 3; }",
    ];
    files.map(|text| text.as_bytes().to_vec()).into()
}
