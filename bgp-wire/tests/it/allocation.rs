//! Reading and writing sound UPDATEs does not touch the heap once the buffers have grown.

use std::hint::black_box;

use bgp_wire::*;
use bytes::BytesMut;

use crate::nlri::example;
use crate::support::*;

#[test]
fn reflecting_an_update_allocates_nothing() {
    let mut sent = base();
    sent.prepend_as(Asn(4_200_000_000), 1);
    sent.set_large_communities((0..30).rev().map(|n| LargeCommunity::new(1, 2, n)));
    for (&family, four_octet_as) in Family::KNOWN.iter().flat_map(|one| [(one, true), (one, false)])
    {
        let mut sending = EncodeContext::default();
        sending.four_octet_as = four_octet_as;
        let reading = context(|context| context.four_octet_as = four_octet_as);
        let routes = vec![(0, example(family).1); 5];
        let message = encode(family, usual_next_hop(family).1, &sent, &routes, &sending);

        let (mut attributes, mut announcement) =
            (AttributesBuf::default(), Announcement::default());
        let mut out = BytesMut::new();
        let mut reflect = || {
            let update = Update::parse(black_box(&message), &reading).unwrap();
            update.attributes_into(&mut attributes);
            attributes.prepend_cluster_id([10, 0, 0, 1].into());
            let section = update.announced().next().unwrap();
            let next_hop = section.next_hop().unwrap();
            announcement.prepare(family, &next_hop, attributes.view(), &sending).unwrap();
            out.clear();
            let mut writer = announcement.begin(&mut out);
            assert_eq!(section.nlri().filter(|(id, nlri)| writer.push(*id, nlri)).count(), 5);
        };
        assert_ne!(
            allocation_counter::measure(&mut reflect).count_total,
            0,
            "the buffers grow once"
        );
        assert_eq!(allocation_counter::measure(&mut reflect).count_total, 0, "{family}");
    }
}
