//! Whose readiness event is this? The low two bits of a token say.

use mio::Token;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Owner {
    Waker,
    Connection(usize),
    Listener(usize),
    /// A socket of [`Host`](crate::host::Host), under a number of its choice.
    Host(usize),
}

impl From<Owner> for Token {
    fn from(owner: Owner) -> Self {
        Token(match owner {
            Owner::Waker => 0,
            Owner::Connection(key) => key << 2 | 1,
            Owner::Listener(key) => key << 2 | 2,
            Owner::Host(key) => key << 2 | 3,
        })
    }
}

impl From<Token> for Owner {
    fn from(Token(token): Token) -> Self {
        match token & 3 {
            0 => Self::Waker,
            1 => Self::Connection(token >> 2),
            2 => Self::Listener(token >> 2),
            _ => Self::Host(token >> 2),
        }
    }
}
