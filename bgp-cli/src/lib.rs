//! The bgp command: a lightweight BGP-4 speaker, simulator and decoder.
