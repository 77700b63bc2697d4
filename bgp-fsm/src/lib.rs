//! The BGP-4 session state machine, without I/O: negotiation, collisions and multisession.

#![forbid(unsafe_code)]
