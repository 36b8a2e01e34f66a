//! Promise 9: a map may be shared with a plugin that has its own copy of this crate.
//!
//! The files of `program` are built as a real dynamic library and a host that loads it.

use std::env::consts::DLL_EXTENSION;
use std::path::Path;
use std::process::Command;

use crate::compiler::{rustc, scratch};

fn build(source: &str, crate_type: &str, output: &Path) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/compiled/plugin/program");
    let status = rustc()
        .arg(folder.join(source))
        .args(["--crate-type", crate_type, "-o"])
        .arg(output)
        .status();
    assert!(status.unwrap().success());
}

#[test]
fn a_plugin_and_its_host_protect_each_others_references() {
    let folder = scratch("plugin");
    let library = folder.join("plugin").with_extension(DLL_EXTENSION);
    let host = folder.join("host");
    build("plugin.rs", "cdylib", &library);
    build("host.rs", "bin", &host);

    let output = Command::new(host).arg(library).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(output.stdout, b"40 checks passed\n");
}
