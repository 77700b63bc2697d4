//! The control protocol: JSON Lines on a Unix socket. This is its vocabulary and its client;
//! `run::serve` answers it.

mod client;
mod path;
mod query;
mod request;

pub(crate) use client::{Client, Target, parse};
pub(crate) use path::{default_socket, prepare_directory};
pub(crate) use query::{Query, refuse_range};
pub(crate) use request::{
    BATCH_BYTES, Encoded, MAX_REQUEST, PeerOrder, RawRoute, Refusal, Reply, Request, RouteBatch,
    RpkiQuery, VERSION, Watch, encoded_size,
};
