//! Promise 9: a map may be shared with a plugin that has its own copy of this crate.
//!
//! The files of `program` are built as a real dynamic library and a host that loads it.

// The sanitizers would not see into a program that another cargo builds.
#![cfg(all(unix, not(brentmap_asan), not(brentmap_tsan)))]

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::fs;
use std::path::Path;
use std::process::Command;

#[test]
fn a_plugin_and_its_host_protect_each_others_references() {
    let project = Path::new(env!("CARGO_TARGET_TMPDIR")).join("plugin");
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let [plugin, host] =
        ["plugin", "host"].map(|it| root.join(format!("tests/plugin/program/{it}.rs")));
    let manifest = format!(
        "[package]\nname = 'plugin'\nedition = '2024'\n[workspace]\n\
         [lib]\npath = {plugin:?}\ncrate-type = ['cdylib']\n\
         [[bin]]\nname = 'host'\npath = {host:?}\n\
         [dependencies]\nbrentmap.path = {root:?}\n\
         [profile.dev]\ndebug = false\n"
    );
    fs::create_dir_all(&project).unwrap();
    fs::write(project.join("Cargo.toml"), manifest).unwrap();
    fs::copy(root.join("Cargo.lock"), project.join("Cargo.lock")).unwrap();

    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["build", "--offline", "--quiet", "--target-dir", "target"]);
    assert!(cargo.current_dir(&project).env_remove("RUSTFLAGS").status().unwrap().success());

    let built = project.join("target/debug");
    let library = built.join(format!("{DLL_PREFIX}plugin{DLL_SUFFIX}"));
    let output = Command::new(built.join("host")).arg(library).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(output.stdout, b"40 checks passed\n");
}
