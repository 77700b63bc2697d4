//! BGP-4 messages, attributes, NLRI and MRT records: a checked, allocation-free codec.

#![forbid(unsafe_code)]
