//! Tests that drive the real command.

#![allow(clippy::unwrap_used, reason = "helpers of tests fail as tests do")]

mod array_inputs;
mod binary_inputs;
mod columnar_inputs;
mod commands;
mod counted_inputs;
mod doubtful_inputs;
mod embeddings;
mod examples;
mod filters;
mod foreign_inputs;
mod inserted_inputs;
mod maps;
mod measuring;
mod processes;
mod released;
mod repair;
mod searches;
mod shapes;
mod text_inputs;
mod text_outputs;
mod updates;
mod vector_inputs;

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

/// A folder with the sample in it, and `nearstore` on the path.
struct Desk(tempfile::TempDir);

impl Desk {
    fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        std::fs::copy(format!("{ROOT}/sample/places.csv"), desk.path("places.csv")).unwrap();
        desk
    }

    fn with_store() -> Self {
        let desk = Self::new();
        desk.ok("nearstore build places.nst places.csv");
        desk
    }

    /// With the files that other libraries have written.
    fn with_inputs() -> Self {
        let desk = Self::new();
        for entry in std::fs::read_dir(format!("{ROOT}/tests/inputs")).unwrap() {
            let entry = entry.unwrap();
            std::fs::copy(entry.path(), desk.0.path().join(entry.file_name())).unwrap();
        }
        desk
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), content).unwrap();
    }

    fn json(&self, name: &str) -> serde_json::Value {
        serde_json::from_slice(&std::fs::read(self.path(name)).unwrap()).unwrap()
    }

    fn files(&self) -> Vec<String> {
        let names = self.0.path().read_dir().unwrap().map(|entry| entry.unwrap().file_name());
        let mut names: Vec<_> = names.map(|name| name.into_string().unwrap()).collect();
        names.sort();
        names
    }

    fn shell(&self, line: &str) -> Command {
        // `.ci/platforms` names a folder whose `nearstore` runs another system's build.
        let own = Path::new(env!("CARGO_BIN_EXE_nearstore")).parent().unwrap();
        let folder = std::env::var_os("NEARSTORE_COMMAND_FOLDER").map_or(own.into(), PathBuf::from);
        let path = std::env::var_os("PATH").unwrap();
        let path =
            std::env::join_paths([folder].into_iter().chain(std::env::split_paths(&path))).unwrap();
        let mut command = Command::new("bash");
        command.args(["-o", "pipefail", "-ec", line]).current_dir(self.0.path());
        command.env("PATH", path);
        command
    }

    /// Runs a shell line, which must end with a status. Returns its output and its messages.
    #[track_caller]
    fn run(&self, line: &str, expected: i32) -> (String, String) {
        let Output { status, stdout, stderr } = self.shell(line).output().unwrap();
        let [stdout, stderr] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(
            status.code() == Some(expected) && !stderr.contains("a bug in"),
            "{line}: {status}\n{stderr}"
        );
        (stdout, stderr)
    }

    #[track_caller]
    fn ok(&self, line: &str) -> String {
        self.run(line, 0).0
    }

    /// Asserts that a line succeeds, and says all of some things. Returns its output.
    #[track_caller]
    fn notes(&self, line: &str, said: &[&str]) -> String {
        let (output, message) = self.run(line, 0);
        assert!(said.iter().all(|part| message.contains(part)), "{line}: {message}");
        output
    }

    /// Asserts that a line fails, says all of some things, and leaves no file.
    #[track_caller]
    fn refuses(&self, line: &str, said: &[&str]) {
        let before = self.files();
        let message = self.run(line, 2).1;
        assert!(said.iter().all(|part| message.contains(part)), "{line}: {message}");
        assert_eq!(self.files(), before);
    }
}

/// The rows of CSV output, without its header.
fn rows(text: &str) -> Vec<Vec<String>> {
    let mut reader = csv::Reader::from_reader(text.as_bytes());
    reader.records().map(|row| row.unwrap().iter().map(String::from).collect()).collect()
}

fn column(text: &str, at: usize) -> Vec<String> {
    rows(text).into_iter().map(|mut row| row.swap_remove(at)).collect()
}
