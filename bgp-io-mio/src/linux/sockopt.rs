//! The socket options that no crate wraps. All the `unsafe` of the product is here.

#![allow(unsafe_code, reason = "socket2, nix and rustix have none of these options")]

use std::io;
use std::net::IpAddr;
use std::os::fd::AsRawFd;

use ipnet::IpNet;
use libc::{c_int, socklen_t};
use socket2::Socket;

/// Signs and checks the segments exchanged with `peers` (RFC 2385). An empty key removes the entry.
pub(super) fn set_md5_key(socket: &Socket, peers: IpNet, key: &[u8]) -> io::Result<()> {
    const FLAG_PREFIX: u8 = 1;
    const KEY_ROOM: usize = 80;
    if key.len() > KEY_ROOM {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    // `struct tcp_md5sig`: a sockaddr_storage, flags, prefix length, key length, ifindex, key.
    let mut value = [0; 136 + KEY_ROOM];
    let family = match peers.network() {
        IpAddr::V4(address) => {
            value[4..8].copy_from_slice(&address.octets());
            libc::AF_INET
        }
        IpAddr::V6(address) => {
            value[8..24].copy_from_slice(&address.octets());
            libc::AF_INET6
        }
    };
    value[..2].copy_from_slice(&(family as u16).to_ne_bytes());
    value[128..130].copy_from_slice(&[FLAG_PREFIX, peers.prefix_len()]);
    value[130..132].copy_from_slice(&(key.len() as u16).to_ne_bytes());
    value[136..][..key.len()].copy_from_slice(key);
    set(socket, libc::IPPROTO_TCP, libc::TCP_MD5SIG_EXT, &value)
}

/// Drops segments that arrive with a lower TTL or hop limit (RFC 5082).
pub(super) fn set_min_ttl(socket: &Socket, remote: IpAddr, ttl: u8) -> io::Result<()> {
    let (level, name) = match remote {
        IpAddr::V4(_) => (libc::IPPROTO_IP, libc::IP_MINTTL),
        IpAddr::V6(_) => (libc::IPPROTO_IPV6, libc::IPV6_MINHOPCOUNT),
    };
    set(socket, level, name, &c_int::from(ttl).to_ne_bytes())
}

/// Has a listener keep the headers of each connection's SYN, for [`syn_ttl`].
pub(super) fn save_syn(listener: &Socket) -> io::Result<()> {
    set(listener, libc::IPPROTO_TCP, libc::TCP_SAVE_SYN, &c_int::from(true).to_ne_bytes())
}

/// The TTL or hop limit with which an accepted connection's SYN arrived. Under a SYN flood the
/// kernel keeps none.
pub(super) fn syn_ttl(socket: &Socket) -> Option<u8> {
    let mut headers = [0u8; 512];
    let mut len = headers.len() as socklen_t;
    // SAFETY: the kernel writes at most `len` bytes to `headers`, and both outlive the call.
    let result = unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::IPPROTO_TCP,
            libc::TCP_SAVED_SYN,
            headers.as_mut_ptr().cast(),
            &raw mut len,
        )
    };
    match (result, headers[0] >> 4) {
        (0, 4) => Some(headers[8]),
        (0, 6) => Some(headers[7]),
        _ => None,
    }
}

/// The bytes in the send queue, sent or not.
pub(super) fn unacknowledged(socket: &Socket) -> Option<u64> {
    let mut len: c_int = 0;
    // SAFETY: SIOCOUTQ, which is TIOCOUTQ by another name, writes one `int`, and `len` is one.
    let result = unsafe { libc::ioctl(socket.as_raw_fd(), libc::TIOCOUTQ, &raw mut len) };
    u64::try_from(len).ok().filter(|_| result == 0)
}

fn set(socket: &Socket, level: c_int, name: c_int, value: &[u8]) -> io::Result<()> {
    // SAFETY: the kernel only reads, and no more than the length of `value`.
    let result = unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            level,
            name,
            value.as_ptr().cast(),
            value.len() as socklen_t,
        )
    };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
