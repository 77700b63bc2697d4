//! One message in any session context. What is accepted prints harmlessly, its values read back
//! from their text, and it means the same after we have encoded it again.
//!
//! An input is an octet whose bits choose the context, the message's type, and its body. A
//! mutation seldom gets an UPDATE's nested lengths right, so type 0 is an UPDATE without them: the
//! withdrawn routes, the NLRI and each attribute's flags, code and value, parted by [`SEPARATOR`].

use bgp_wire::*;

use super::oracle;
use super::samples::{self, encoded};

const SEPARATOR: u8 = 0xfd;

const FOUR_OCTET_AS: u8 = 1;
const ADD_PATH: u8 = 1 << 1;
const MULTIPLE_LABELS: u8 = 1 << 2;
const INTERNAL: u8 = 1 << 3;
const EXTERNAL: u8 = 1 << 4;
const EXTENDED: u8 = 1 << 5;
const FEW_FAMILIES: u8 = 1 << 6;
const STRICT: u8 = 1 << 7;

pub(crate) fn run(input: &[u8]) -> bool {
    let [choice, kind, body @ ..] = input else { return false };
    if let Err(error) = Frame::split(body, MAX_LEN) {
        notification(&error.notification());
    }
    let max_len = if choice & EXTENDED == 0 { MAX_LEN } else { MAX_EXTENDED_LEN };
    let bytes = match kind {
        0 => samples::framed(MessageType::Update.code(), &with_lengths(body)),
        _ => samples::framed(*kind, body),
    };
    let Ok(Some(frame)) = Frame::split(&bytes, max_len) else { return false };
    match Message::parse(frame, &context(*choice)) {
        Ok(Message::Open(it)) => open(&it),
        Ok(Message::Update(it)) => update(&it, max_len),
        Ok(Message::Notification(it)) => notification(&it),
        Ok(Message::RouteRefresh(it)) => {
            oracle::one_line(&it);
            assert_eq!(RouteRefresh::parse(&encoded(|out| it.encode(out))[HEADER_LEN..]), Ok(it));
        }
        Ok(_) => {}
        Err(error) => {
            oracle::one_line(&error);
            notification(&error.notification());
            return false;
        }
    }
    true
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let in_context = |choice: u8| {
        let mut context = EncodeContext::default();
        (context.four_octet_as, context.add_path) =
            (choice & FOUR_OCTET_AS != 0, choice & ADD_PATH != 0);
        let messages = samples::messages(&context).into_iter();
        messages.flat_map(move |message| {
            let loose = without_lengths(&message, choice).map(|it| [vec![choice, 0], it].concat());
            loose.into_iter().chain([[&[choice], &message[HEADER_LEN - 1..]].concat()])
        })
    };
    [EXTERNAL, FOUR_OCTET_AS | ADD_PATH | MULTIPLE_LABELS | INTERNAL | EXTENDED]
        .into_iter()
        .flat_map(in_context)
        .collect()
}

fn with_lengths(body: &[u8]) -> Vec<u8> {
    let mut parts = body.split(|&octet| octet == SEPARATOR);
    let [withdrawn, nlri] = [parts.next(), parts.next()].map(Option::unwrap_or_default);
    let mut attributes = Vec::new();
    for part in parts {
        if let &[flags, code, ref value @ ..] = part {
            RawAttribute { flags, code, value }.encode(&mut attributes);
        }
    }
    let len = |field: &[u8]| (field.len() as u16).to_be_bytes();
    [&len(withdrawn), withdrawn, &len(&attributes), &attributes, nlri].concat()
}

/// The other form of a message, if it is an UPDATE that withdraws nothing in the classic field.
fn without_lengths(message: &[u8], choice: u8) -> Option<Vec<u8>> {
    let [2, 0, 0, high, low, ref rest @ ..] = message[HEADER_LEN - 1..] else { return None };
    let update = Update::parse(&message[HEADER_LEN..], &context(choice)).expect("a sample");
    let mut parts = vec![Vec::new(), rest[u16::from_be_bytes([high, low]).into()..].to_vec()];
    parts.extend(update.raw_attributes().map(|it| [&[it.flags, it.code], it.value].concat()));
    Some(parts.join(&SEPARATOR))
}

fn context(choice: u8) -> DecodeContext {
    let has = |bit| choice & bit != 0;
    let all_if = |bit| Family::KNOWN.iter().copied().filter(|_| has(bit)).collect();
    let mut context = DecodeContext::default();
    context.four_octet_as = has(FOUR_OCTET_AS);
    (context.add_path, context.multiple_labels) = (all_if(ADD_PATH), all_if(MULTIPLE_LABELS));
    context.external = has(INTERNAL | EXTERNAL).then_some(has(EXTERNAL));
    context.families =
        has(FEW_FAMILIES).then(|| Family::KNOWN.iter().copied().skip(1).step_by(2).collect());
    context.extended_next_hop = has(STRICT).then(FamilySet::new);
    context.allow_as_set = !has(STRICT);
    context
}

fn open(open: &Open) {
    oracle::one_line(open);
    oracle::reads_back(open.families());
    let bytes = encoded(|out| open.encode(out));
    assert_eq!(Open::parse(&bytes[HEADER_LEN..]).as_ref(), Ok(open));
}

fn notification(notification: &Notification) {
    oracle::one_line(notification);
    let bytes = encoded(|out| notification.encode(out));
    let frame = Frame::split(&bytes, MAX_EXTENDED_LEN).expect("a header").expect("a whole message");
    let again = Notification::parse(frame.body).expect("a body");
    // Data that would not fit in a message is cut.
    assert!(again == *notification || bytes.len() == MAX_LEN, "{notification} became {again}");
}

fn update(update: &Update<'_>, max_len: usize) {
    for fault in update.faults() {
        oracle::one_line(fault);
        notification(&fault.notification());
    }
    update.raw_attributes().for_each(|attribute| _ = oracle::one_line(attribute));
    let attributes = update.attributes();
    oracle::attributes(attributes.view());
    for section in update.withdrawn().chain(update.announced()) {
        section.nlri().for_each(|(_, nlri)| oracle::destination(section.family(), nlri));
    }
    for four_octet_as in [true, false] {
        let mut sending = EncodeContext::default();
        (sending.four_octet_as, sending.add_path, sending.max_len) = (four_octet_as, true, max_len);
        for section in update.withdrawn().chain(update.announced()) {
            withdraw_again(section, &sending);
        }
        for section in update.announced().filter(|_| !update.treat_as_withdraw()) {
            announce_again(section, attributes.view(), &sending);
        }
    }
}

fn withdraw_again(section: Section<'_>, sending: &EncodeContext) {
    let mut sent = Vec::new();
    let bytes = encoded(|out| {
        let mut writer = UpdateWriter::withdrawal(out, section.family(), sending);
        sent.extend(section.nlri().take_while(|(path_id, nlri)| writer.push(*path_id, nlri)));
    });
    assert_eq!(sent.is_empty(), section.nlri().next().is_none(), "a withdrawal always fits");
    let Some(again) = read_ours(&bytes, sending, 0) else { return };
    let key = |(path_id, nlri): (u32, Nlri)| (path_id, nlri.key());
    let read: Vec<_> = again.withdrawn().flat_map(|it| it.nlri()).map(key).collect();
    assert_eq!(read, sent.into_iter().map(key).collect::<Vec<_>>());
}

fn announce_again(section: Section<'_>, attributes: Attributes<'_>, sending: &EncodeContext) {
    let Some(next_hop) = section.next_hop().filter(|_| section.family().index().is_some()) else {
        return;
    };
    oracle::reads_back(next_hop);
    let (mut announcement, mut sent) = (Announcement::default(), Vec::new());
    let prepared = announcement.prepare(section.family(), &next_hop, attributes, sending);
    let bytes = encoded(|out| {
        let mut writer = announcement.begin(out);
        sent.extend(section.nlri().take_while(|(path_id, nlri)| writer.push(*path_id, nlri)));
    });
    assert!(prepared.is_ok() || bytes.is_empty());
    let Some(again) = read_ours(&bytes, sending, MULTIPLE_LABELS) else { return };
    let section = again.announced().next().expect("what was announced");
    assert_eq!(section.nlri().collect::<Vec<_>>(), sent);
    assert_eq!(section.next_hop(), Some(next_hop));
    let (mut read, mut sent) = (again.attributes(), attributes.to_owned());
    if !sending.four_octet_as {
        // RFC 6793 §4.2.3 rebuilds the path from two parts, which may move the ends of segments.
        let text = |all: &AttributesBuf| all.view().as_path().to_string();
        if !text(&sent).contains(['(', '[']) {
            assert_eq!(text(&read), text(&sent));
        }
        [&mut read, &mut sent].into_iter().for_each(|all| all.remove(attr_code::AS_PATH));
    }
    assert_eq!(read, sent);
}

/// Reads what we encoded, if that was anything. It must be one faultless UPDATE.
fn read_ours<'a>(bytes: &'a [u8], sending: &EncodeContext, labels: u8) -> Option<Update<'a>> {
    let frame = Frame::split(bytes, sending.max_len).expect("a header within the limit");
    assert_eq!(frame.map_or(0, |frame| frame.bytes.len()), bytes.len());
    let reading = context(ADD_PATH | labels | u8::from(sending.four_octet_as));
    let update = Update::parse(frame?.body, &reading).expect("our own UPDATE");
    assert_eq!(update.faults(), []);
    Some(update)
}
