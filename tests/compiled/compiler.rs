//! Runs the compiler on a program that depends on this crate.

use std::env;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

/// The folder that holds this crate, built once for the host with its default features.
static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let target = scratch("library");
    let status = Command::new(env!("CARGO"))
        .args(["build", "--offline", "--quiet", "--package", "brentmap", "--target-dir"])
        .arg(&target)
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .env("CARGO_INCREMENTAL", "0")
        .env("CARGO_PROFILE_DEV_DEBUG", "false")
        .env_remove("RUSTFLAGS")
        .status();
    assert!(status.unwrap().success());
    target.join("debug")
});

/// A folder for a test's output, which outlasts the run.
pub fn scratch(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    fs::create_dir_all(&folder).unwrap();
    folder
}

/// The compiler, ready for a program's source. To call it directly is much quicker than to go
/// through cargo for each program.
pub fn rustc() -> Command {
    let mut rustc = Command::new(env::var_os("RUSTC").unwrap_or_else(|| "rustc".into()));
    rustc.args(["--edition=2024", "--color=never"]);
    rustc.arg(format!("--extern=brentmap={}", LIBRARY.join("libbrentmap.rlib").display()));
    rustc.arg(format!("-Ldependency={}", LIBRARY.join("deps").display()));
    rustc
}
