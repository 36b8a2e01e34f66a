//! Programs that must not compile, each beside a twin that must.
//!
//! In the files of `cases`, a line that ends in `// ERROR` and a code is one case. The twin is the
//! file without any such line. With one put back it must fail with exactly that code, or with
//! `lifetime` for the one error that has none. Codes, unlike messages, outlast compiler versions.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::{Mutex, PoisonError};

const MARK: &str = "// ERROR ";

/// Checks `source` as a program that depends on this crate, and returns its error codes and text.
fn compile(source: &str) -> (BTreeSet<String>, String) {
    // The tests share one project, so that the crate is checked once.
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    let project = Path::new(env!("CARGO_TARGET_TMPDIR")).join("compile_fail");
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    fs::create_dir_all(project.join("src")).unwrap();
    let manifest = format!(
        "[package]\nname = 'case'\nedition = '2024'\n[workspace]\n\
         [dependencies]\nbrentmap.path = {root:?}\n"
    );
    fs::write(project.join("Cargo.toml"), manifest).unwrap();
    fs::copy(root.join("Cargo.lock"), project.join("Cargo.lock")).unwrap();
    fs::write(project.join("src/main.rs"), source).unwrap();

    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["check", "--offline", "--quiet", "--message-format=short", "--color=never"]);
    let output = cargo.current_dir(project).env_remove("RUSTFLAGS").output().unwrap();
    let text = String::from_utf8(output.stderr).unwrap();
    let errors = text.lines().filter_map(|line| line.split_once(": error")).map(|(_, rest)| {
        rest.strip_prefix('[').and_then(|rest| rest.get(..5)).unwrap_or("lifetime").to_string()
    });
    let codes: BTreeSet<_> = errors.collect();
    assert_eq!(output.status.success(), codes.is_empty(), "{text}");
    (codes, text)
}

#[test]
fn each_marked_line_is_refused_and_the_rest_compiles() {
    let mut cases = 0;
    for file in
        fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/compile_fail/cases")).unwrap()
    {
        let source = fs::read_to_string(file.unwrap().path()).unwrap();
        let with_only = |kept: Option<usize>| {
            let lines = source.lines().enumerate();
            let lines = lines.filter(|(at, line)| !line.contains(MARK) || Some(*at) == kept);
            lines.map(|(_, line)| line).collect::<Vec<_>>().join("\n")
        };
        let (codes, text) = compile(&with_only(None));
        assert!(codes.is_empty(), "the twin fails:\n{text}");
        for (at, line) in source.lines().enumerate() {
            if let Some((_, code)) = line.split_once(MARK) {
                let (codes, text) = compile(&with_only(Some(at)));
                assert_eq!(Vec::from_iter(codes), [code], "{line}\n{text}");
                cases += 1;
            }
        }
    }
    assert!(cases >= 30, "only {cases} cases were found");
}

#[test]
fn the_compilers_messages_use_this_crates_names_and_not_dashmaps() {
    let (_, text) = compile(
        "fn main() {
            let _: () = brentmap::RwMap::<u8, u8>::new();
            let _: () = brentmap::RwSet::<u8>::new();
            let _: () = brentmap::RwMap::<u8, u8>::new().into_iter();
        }",
    );
    assert!(["RwMap<", "RwSet<", "IntoIter<"].iter().all(|name| text.contains(name)), "{text}");
    assert!(!text.contains("Dash") && !text.contains("OwningIter"), "{text}");
}
