//! A mio event loop that drives a sans-IO BGP-4 speaker over real sockets.
