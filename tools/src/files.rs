//! The files that options such as `--svg` write.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use nearstore::Error;
use nearstore_system::{Draft, Readers};
use parking_lot::Mutex;

use crate::errors::At;

pub fn is_same_file(a: &Path, b: &Path) -> bool {
    let identity =
        |path: &Path| path.is_file().then(|| nearstore_system::identity_at(path).ok()).flatten();
    a == b || identity(a).is_some_and(|own| Some(own) == identity(b))
}

/// Whether a file is an input, or lies in a folder that is, or belongs to a Shapefile that is.
fn is_part_of(path: &Path, input: &Path) -> bool {
    if is_same_file(path, input) {
        return true;
    }
    if input.is_dir() {
        let [path, folder] = [path, input].map(|own| own.canonicalize().ok());
        return path.zip(folder).is_some_and(|(path, folder)| path.starts_with(folder));
    }
    let has_extension = |own: &Path, among: &[&str]| {
        own.extension().is_some_and(|own| among.iter().any(|name| own.eq_ignore_ascii_case(name)))
    };
    has_extension(input, &["shp"])
        && has_extension(path, &["shx", "dbf", "prj", "cpg"])
        && is_same_file(&path.with_extension(input.extension().unwrap_or_default()), input)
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
            !is_store && !own.iter().any(|other| is_part_of(path, other)),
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

    /// A file for content that may fail halfway. Unless the path is a link or a device, any older file stays until
    /// [`Pending::finish`].
    pub fn into_pending(self) -> Result<(File, Option<Pending>)> {
        let older = self.path.symlink_metadata().ok();
        let is_replaceable = older.as_ref().map_or(self.file.is_none(), |own| own.is_file());
        let path = std::path::absolute(&self.path).at(&self.path)?;
        // A file may be open to writing in a folder that is not.
        let draft = path
            .parent()
            .filter(|_| is_replaceable)
            .map(|folder| Draft::in_folder(folder, Readers::Usual));
        let Some(Ok(draft)) = draft else { return Ok((self.into_file()?, None)) };
        if let Some(older) = older {
            draft.file().set_permissions(older.permissions()).at(&self.path)?;
        }
        Ok((draft.file().try_clone().at(&self.path)?, Some(Pending { draft, path })))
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

/// A report that has yet to take its name.
#[derive(Debug)]
pub struct Pending {
    draft: Draft,
    path: PathBuf,
}

impl Pending {
    pub fn finish(self) -> io::Result<()> {
        if self.path.exists() {
            self.draft.take_name(&self.path)
        } else {
            self.draft.take_free_name(&self.path)
        }
    }
}
