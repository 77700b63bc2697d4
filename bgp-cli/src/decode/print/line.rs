//! Numbers and addresses as `bgpdump` spells them, appended without the cost of `fmt`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

#[derive(Default)]
pub(super) struct Line(pub(super) Vec<u8>);

impl Line {
    pub(super) fn restart(&mut self) -> &mut Self {
        self.0.clear();
        self
    }

    #[inline]
    pub(super) fn text(&mut self, text: &str) -> &mut Self {
        self.0.extend_from_slice(text.as_bytes());
        self
    }

    #[inline]
    pub(super) fn number(&mut self, number: impl itoa::Integer) -> &mut Self {
        self.text(itoa::Buffer::new().format(number))
    }

    #[inline]
    pub(super) fn address(&mut self, address: impl Into<IpAddr>) -> &mut Self {
        match address.into() {
            IpAddr::V4(address) => self.ipv4(address),
            IpAddr::V6(address) => self.ipv6(address),
        }
    }

    /// Each of `items`, with `separator` between them.
    #[inline]
    pub(super) fn list<T>(
        &mut self,
        items: impl Iterator<Item = T>,
        separator: &str,
        mut write: impl FnMut(&mut Self, T) -> &mut Self,
    ) -> &mut Self {
        for (position, item) in items.enumerate() {
            if position > 0 {
                self.text(separator);
            }
            write(self, item);
        }
        self
    }

    fn ipv4(&mut self, address: Ipv4Addr) -> &mut Self {
        self.list(address.octets().into_iter(), ".", Self::number)
    }

    /// Unlike RFC 5952, this shortens a single zero group too, and has the IPv4-compatible form.
    fn ipv6(&mut self, address: Ipv6Addr) -> &mut Self {
        if let Some(ipv4) = address.to_ipv4().filter(|_| address.to_bits() > 1) {
            let prefix = if address.to_ipv4_mapped().is_some() { "::ffff:" } else { "::" };
            return self.text(prefix).ipv4(ipv4);
        }
        let groups = address.segments();
        let zeros_at =
            |start: usize| groups[start..].iter().take_while(|&&group| group == 0).count();
        let (start, len) =
            (0..8).rev().map(|at| (at, zeros_at(at))).max_by_key(|run| run.1).unwrap_or_default();
        if len == 0 {
            return self.groups(&groups);
        }
        self.groups(&groups[..start]).text("::").groups(&groups[start + len..])
    }

    fn groups(&mut self, groups: &[u16]) -> &mut Self {
        self.list(groups.iter(), ":", |line, &group| {
            let digits = (group | 1).ilog2() / 4 + 1;
            let nibbles = (0..digits).rev().map(|position| group >> (4 * position) & 0xf);
            line.0.extend(nibbles.map(|nibble| b"0123456789abcdef"[usize::from(nibble)]));
            line
        })
    }
}
