//! A new file that gets its name only once it is complete.

use std::ffi::OsStr;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use nearstore_system::{self as system, Access, Draft, Readers};

use crate::turns::lock_writer;
use crate::{Backend, Error, FileBackend, Result};

/// The backend of a store under construction. Dropped before [`Backend::publish`], it leaves
/// nothing; where the system has unnamed files, neither does a killed process.
#[derive(Debug)]
pub struct NewFile {
    inner: FileBackend,
    path: PathBuf,
    draft: Arc<Draft>,
    /// The file to replace, with its writer's lock held so that no commit is lost under the rename.
    old: Option<FileBackend>,
    /// How long to wait for another file's writer, if one may be replaced.
    patience: Option<Duration>,
    /// Whether the writer's lock, which it takes at the start, is still to be handed to a first writer.
    has_spare_lock: AtomicBool,
}

/// A build that has just taken the name still holds its lock while it syncs.
const RIVAL_WAIT: Duration = Duration::from_secs(60);

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The full name of a file that does not exist yet.
fn resolve_free_name(path: &Path) -> io::Result<PathBuf> {
    // Windows drops a name's last dots and spaces here, as it will when the file is opened.
    let path = std::path::absolute(path)?;
    let ends_path =
        |name: &&OsStr| path.as_os_str().as_encoded_bytes().ends_with(name.as_encoded_bytes());
    let name = path.file_name().filter(ends_path).ok_or_else(|| {
        io::Error::new(io::ErrorKind::InvalidInput, "the name is that of a folder, not of a file")
    })?;
    Ok(folder_of(&path).canonicalize()?.join(name))
}

/// Takes the writer's lock of whichever file is at `path`.
fn lock_current(path: &Path, wait: Duration) -> Result<FileBackend> {
    loop {
        let old = FileBackend::open(path, false)?;
        match lock_writer(&old, wait) {
            Err(Error::Replaced) => {}
            locked => return locked.map(|()| old),
        }
    }
}

impl NewFile {
    /// Starts a file for `path`. One that is there already is an error unless `replace`; then its
    /// writer is waited for, up to `wait`, and its owner, group and permissions carry over.
    pub fn new(path: &Path, replace: bool, direct: bool, wait: Duration) -> Result<Self> {
        Self::copy_of(None, path, replace, direct, wait)
    }

    /// As [`Self::new`], but no more open than any file that its data comes from.
    pub fn copy_of(
        source: Option<&Path>,
        path: &Path,
        replace: bool,
        direct: bool,
        wait: Duration,
    ) -> Result<Self> {
        let (path, old) = match path.symlink_metadata() {
            Ok(_) if !replace => return Err(io::Error::from(io::ErrorKind::AlreadyExists).into()),
            Ok(_) => (path.canonicalize()?, Some(lock_current(path, wait)?)),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                (resolve_free_name(path)?, None)
            }
            Err(error) => return Err(error.into()),
        };
        let readers =
            if old.is_some() || source.is_some() { Readers::ToBeSet } else { Readers::Usual };
        let draft = Arc::new(Draft::in_folder(folder_of(&path), readers)?);
        let inner = FileBackend::unnamed(draft.clone(), direct)?;
        // The access that it is about to get may not let even its owner open it for writing.
        inner.try_lock_writer()?;
        if let Some(old) = &old {
            system::carry_over(old.file(), draft.file())?;
        }
        if let Some(source) = source {
            let narrow = if old.is_some() { system::narrow_replacement } else { system::narrow_to };
            narrow(&system::open(source, Access::Read)?, draft.file())?;
        }
        Ok(Self {
            inner,
            path,
            draft,
            old,
            patience: replace.then_some(wait),
            has_spare_lock: AtomicBool::new(true),
        })
    }

    /// The name that the file will have, with any symbolic link followed.
    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for NewFile {
    fn drop(&mut self) {
        if let Some(old) = &self.old {
            old.unlock_writer();
        }
    }
}

impl Backend for NewFile {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<()> {
        self.inner.read_at(buf, offset)
    }

    fn write_at(&self, buf: &[u8], offset: u64) -> io::Result<()> {
        self.inner.write_at(buf, offset)
    }

    fn sync(&self) -> io::Result<()> {
        self.inner.sync()
    }

    fn size(&self) -> io::Result<u64> {
        self.inner.size()
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.inner.resize(size)
    }

    fn try_lock_writer(&self) -> io::Result<bool> {
        Ok(self.has_spare_lock.swap(false, Relaxed) || self.inner.try_lock_writer()?)
    }

    fn unlock_writer(&self) {
        self.has_spare_lock.store(false, Relaxed);
        self.inner.unlock_writer();
    }

    fn publish(&self) -> io::Result<()> {
        if self.old.is_some() {
            self.draft.take_name(&self.path)?;
        } else if let Err(error) = self.draft.take_free_name(&self.path) {
            // Another build has got there first.
            let patience = self
                .patience
                .filter(|_| error.kind() == io::ErrorKind::AlreadyExists)
                .ok_or(error)?;
            let rival =
                lock_current(&self.path, patience.max(RIVAL_WAIT)).map_err(io::Error::other)?;
            let renamed = self.draft.take_name(&self.path);
            rival.unlock_writer();
            renamed?;
        }
        self.draft.sync_name()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_published_file_is_locked_as_any_other() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("new");
        let new = NewFile::new(&path, false, false, Duration::ZERO).unwrap();
        assert!(new.try_lock_writer().unwrap());
        new.publish().unwrap();
        let rival = FileBackend::open(&path, false).unwrap();
        assert!(!rival.try_lock_writer().unwrap());

        new.unlock_writer();
        assert!(rival.try_lock_writer().unwrap());
        assert!(!matches!(new.try_lock_writer(), Ok(true)));
    }
}
