//! The work, done with bgp-wire.

use std::hint::black_box;

use bgp_wire::{AttributesBuf, DecodeContext, Frame, MAX_LEN, Update, attr_code};

use crate::{Message, Seen, count};

pub(crate) fn run<const READ: bool>(messages: &[Message], buffer: &mut AttributesBuf) -> Seen {
    let contexts = [context(false), context(true)];
    let mut seen = Seen::default();
    for message in messages {
        let frame = Frame::split(&message.bytes, MAX_LEN).unwrap().unwrap();
        let update = Update::parse(frame.body, &contexts[usize::from(message.four_octet_as)]);
        let update = update.as_ref().unwrap();
        update.raw_attributes().for_each(|one| count(&mut seen.attributes, one));
        for section in update.withdrawn().chain(update.announced()) {
            section.nlri().for_each(|one| count(&mut seen.prefixes, one));
        }
        if READ {
            update.attributes_into(buffer);
            let attributes = black_box(buffer.view());
            attributes.as_path().asns().for_each(|one| count(&mut seen.asns, one));
            attributes.communities().for_each(|one| count(&mut seen.communities, one));
        }
    }
    seen
}

pub(crate) fn is_plain(body: &[u8], four_octet_as: bool) -> bool {
    Update::parse(body, &context(four_octet_as)).is_ok_and(|update| {
        update.faults().is_empty()
            && update.raw_attributes().all(|one| one.code != attr_code::AS4_PATH)
    })
}

fn context(four_octet_as: bool) -> DecodeContext {
    let mut context = DecodeContext::default();
    context.four_octet_as = four_octet_as;
    context
}
