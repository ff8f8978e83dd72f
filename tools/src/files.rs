//! The files that options such as `--svg` write.

use std::fs::{self, File, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use nearstore::Error;
use parking_lot::Mutex;

use crate::errors::At;

pub fn is_same_file(a: &Path, b: &Path) -> bool {
    let identity =
        |path: &Path| path.is_file().then(|| nearstore_system::identity_at(path).ok()).flatten();
    a == b || identity(a).is_some_and(|own| Some(own) == identity(b))
}

/// The paths of this command's reports.
static CLAIMED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// A file that is opened before the work, so that a bad path fails early, and filled after it.
/// If it is never filled, it is left as it was.
#[derive(Debug)]
pub struct Report {
    path: PathBuf,
    /// `None` if it did not exist before.
    file: Option<File>,
}

impl Report {
    /// Refuses to overwrite a store, or one of the command's own files.
    pub fn new(path: &Path, own: &[&Path]) -> Result<Self> {
        let is_store = path.is_file()
            && !matches!(nearstore::Store::open(path), Err(Error::NotAStore | Error::Io(_)));
        ensure!(
            !is_store && !own.iter().any(|other| is_same_file(path, other)),
            "{}: this is a store or an input, and would be overwritten; choose another name",
            path.display()
        );
        let full_path = std::path::absolute(path).at(path)?;
        let is_device = path.exists() && !path.is_file();
        let mut claimed = CLAIMED.lock();
        ensure!(
            is_device || !claimed.iter().any(|other| is_same_file(&full_path, other)),
            "{}: two outputs have this name",
            path.display()
        );
        claimed.push(full_path);
        let was_missing = path.symlink_metadata().is_err();
        let opened = OpenOptions::new().append(true).create(true).open(path).at(path)?;
        // A device such as Windows's NUL looks missing too.
        let is_new = was_missing && opened.metadata().is_ok_and(|own| own.is_file());
        let file = (!is_new).then_some(opened);
        if is_new {
            // So that an interrupted command leaves nothing, it is made again when it is filled.
            fs::remove_file(path).at(path)?;
        }
        Ok(Self { path: path.to_owned(), file })
    }

    pub fn fill(self, content: &[u8]) -> Result<()> {
        let path = self.path.clone();
        self.into_file()?.write_all(content).at(&path)
    }

    /// The file, emptied, for content that is too large to hold.
    pub fn into_file(self) -> Result<File> {
        // A path such as /dev/stdout may lead to a file that already holds the output.
        let is_plain = !self.path.starts_with("/dev") && self.path.is_file();
        match self.file {
            Some(file) if !is_plain => Ok(file),
            _ => File::create(&self.path).at(&self.path),
        }
    }
}
