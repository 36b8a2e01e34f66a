//! Runs the compiler on a program that depends on this crate.

use std::env;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

/// A build of this crate that the host's compiler can use.
struct Library {
    rlib: PathBuf,
    /// The folder that holds the crates that it depends on.
    dependencies: PathBuf,
}

impl Library {
    /// The last build that cargo made before it linked this program. Cargo has just brought the
    /// crate up to date, so that one is of the present source. It is of no use if it was made for
    /// another target.
    fn beside_this_program() -> Option<Self> {
        let modified = |path: &Path| fs::metadata(path).and_then(|file| file.modified()).ok();
        let program = env::current_exe().ok()?;
        let dependencies = program.parent()?.to_owned();
        let files = fs::read_dir(&dependencies).ok()?.flatten().map(|file| file.path());
        let rlib = files
            .filter(|path| is_our_rlib(path) && modified(path) <= modified(&program))
            .max_by_key(|path| modified(path))?;
        Some(Self { rlib, dependencies }).filter(Self::is_usable)
    }

    /// Has cargo build the crate and its dependencies again, for the host.
    fn build() -> Self {
        let target = scratch("library");
        let status = Command::new(env!("CARGO"))
            .args(["build", "--offline", "--quiet", "--package", "brentmap", "--target-dir"])
            .arg(&target)
            .current_dir(env!("CARGO_MANIFEST_DIR"))
            .env_remove("RUSTFLAGS")
            .status();
        assert!(status.unwrap().success());
        Self {
            rlib: target.join("debug/libbrentmap.rlib"),
            dependencies: target.join("debug/deps"),
        }
    }

    fn is_usable(&self) -> bool {
        let file = scratch("library").join("empty.rs");
        fs::write(&file, "use brentmap as _; fn main() {}").unwrap();
        let output = self
            .rustc()
            .args(["--emit=metadata", "-o"])
            .args([file.with_extension("rmeta"), file])
            .output();
        output.unwrap().status.success()
    }

    fn rustc(&self) -> Command {
        let mut rustc = Command::new(env::var_os("RUSTC").unwrap_or_else(|| "rustc".into()));
        rustc.args(["--edition=2024", "--color=never"]);
        rustc.arg(format!("--extern=brentmap={}", self.rlib.display()));
        rustc.arg(format!("-Ldependency={}", self.dependencies.display()));
        rustc
    }
}

fn is_our_rlib(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.starts_with("libbrentmap-") && name.ends_with(".rlib")
}

/// A folder for a test's output, which outlasts the run.
pub fn scratch(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    fs::create_dir_all(&folder).unwrap();
    folder
}

/// The compiler, ready for a program's source. To call it directly is much quicker than to go
/// through cargo for each program.
pub fn rustc() -> Command {
    static LIBRARY: LazyLock<Library> =
        LazyLock::new(|| Library::beside_this_program().unwrap_or_else(Library::build));
    LIBRARY.rustc()
}
