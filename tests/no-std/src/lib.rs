//! Shows that the core crates do not link `std`, with no cross-compiler.
//!
//! A program has only one panic handler, and `std` brings its own. So this library fails to build,
//! with error E0152, if `std` is anywhere among its dependencies.

#![no_std]

// The compiler loads only the crates that are named.
pub use {bgp_fsm, bgp_rib, bgp_wire};

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    loop {
        core::hint::spin_loop();
    }
}
