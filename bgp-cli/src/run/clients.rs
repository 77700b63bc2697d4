//! A listener's clients: a thread for each, up to a limit.

use std::io;
use std::net::Shutdown;
use std::sync::{Arc, Condvar, Mutex};
use std::thread;
use std::time::Duration;

use anyhow::Result;
use socket2::Socket;

use super::threads::{lock, spawn};

/// Out of descriptors, `accept` fails at once for as long as a client waits.
const BACK_OFF: Duration = Duration::from_millis(100);
/// How long clients get to finish their last answer.
const GRACE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Clients {
    state: Mutex<State>,
    left: Condvar,
}

#[derive(Default)]
struct State {
    sockets: Vec<Arc<Socket>>,
    dismissed: bool,
}

/// A client's place within the limit.
struct Seat(Arc<Clients>, Arc<Socket>);

impl Clients {
    /// Accepts on a thread of its own. `turn_away` must not wait for the client.
    pub(super) fn start(
        name: &'static str,
        limit: usize,
        accept: impl Fn() -> io::Result<Socket> + Send + 'static,
        turn_away: fn(&Socket),
        serve: impl Fn(&Socket) + Clone + Send + 'static,
    ) -> Result<Arc<Self>> {
        let clients = Arc::<Self>::default();
        let shared = clients.clone();
        spawn(name, move || {
            while !lock(&shared.state).dismissed {
                let Ok(socket) = accept() else {
                    thread::sleep(BACK_OFF);
                    continue;
                };
                let (socket, serve) = (Arc::new(socket), serve.clone());
                let seat = shared.seat(&socket, limit);
                if seat.and_then(|seat| spawn(name, move || serve(seat.socket())).ok()).is_none() {
                    turn_away(&socket);
                }
            }
        })?;
        Ok(clients)
    }

    /// Takes no more requests, and waits briefly for the answers that are under way.
    pub(super) fn dismiss(&self) {
        let mut state = lock(&self.state);
        state.dismissed = true;
        state.sockets.iter().for_each(|socket| _ = socket.shutdown(Shutdown::Read));
        drop(self.left.wait_timeout_while(state, GRACE, |state| !state.sockets.is_empty()));
    }

    fn seat(self: &Arc<Self>, socket: &Arc<Socket>, limit: usize) -> Option<Seat> {
        let mut state = lock(&self.state);
        (state.sockets.len() < limit).then(|| {
            state.sockets.push(socket.clone());
            Seat(self.clone(), socket.clone())
        })
    }
}

impl Seat {
    fn socket(&self) -> &Socket {
        &self.1
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        lock(&self.0.state).sockets.retain(|socket| !Arc::ptr_eq(socket, &self.1));
        self.0.left.notify_all();
    }
}
