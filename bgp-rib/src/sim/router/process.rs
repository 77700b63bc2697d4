//! Does for a [`Router`] what an event loop would.

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use core::any::{Any, type_name};

use bytes::BytesMut;

use super::{Router, RouterIo};
use crate::sim::{Host, NodeId, NodeState, RecordKind, Sim, Socket};

/// Makes a router from a seed, each time that its host boots.
pub(in crate::sim) type Build = Box<dyn FnMut(u64) -> Box<dyn Router> + Send>;

/// A running router, and what its event loop knows.
pub(in crate::sim) struct RouterProcess {
    /// `None` during a call, when the router borrows the simulation.
    router: Option<Box<dyn Router>>,
    build: Build,
    /// The sockets that the router knows, each with the output that waits for the host's next turn.
    sockets: BTreeMap<Socket, BytesMut>,
}

impl RouterProcess {
    pub(in crate::sim) fn new(mut build: Build, seed: u64) -> Self {
        Self { router: Some(build(seed)), build, sockets: BTreeMap::new() }
    }

    /// Ends the router, and keeps what is needed to start another.
    pub(in crate::sim) fn into_build(self) -> Build {
        self.build
    }

    pub(in crate::sim) fn sockets(&self) -> impl Iterator<Item = Socket> {
        self.sockets.keys().copied()
    }

    pub(super) fn adopt(&mut self, socket: Socket) {
        self.sockets.insert(socket, BytesMut::new());
    }

    pub(super) fn output(&mut self, socket: Socket) -> Option<&mut BytesMut> {
        self.sockets.get_mut(&socket)
    }

    pub(super) fn release(&mut self, socket: Socket) -> Option<BytesMut> {
        self.sockets.remove(&socket)
    }
}

impl Sim {
    /// Starts a [`Router`] of your own. It listens on port 179 unless the host says otherwise.
    ///
    /// `build` makes it from a seed, now and at each [`restart`](Self::restart).
    pub fn add_router<R: Router>(
        &mut self,
        host: Host,
        mut build: impl FnMut(u64) -> R + Send + 'static,
    ) -> NodeId {
        let build: Build = Box::new(move |seed| Box::new(build(seed)));
        let process = RouterProcess::new(build, self.rng.next_u64());
        let node = self.add_node(host.listening(), NodeState::Router(process));
        self.boot_router(node);
        node
    }

    /// The router of a host.
    ///
    /// # Panics
    ///
    /// If no router of type `R` is running there.
    #[track_caller]
    pub fn router<R: Router>(&self, node: NodeId) -> &R {
        let router = match &self.nodes[node.index()].state {
            NodeState::Router(process) => process.router.as_deref(),
            _ => None,
        };
        match router.and_then(|router| (router as &dyn Any).downcast_ref()) {
            Some(router) => router,
            None => panic!("no {} is running on {}", type_name::<R>(), self.name(node)),
        }
    }

    /// Calls a router directly, as its operator would. No time passes.
    ///
    /// # Panics
    ///
    /// If no router of type `R` is running there.
    #[track_caller]
    pub fn with_router<R: Router, T>(
        &mut self,
        node: NodeId,
        call: impl FnOnce(&mut R, &mut RouterIo<'_>) -> T,
    ) -> T {
        self.router::<R>(node);
        self.call_router(node, |router, io| {
            call((router as &mut dyn Any).downcast_mut().expect("its type was just checked"), io)
        })
    }

    pub(in crate::sim) fn boot_router(&mut self, node: NodeId) {
        self.record(node, RecordKind::Started);
        self.call_router(node, |router, io| router.start(io));
    }

    /// Makes one call into a router, and then sets its timer.
    pub(in crate::sim) fn call_router<T>(
        &mut self,
        node: NodeId,
        call: impl FnOnce(&mut dyn Router, &mut RouterIo<'_>) -> T,
    ) -> T {
        let router = self.router_process(node).router.take();
        let mut router = router.expect("what a router does is only planned, so no calls nest");
        let result = call(&mut *router, &mut RouterIo { sim: self, node });
        self.set_timer(node, router.poll_timeout());
        self.router_process(node).router = Some(router);
        result
    }

    /// Whether a running router has dialled or accepted a socket, and not yet seen its end.
    pub(in crate::sim) fn is_routers(&self, socket: Socket) -> bool {
        self.router_output(socket).is_some()
    }

    pub(in crate::sim) fn router_accepted(&mut self, node: NodeId, socket: Socket) {
        self.router_process(node).adopt(socket);
        self.call_router(node, |router, io| router.handle_accept(io, socket));
    }

    pub(in crate::sim) fn router_connected(&mut self, node: NodeId, socket: Socket) {
        if !self.is_drained(socket) {
            self.plan_write(socket);
        }
        self.call_router(node, |router, io| router.handle_connected(io, socket));
    }

    pub(in crate::sim) fn router_closed(&mut self, node: NodeId, socket: Socket, cause: &str) {
        self.router_process(node).release(socket);
        self.call_router(node, |router, io| router.handle_closed(io, socket, cause));
    }

    /// Moves a router's output into its socket.
    pub(in crate::sim) fn router_write(&mut self, node: NodeId, socket: Socket) {
        if self.is_open(socket)
            && let Some(output) = self.router_process(node).output(socket).map(BytesMut::split)
        {
            self.queue(socket, &output);
            if self.is_drained(socket) {
                self.call_router(node, |router, io| router.handle_writable(io, socket));
            }
        }
    }

    /// Whether a router's socket is open, and all its output is in the pipe.
    pub(super) fn is_drained(&self, socket: Socket) -> bool {
        self.is_open(socket)
            && self.end(socket).unsent.is_empty()
            && self.router_output(socket).is_some_and(BytesMut::is_empty)
    }

    pub(super) fn router_process(&mut self, node: NodeId) -> &mut RouterProcess {
        match &mut self.nodes[node.index()].state {
            NodeState::Router(process) => process,
            _ => unreachable!("the caller has found a router on this host"),
        }
    }

    fn router_output(&self, socket: Socket) -> Option<&BytesMut> {
        match &self.nodes[self.end(socket).node.index()].state {
            NodeState::Router(process) => process.sockets.get(&socket),
            _ => None,
        }
    }
}
