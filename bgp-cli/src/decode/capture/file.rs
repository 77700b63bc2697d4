//! The pcap and pcapng file formats.

use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use pcap_parser::{Block, EnhancedPacketBlock, InterfaceDescriptionBlock, PcapHeader};

use crate::mrt::Input;

const PCAPNG: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];
const PCAPNG_BIG_ENDIAN: [u8; 4] = [0x1a, 0x2b, 0x3c, 0x4d];
const PCAP_HEADER_LEN: usize = 24;
/// The limit of Wireshark and libpcap too. A greater length means that the framing is lost.
const MAX_BLOCK_LEN: usize = 16 << 20;
const MAX_INTERFACES: usize = 65536;

pub(super) struct Packet<'a> {
    pub(super) link_type: u16,
    pub(super) time: Option<Duration>,
    pub(super) data: &'a [u8],
}

/// What the blocks so far said about those to come.
#[derive(Default)]
pub(super) enum Packets {
    #[default]
    Start,
    Pcap(PcapHeader),
    Pcapng {
        is_big_endian: bool,
        interfaces: Vec<Interface>,
    },
}

pub(super) struct Interface {
    link_type: u16,
    ticks_per_second: Option<u64>,
    epoch: i64,
}

pub(in crate::decode) fn is_capture(start: &[u8]) -> bool {
    let is_pcap = |magic| matches!(magic, 0xa1b2_c3d4 | 0xa1b2_3c4d | 0xa1b2_cd34);
    start.first_chunk().is_some_and(|&magic| {
        magic == PCAPNG || is_pcap(u32::from_be_bytes(magic)) || is_pcap(u32::from_le_bytes(magic))
    })
}

impl Packets {
    /// Takes the next block, which may be no packet. `None` is a clean end.
    pub(super) fn next<'a>(&mut self, input: &'a mut Input) -> Result<Option<Option<Packet<'a>>>> {
        let len = self.block_len(input.peek(12));
        if len > MAX_BLOCK_LEN {
            let place = input.place();
            bail!(
                "{place}: a packet of {len} bytes is over the limit of 16 MiB; the file is damaged"
            );
        }
        let offset = input.offset();
        if input.peek(len).len() < len {
            return input.end("packet").map(|()| None);
        }
        let packet = input.take(len).and_then(|block| self.parse(block));
        packet.map(Some).ok_or_else(|| anyhow!("offset {offset}: the capture is damaged here"))
    }

    fn block_len(&self, start: &[u8]) -> usize {
        let Some(&[kind, second, third]) = start.as_chunks::<4>().0.first_chunk() else {
            return 12;
        };
        let number = |word, is_big_endian| {
            (if is_big_endian { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) })
                as usize
        };
        match self {
            Self::Pcap(header) => {
                let header_len = if header.is_modified_format() { 24 } else { 16 };
                number(third, header.is_bigendian()).saturating_add(header_len)
            }
            _ if kind == PCAPNG => number(second, third == PCAPNG_BIG_ENDIAN),
            Self::Pcapng { is_big_endian, .. } => number(second, *is_big_endian),
            Self::Start => PCAP_HEADER_LEN,
        }
    }

    /// `None` if the block is malformed.
    fn parse<'a>(&mut self, block: &'a [u8]) -> Option<Option<Packet<'a>>> {
        match self {
            Self::Pcap(header) => return parse_pcap(header, block).map(Some),
            _ if block.starts_with(&PCAPNG) => {
                let is_big_endian = block.get(8..12)? == PCAPNG_BIG_ENDIAN;
                *self = Self::Pcapng { is_big_endian, interfaces: Vec::new() };
            }
            Self::Pcapng { is_big_endian, interfaces } => {
                let parse = match is_big_endian {
                    true => pcap_parser::parse_block_be,
                    false => pcap_parser::parse_block_le,
                };
                match parse(block).ok()?.1 {
                    Block::InterfaceDescription(new) if interfaces.len() < MAX_INTERFACES => {
                        interfaces.push(Interface::new(&new));
                    }
                    Block::EnhancedPacket(packet) => {
                        return interfaces.get(packet.if_id as usize)?.packet(&packet).map(Some);
                    }
                    Block::SimplePacket(packet) => {
                        let data =
                            packet.data.get(..packet.origlen as usize).unwrap_or(packet.data);
                        let link_type = interfaces.first()?.link_type;
                        return Some(Some(Packet { link_type, time: None, data }));
                    }
                    _ => {}
                }
            }
            Self::Start => *self = Self::Pcap(pcap_parser::parse_pcap_header(block).ok()?.1),
        }
        Some(None)
    }
}

fn parse_pcap<'a>(header: &PcapHeader, block: &'a [u8]) -> Option<Packet<'a>> {
    let parse = match header {
        _ if header.is_modified_format() => pcap_parser::parse_pcap_frame_modified,
        _ if header.is_bigendian() => pcap_parser::parse_pcap_frame_be,
        _ => pcap_parser::parse_pcap_frame,
    };
    let (_, packet) = parse(block).ok()?;
    let nanos_per_tick = if header.is_nanosecond_precision() { 1 } else { 1000 };
    let fraction = Duration::from_nanos(u64::from(packet.ts_usec) * nanos_per_tick);
    let time = Some(Duration::from_secs(packet.ts_sec.into()) + fraction);
    // The upper half of the field tells of checksums at the end of a frame.
    Some(Packet { link_type: header.network.0 as u16, time, data: packet.data })
}

impl Interface {
    fn new(block: &InterfaceDescriptionBlock<'_>) -> Self {
        let (base, exponent) = match block.if_tsresol {
            decimal @ ..0x80 => (10_u64, decimal),
            binary => (2, binary - 0x80),
        };
        let ticks_per_second = base.checked_pow(exponent.into());
        Self { link_type: block.linktype.0 as u16, ticks_per_second, epoch: block.if_tsoffset }
    }

    fn packet<'a>(&self, block: &EnhancedPacketBlock<'a>) -> Option<Packet<'a>> {
        let ticks = u64::from(block.ts_high) << 32 | u64::from(block.ts_low);
        let time = self.ticks_per_second.and_then(|rate| {
            let nanos = u128::from(ticks % rate) * 1_000_000_000 / u128::from(rate);
            Some(Duration::new((ticks / rate).checked_add_signed(self.epoch)?, nanos as u32))
        });
        Some(Packet {
            link_type: self.link_type,
            time,
            data: block.data.get(..block.caplen as usize)?,
        })
    }
}
