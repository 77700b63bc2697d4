//! The values that go into and come out of a [`Speaker`](crate::Speaker).

mod action;
mod command;
mod event;
mod feed;
mod host;
mod label;
mod label_state;
mod route;
mod rpki;
mod status;

pub use action::{Action, ConnId, Endpoints};
pub use command::{Change, Command, CommandError, Interface, Outcome};
pub use event::Event;
pub use feed::{FeedId, FeedItem, FeedOptions, Gateway};
pub use host::{Discard, HostChange, HostRoute, Leg, NextHopStatus, Omission, Placement, Way};
pub use label::{LabelAction, LabelBinding};
pub(crate) use label_state::Checkpoint;
pub use label_state::{LabelState, LabelStateChange};
pub use route::{
    Destination, Export, PathStatus, Rejection, RouteQuery, RouteSource, RouteView, Step, Withheld,
};
pub use rpki::{
    AspaState, MAX_ASPAS, MAX_PROVIDERS, MAX_RECORD_SOURCES, MAX_VRPS, OriginState, RecordCounts,
    RecordSource, RecordSourceStatus, RecordUpdate, Records, RpkiStatus,
};
pub use status::{FamilyStatus, PeerStatus, Usage};
