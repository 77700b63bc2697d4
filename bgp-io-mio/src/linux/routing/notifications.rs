//! The kernel's news of changes to routes and nexthop objects.

use std::io;

use mio::{Registry, Token};

use super::complaints::Complaints;
use super::object::{Object, RTM_DELNEXTHOP, RTM_NEWNEXTHOP};
use super::route::Route;
use crate::host::netlink::{Message, Netlink, QUEUE_LEN};

const DATAGRAMS_PER_TURN: usize = 512;

pub(super) struct Notifications {
    netlink: Netlink,
    is_ready: bool,
}

pub(super) enum Notification {
    /// With the flags that say what it did to the routes in its place.
    Added(Route, u16),
    Deleted(Route),
    /// `None`: it was deleted.
    Object(u32, Option<Object>),
    /// The socket overflowed, or a message could not be read.
    Lost,
}

impl Notifications {
    pub(super) fn open(registry: &Registry, token: Token) -> io::Result<Self> {
        let groups = [libc::RTNLGRP_IPV4_ROUTE, libc::RTNLGRP_IPV6_ROUTE];
        let netlink = Netlink::subscribe(&groups, registry, token)?;
        // A kernel without nexthop objects has no such group.
        let _ = netlink.join(libc::RTNLGRP_NEXTHOP);
        Ok(Self { netlink, is_ready: false })
    }

    pub(super) fn ignore_echoes_of(&self, writer: &Netlink) -> io::Result<()> {
        self.netlink.ignore_echoes_of(writer)
    }

    pub(super) fn ready(&mut self) {
        self.is_ready = true;
    }

    pub(super) fn is_ready(&self) -> bool {
        self.is_ready
    }

    /// A turn's share.
    pub(super) fn read(&mut self, complaints: &mut Complaints) -> Vec<Notification> {
        self.read_up_to(DATAGRAMS_PER_TURN, complaints)
    }

    /// All that have arrived, even since the event loop last looked.
    pub(super) fn drain(&mut self, complaints: &mut Complaints) -> Vec<Notification> {
        self.is_ready = true;
        self.read_up_to(QUEUE_LEN, complaints)
    }

    fn read_up_to(&mut self, limit: usize, complaints: &mut Complaints) -> Vec<Notification> {
        let mut news = Vec::new();
        for _ in 0..limit {
            if !self.is_ready {
                break;
            }
            let mut take = |message| match parse(&message) {
                Ok(notification) => news.extend(notification),
                Err(error) => {
                    complaints.add(|| error.to_string());
                    news.push(Notification::Lost);
                }
            };
            match self.netlink.receive().map(|it| it.map(|messages| messages.for_each(&mut take))) {
                Ok(more) => self.is_ready = more.is_some(),
                Err(_) => {
                    // What is still queued is older than what was lost, which may have undone it.
                    self.netlink.discard_queue();
                    news.push(Notification::Lost);
                }
            }
        }
        news
    }
}

fn parse(message: &Message<'_>) -> io::Result<Option<Notification>> {
    Ok(match message.kind {
        libc::RTM_NEWROUTE => {
            Route::parse(message.payload)?.map(|route| Notification::Added(route, message.flags))
        }
        libc::RTM_DELROUTE => Route::parse(message.payload)?.map(Notification::Deleted),
        RTM_NEWNEXTHOP | RTM_DELNEXTHOP => {
            let (id, object) = Object::parse(message.payload)?;
            Some(Notification::Object(id, (message.kind == RTM_NEWNEXTHOP).then_some(object)))
        }
        _ => None,
    })
}
