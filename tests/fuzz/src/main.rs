//! Hands one of the targets to libFuzzer. `cargo xtask fuzz` builds and runs this.
//!
//! `BGP_FUZZ_TARGET` names the target. If `BGP_FUZZ_SEEDS` names a directory, the target's seeds
//! are written there first.

#![no_main]

mod targets;

use std::path::Path;
use std::sync::LazyLock;
use std::{env, fs};

use targets::Target;

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = env::var("BGP_FUZZ_TARGET").unwrap_or_default();
    targets::ALL.iter().find(|target| target.name == name).expect("BGP_FUZZ_TARGET names a target")
});

fn write_seeds() {
    let Some(directory) = env::var_os("BGP_FUZZ_SEEDS") else { return };
    for (number, seed) in (TARGET.seeds)().into_iter().enumerate() {
        let path = Path::new(&directory).join(format!("seed-{number}"));
        fs::write(path, seed).expect("BGP_FUZZ_SEEDS names a directory that can be written");
    }
}

libfuzzer_sys::fuzz_target!(init: write_seeds(), |input: &[u8]| {
    (TARGET.run)(input);
});
