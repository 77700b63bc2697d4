//! The work, done with bgpkit-parser, which decodes everything as it parses.

use bgpkit_parser::models::{AsnLength, AttributeValue, BgpMessage};
use bgpkit_parser::parser::bgp::parse_bgp_message;

use crate::{Message, Seen, count};

pub(crate) fn run<const READ: bool>(messages: &[Message]) -> Seen {
    let mut seen = Seen::default();
    for message in messages {
        let width = if message.four_octet_as { AsnLength::Bits32 } else { AsnLength::Bits16 };
        let parsed = parse_bgp_message(&mut message.bytes.clone(), false, &width);
        let Ok(BgpMessage::Update(update)) = parsed else { panic!("{parsed:?}") };
        let classic = update.withdrawn_prefixes.iter().chain(&update.announced_prefixes);
        classic.for_each(|one| count(&mut seen.prefixes, one));
        for attribute in &update.attributes {
            count(&mut seen.attributes, attribute);
            match attribute {
                AttributeValue::MpReachNlri(nlri) | AttributeValue::MpUnreachNlri(nlri) => {
                    nlri.prefixes.iter().for_each(|one| count(&mut seen.prefixes, one));
                }
                AttributeValue::AsPath(path) if READ => {
                    path.iter_segments().flatten().for_each(|one| count(&mut seen.asns, one));
                }
                AttributeValue::Communities(all) if READ => {
                    all.iter().for_each(|one| count(&mut seen.communities, one));
                }
                _ => {}
            }
        }
    }
    seen
}
