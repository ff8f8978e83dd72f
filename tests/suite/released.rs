//! A program written against a release keeps working, and nobody edits it to make it so.
//! `tests/released/README.md` has the rules.

use std::collections::BTreeMap;
use std::path::Path;

use sha2::{Digest, Sha256};

#[rustfmt::skip]
#[allow(warnings, clippy::all, reason = "the file cannot change to suit a later lint")]
#[path = "../released/format-1/program.rs"]
mod format_1;

#[rustfmt::skip]
#[allow(warnings, clippy::all, reason = "the file cannot change to suit a later lint")]
#[path = "../released/format-1-features/program.rs"]
mod format_1_features;

#[rustfmt::skip]
#[allow(warnings, clippy::all, reason = "the file cannot change to suit a later lint")]
#[path = "../released/release-0.2/program.rs"]
mod release_0_2;

const TESTS: &str = env!("CARGO_MANIFEST_DIR");

/// Adds the checksum of each file below `folder`, under its path from `tests`.
fn add_checksums(folder: &Path, checksums: &mut BTreeMap<String, String>) {
    for entry in folder.read_dir().unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_name().unwrap().to_str().unwrap();
        // Python and file managers leave these behind.
        if name == "__pycache__" || name.starts_with('.') {
            continue;
        }
        if path.is_dir() {
            add_checksums(&path, checksums);
            continue;
        }
        let digest = Sha256::digest(std::fs::read(&path).unwrap());
        let hex = digest.iter().map(|byte| format!("{byte:02x}")).collect();
        checksums.insert(
            path.strip_prefix(TESTS).unwrap().display().to_string().replace('\\', "/"),
            hex,
        );
    }
}

#[test]
fn released_programs_and_files_are_unchanged() {
    let tests = Path::new(TESTS);
    let mut found = BTreeMap::new();
    add_checksums(&tests.join("fixtures"), &mut found);
    add_checksums(&tests.join("released"), &mut found);
    found.remove("released/README.md");
    found.remove("released/SHA256SUMS");

    let recorded = std::fs::read_to_string(tests.join("released/SHA256SUMS")).unwrap();
    for line in recorded.lines() {
        let (checksum, file) = line.split_once("  ").unwrap();
        assert_eq!(
            found.remove(file).as_deref(),
            Some(checksum),
            "tests/{file} belongs to a release: restore it, and mend the code that it fails on"
        );
    }
    assert!(found.is_empty(), "tests/released/SHA256SUMS does not list {:?}", found.keys());
}
