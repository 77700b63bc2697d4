//! Decodes an UPDATE, and builds the one that AS 65000 would pass on.
//!
//! Run it with `cargo run -p bgp-wire --example update`.

use std::error::Error;

use bgp_wire::{
    Announced, Announcement, Asn, DecodeContext, EncodeContext, Frame, MAX_LEN, RouteChange, Update,
};
use bytes::BytesMut;

#[rustfmt::skip]
const RECEIVED: &[u8] = &[
    255, 255, 255, 255, 255, 255, 255, 255, 255, 255, 255, 255, 255, 255, 255, 255, 0, 51, 2,
    0, 0, 0, 20,                      // nothing withdrawn; 20 octets of attributes
    0x40, 1, 1, 0,                    // ORIGIN
    0x40, 2, 6, 2, 1, 0, 0, 253, 233, // AS_PATH
    0x40, 3, 4, 192, 0, 2, 1,         // NEXT_HOP
    24, 203, 0, 113,                  // two prefixes
    24, 198, 51, 100,
];

fn main() -> Result<(), Box<dyn Error>> {
    let frame = Frame::split(RECEIVED, MAX_LEN)?.ok_or("the message is not complete")?;
    let update = Update::parse(frame.body, &DecodeContext::default())?;
    for fault in update.faults() {
        println!("{}: {fault}", fault.verdict());
    }
    let mut out = BytesMut::new();
    for change in update.changes() {
        match change {
            RouteChange::WithdrawFamily(family) => println!("lost every route of {family}"),
            RouteChange::Withdraw(routes) => {
                routes.nlri().for_each(|(_, nlri)| println!("lost {nlri}"));
            }
            RouteChange::Announce(announced) => pass_on(announced, &mut out)?,
        }
    }
    println!("{out:x}");
    Ok(())
}

fn pass_on(announced: Announced<'_>, out: &mut BytesMut) -> Result<(), Box<dyn Error>> {
    let (routes, mut attributes) = (announced.routes(), announced.attributes());
    println!("received {attributes}");
    attributes.prepend_as(Asn(65000), 1);
    attributes.set_communities(["65000:100".parse()?]);

    let (next_hop, context) = ("192.0.2.2".parse()?, EncodeContext::default());
    let mut announcement = Announcement::default();
    announcement.prepare(routes.family(), &next_hop, attributes.view(), &context)?;
    let mut writer = announcement.begin(out);
    for (path_id, nlri) in routes.nlri() {
        if !writer.push(path_id, &nlri) {
            // The message is full, so the route goes in the next.
            writer.finish();
            writer = announcement.begin(out);
            writer.push(path_id, &nlri).then_some(()).ok_or("the route fits in no message")?;
        }
        println!("passing on {nlri} with {attributes}");
    }
    writer.finish();
    Ok(())
}
