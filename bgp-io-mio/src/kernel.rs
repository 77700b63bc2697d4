//! What has become of the routes that we want in the kernel.

use std::fmt;

use bgp_rib::{Omission, Way};
use ipnet::IpNet;

/// A route that we want in the kernel. See [`Handle::kernel_routes`](crate::Handle::kernel_routes).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct KernelRoute {
    /// The destination.
    pub prefix: IpNet,
    /// Where it is to send packets. A route that is [omitted](KernelState::Omitted) has no way.
    pub way: Option<Way>,
    /// Whether it is in the kernel, or why not.
    pub state: KernelState,
}

/// Whether a route is in the kernel, or why not.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KernelState {
    /// It is in the kernel.
    Installed,
    /// Its interfaces have just gone down, and the speaker has yet to choose another way.
    Pending,
    /// The speaker keeps it out.
    Omitted(Omission),
    /// Another protocol's route has the same prefix, table and metric.
    Occupied,
    /// The kernel refused it with this error. It is tried again.
    Refused(String),
}

/// How many routes are in each state. See [`Handle::kernel_counts`](crate::Handle::kernel_counts).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct KernelCounts {
    /// Those that are [`KernelState::Installed`].
    pub installed: u64,
    /// Those that are [`KernelState::Pending`].
    pub pending: u64,
    /// Those that are [`KernelState::Omitted`] or [`KernelState::Occupied`].
    pub omitted: u64,
    /// Those that are [`KernelState::Refused`] now.
    pub refused: u64,
    /// How often the kernel has refused a route since the start. Each new try counts.
    pub refusals: u64,
}

impl fmt::Display for KernelState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Installed => f.write_str("installed"),
            Self::Pending => f.write_str("pending"),
            Self::Omitted(omission) => omission.fmt(f),
            Self::Occupied => f.write_str("another protocol has a route with the same metric"),
            Self::Refused(error) => write!(f, "the kernel refused it: {error}"),
        }
    }
}
