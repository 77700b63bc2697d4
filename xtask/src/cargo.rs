//! Finds the workspace and builds the programs in it.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::lab::{output, run};

/// The root of the workspace.
pub(crate) fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("xtask lies inside the workspace")
}

/// Where cargo puts what it builds.
pub(crate) fn target_dir() -> PathBuf {
    root().join(env::var_os("CARGO_TARGET_DIR").unwrap_or_else(|| "target".into()))
}

/// A cargo command in the workspace's root, with arguments split at spaces.
pub(crate) fn cargo(args: &str) -> Command {
    let mut command = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    command.current_dir(root()).args(args.split_whitespace());
    // `cargo run` describes this package in the environment. Build scripts that watch these
    // variables would be rerun, and everything above them rebuilt.
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        if text.starts_with("CARGO_PKG_") || text.starts_with("CARGO_MANIFEST_") {
            command.env_remove(name);
        }
    }
    command
}

/// The workspace's packages, as `cargo metadata` describes them.
pub(crate) fn packages() -> Result<Vec<Value>> {
    let text = output(&mut cargo("metadata --no-deps --format-version 1"))?;
    let mut metadata: Value = serde_json::from_str(&text)?;
    Ok(serde_json::from_value(metadata["packages"].take())?)
}

/// The `bgp` binary: the one that `BGP_BIN` names, else one built with this cargo profile.
pub(crate) fn bgp_binary(profile: &str) -> Result<PathBuf> {
    if let Some(path) = env::var_os("BGP_BIN") {
        let path = PathBuf::from(path);
        return path.canonicalize().with_context(|| format!("BGP_BIN names {}", path.display()));
    }
    build_program("bgp-cli", "bgp", profile)
}

/// Builds one program of a package with this cargo profile, and returns its path.
pub(crate) fn build_program(package: &str, program: &str, profile: &str) -> Result<PathBuf> {
    run(&mut cargo(&format!("build --package {package} --bin {program} --profile {profile}")))?;
    Ok(target_dir().join(if profile == "dev" { "debug" } else { profile }).join(program))
}
