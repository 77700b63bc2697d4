//! The CI step that shows that the core crates build without `std`, by means of `tests/no-std`.

use std::fs;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::cargo::{cargo, root, target_dir};
use crate::lab;

/// The compiler's error for a second panic handler.
const DUPLICATE_LANG_ITEM: &str = "E0152";

pub(crate) fn run() -> Result<()> {
    fs::copy(root().join("Cargo.lock"), root().join("tests/no-std/Cargo.lock"))?;
    for features in ["", "optional"] {
        lab::run(&mut check(features)).context(
            "building the core crates without std; take names from core and alloc, and list each \
             dependency with default-features = false",
        )?;
    }
    let errors = String::from_utf8(check("std").output()?.stderr)?;
    ensure!(errors.contains(DUPLICATE_LANG_ITEM), "linking std was not noticed:\n{errors}");
    Ok(())
}

fn check(features: &str) -> Command {
    let manifest = "--manifest-path tests/no-std/Cargo.toml";
    let mut command = cargo(&format!("clippy {manifest} --features={features} -- --deny warnings"));
    command.env("CARGO_TARGET_DIR", target_dir());
    command
}
