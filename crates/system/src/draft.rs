//! A new file that has no name of its own yet, and may never get one.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use tempfile::TempPath;

use crate::{Access, os};

/// Who may read a new file. On Windows and macOS, so may those whom its folder's list passes rights on to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Readers {
    /// Whoever may read any new file.
    Usual,
    /// Nobody else may open it before its access has been set.
    ToBeSet,
    /// Its owner alone. It is a temporary store, and never gets a name.
    Owner,
}

/// Dropped before it is named, it leaves nothing. Where the system has unnamed files, neither does a killed process.
#[derive(Debug)]
pub struct Draft {
    file: File,
    folder: PathBuf,
    way_in: Mutex<WayIn>,
}

/// How a draft is reached meanwhile.
#[derive(Debug)]
enum WayIn {
    /// A name that goes when it is dropped.
    Hidden(TempPath),
    /// A path that the system has for a file without a name.
    #[cfg(target_os = "linux")]
    Unnamed(PathBuf),
    /// The name that it has taken.
    Named(PathBuf),
}

fn hidden_names() -> tempfile::Builder<'static, 'static> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(".nearstore-");
    builder
}

fn has_a_name() -> io::Error {
    io::Error::other("the file has its name already")
}

impl Draft {
    /// An empty file.
    pub fn in_folder(folder: &Path, readers: Readers) -> io::Result<Self> {
        #[cfg(target_os = "linux")]
        if let Some((file, path)) = os::unnamed::create(folder, readers) {
            return Ok(Self {
                file,
                folder: folder.into(),
                way_in: Mutex::new(WayIn::Unnamed(path)),
            });
        }
        Self::hidden_in(folder, readers)
    }

    pub(crate) fn hidden_in(folder: &Path, readers: Readers) -> io::Result<Self> {
        let (file, name) =
            hidden_names().make_in(folder, |name| os::create(name, readers))?.into_parts();
        Ok(Self { file, folder: folder.into(), way_in: Mutex::new(WayIn::Hidden(name)) })
    }

    /// The file, open for writing.
    pub fn file(&self) -> &File {
        &self.file
    }

    /// Opens the file again, for locks of its own.
    pub fn reopen(&self, access: Access) -> io::Result<File> {
        match &*self.way_in.lock() {
            WayIn::Hidden(name) => os::open(name, access),
            #[cfg(target_os = "linux")]
            WayIn::Unnamed(path) => os::open(path, access),
            WayIn::Named(path) => os::open(path, access),
        }
    }

    /// Takes a name in its folder, only if that is free.
    pub fn take_free_name(&self, path: &Path) -> io::Result<()> {
        let mut way_in = self.way_in.lock();
        let (outcome, earlier) = match std::mem::replace(&mut *way_in, WayIn::Named(path.into())) {
            WayIn::Hidden(name) => match name.persist_noclobber(path) {
                Ok(()) => return Ok(()),
                Err(refusal) => (Err(refusal.error), WayIn::Hidden(refusal.path)),
            },
            #[cfg(target_os = "linux")]
            WayIn::Unnamed(own) => (os::unnamed::link(&own, path), WayIn::Unnamed(own)),
            named @ WayIn::Named(_) => (Err(has_a_name()), named),
        };
        outcome.inspect_err(|_| *way_in = earlier)
    }

    /// Takes a name in its folder from another file, in one step.
    pub fn take_name(&self, path: &Path) -> io::Result<()> {
        let mut way_in = self.way_in.lock();
        #[cfg(target_os = "linux")]
        if let WayIn::Unnamed(own) = &*way_in {
            let linked =
                hidden_names().make_in(&self.folder, |name| os::unnamed::link(own, name))?;
            *way_in = WayIn::Hidden(linked.into_temp_path());
        }
        let WayIn::Hidden(name) = &mut *way_in else { return Err(has_a_name()) };
        os::replace(name, path)?;
        name.disable_cleanup(true);
        *way_in = WayIn::Named(path.into());
        Ok(())
    }

    /// Makes the name that it has taken durable.
    pub fn sync_name(&self) -> io::Result<()> {
        self.file.sync_all()?;
        os::sync_folder(&self.folder)
    }
}
