//! The work, done with routecore, through its borrowed views.

use routecore::bgp::message::{SessionConfig, UpdateMessage};

use crate::{Message, Seen, count};

pub(crate) fn run<const READ: bool>(messages: &[Message]) -> Seen {
    let configs = [SessionConfig::legacy(), SessionConfig::modern()];
    let mut seen = Seen::default();
    for message in messages {
        let config = &configs[usize::from(message.four_octet_as)];
        let update = UpdateMessage::from_octets(&message.bytes[..], config).unwrap();
        update.path_attributes().unwrap().for_each(|one| count(&mut seen.attributes, one.unwrap()));
        update.withdrawals().unwrap().for_each(|one| count(&mut seen.prefixes, one.unwrap()));
        update.announcements().unwrap().for_each(|one| count(&mut seen.prefixes, one.unwrap()));
        if READ {
            for segment in update.aspath().unwrap().iter().flat_map(|path| path.segments()) {
                segment.asns().for_each(|one| count(&mut seen.asns, one));
            }
            let communities = update.communities().unwrap().into_iter().flatten();
            communities.for_each(|one| count(&mut seen.communities, one));
        }
    }
    seen
}
