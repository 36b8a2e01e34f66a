//! Programs that must not compile, each beside a control that must.
//!
//! In the files of `cases`, a line that ends in `// ERROR` and a code is one case. The control is
//! the file without any such line. With one put back it must fail with exactly that code, or with
//! `lifetime` for the one error that has none. Codes, unlike messages, outlast compiler versions.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::thread;

use crate::compiler::{rustc, scratch};

const MARK: &str = "// ERROR ";

/// Checks `source` as a program that depends on this crate, and returns its error codes and text.
/// Calls that run at the same time need different names.
fn compile(name: &str, source: &str) -> (BTreeSet<String>, String) {
    let file = scratch("compile_fail").join(format!("{name}.rs"));
    fs::write(&file, source).unwrap();
    let output = rustc()
        .args(["--emit=metadata", "--error-format=short", "--allow=warnings", "-o"])
        .args([file.with_extension("rmeta"), file])
        .output()
        .unwrap();
    let text = String::from_utf8(output.stderr).unwrap();
    let errors = text.lines().filter_map(|line| line.split_once(": error")).map(|(_, rest)| {
        rest.strip_prefix('[').and_then(|rest| rest.get(..5)).unwrap_or("lifetime").to_string()
    });
    let codes: BTreeSet<_> = errors.collect();
    assert_eq!(output.status.success(), codes.is_empty(), "{text}");
    (codes, text)
}

/// Checks the control and each case of one file, and returns the number of cases.
fn check_cases(file: &Path) -> usize {
    let name = file.file_stem().unwrap().to_str().unwrap();
    let source = fs::read_to_string(file).unwrap();
    let with_only = |kept: Option<usize>| {
        let lines = source.lines().enumerate();
        let lines = lines.filter(|(at, line)| !line.contains(MARK) || Some(*at) == kept);
        lines.map(|(_, line)| line).collect::<Vec<_>>().join("\n")
    };
    let (codes, text) = compile(name, &with_only(None));
    assert!(codes.is_empty(), "the control fails:\n{text}");

    let mut cases = 0;
    for (at, line) in source.lines().enumerate() {
        if let Some((_, code)) = line.split_once(MARK) {
            let (codes, text) = compile(name, &with_only(Some(at)));
            assert_eq!(Vec::from_iter(codes), [code], "{line}\n{text}");
            cases += 1;
        }
    }
    cases
}

#[test]
fn each_marked_line_is_refused_and_the_rest_compiles() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/compiled/compile_fail/cases");
    let files = fs::read_dir(folder).unwrap().map(|file| file.unwrap().path());
    let cases: usize = thread::scope(|scope| {
        let checks = Vec::from_iter(files.map(|file| scope.spawn(move || check_cases(&file))));
        checks.into_iter().map(|check| check.join().unwrap()).sum()
    });
    assert!(cases >= 30, "only {cases} cases were found");
}

#[test]
fn the_compilers_messages_use_this_crates_names_and_not_dashmaps() {
    let (_, text) = compile(
        "names",
        "fn main() {
            let _: () = brentmap::RwMap::<u8, u8>::new();
            let _: () = brentmap::RwSet::<u8>::new();
            let _: () = brentmap::RwMap::<u8, u8>::new().into_iter();
        }",
    );
    assert!(["RwMap<", "RwSet<", "IntoIter<"].iter().all(|name| text.contains(name)), "{text}");
    assert!(!text.contains("Dash") && !text.contains("OwningIter"), "{text}");
}
