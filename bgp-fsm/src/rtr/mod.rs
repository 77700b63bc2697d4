//! A client of the RPKI-to-Router protocol, in versions 0 (RFC 6810), 1 (RFC 8210) and 2
//! (draft-ietf-sidrops-8210bis, which these pages call 8210bis).
//!
//! A [`Client`] keeps the records of one cache up to date. Like a [`Peer`](crate::Peer) it owns no
//! socket and reads no clock. It gives you each answer of the cache as one [`Update`], once the End
//! of Data has come, or not at all.
//!
//! ```
//! use std::time::Duration;
//!
//! use bgp_fsm::Time;
//! use bgp_fsm::rtr::{Client, ClientConfig, Output};
//! use bgp_wire::rtr::{Intervals, Pdu, Version};
//! use bytes::BytesMut;
//!
//! // A new client asks for a connection, and then for room to write its query.
//! let now = Time::ZERO;
//! let mut client = Client::new(ClientConfig::default(), now);
//! assert_eq!(client.poll_output(), Some(Output::Connect));
//! client.handle_connected(now);
//! assert_eq!(client.poll_output(), Some(Output::WantsWrite));
//! let mut query = BytesMut::new();
//! client.poll_transmit(&mut query);
//! assert_eq!(query, [2, 2, 0, 0, 0, 0, 0, 8][..]); // Reset Query
//!
//! // The cache answers with one record.
//! let vrp = "198.51.100.0/22-24 AS64500".parse()?;
//! let mut answer = BytesMut::new();
//! Pdu::CacheResponse { session: 7 }.encode(Version::V2, &mut answer);
//! Pdu::AnnounceVrp(vrp).encode(Version::V2, &mut answer);
//! let intervals = Intervals::default();
//! Pdu::EndOfData { session: 7, serial: 1, intervals }.encode(Version::V2, &mut answer);
//! client.handle_bytes(now, &answer);
//! let Some(Output::Update(update)) = client.poll_output() else { panic!() };
//! assert_eq!(update.announced, [vrp]);
//!
//! // The records outlive the connection, until they expire.
//! client.handle_closed(now, "the cache hung up");
//! assert_eq!(client.vrps().count(), 1);
//! client.handle_timeout(now + Duration::from_secs(7200));
//! assert!(std::iter::from_fn(|| client.poll_output()).any(|output| output == Output::Flush));
//! # Ok::<(), bgp_wire::ParseError>(())
//! ```
//!
//! # When things go wrong
//!
//! | What happens | The records | The next query |
//! |---|---|---|
//! | The connection fails, the cache is silent, or it reports Cache Restart | stay | a Serial Query, after the wait |
//! | It reports No Data Available | stay | a Reset Query, after the wait |
//! | It wants a lower version | stay | a Reset Query, at once |
//! | It refuses the Session ID of an earlier connection, with Corrupt Data or by hanging up | stay | a Reset Query, at once |
//! | It answers that Session ID with a Cache Response of another | go | a Reset Query, at once |
//! | It reports any other fatal error, breaks the protocol or exceeds a limit | go | a Reset Query, after the wait |
//!
//! Records that stay go when the cache's Expire Interval has passed since their End of Data. The
//! wait is one second, and doubles with each failure up to the cache's Retry Interval. It is one
//! second again once a connection has served for a minute.
//!
//! Two of these depart from RFC 8210 on purpose. It has a router wait the whole Retry Interval
//! from the first failure on, which would leave one that starts just before its cache without
//! records for ten minutes. And it has a router flush after any Corrupt Data, but that is how
//! StayRTR says that it has restarted, and flushing would let invalid routes in for a moment.
//!
//! # Limits
//!
//! A PDU has at most [65,535 octets](bgp_wire::rtr::MAX_LEN), and [`ClientConfig`] limits the
//! records. While an answer arrives the client holds up to that many twice. A dial may take 30
//! seconds, and an answer 15 minutes, with no pause of a minute. Router keys are ignored.

mod client;
mod connection;
mod ending;
mod output;
mod reader;
mod records;
mod status;

pub use self::client::{Client, ClientConfig};
pub use self::output::{Output, Update};
pub use self::status::{State, Status};
