//! A new file that gets its name only once it is complete.

use std::fs::{File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::time::Duration;

use parking_lot::Mutex;
use rustix::fs::{AtFlags, CWD, linkat};
use tempfile::TempPath;

use crate::pager::lock_writer;
use crate::{Backend, Error, FileBackend, Result};

/// The backend of a store under construction. Dropped before [`Backend::publish`], it leaves
/// nothing; where the system has unnamed files, neither does a killed process.
#[derive(Debug)]
pub struct NewFile {
    inner: FileBackend,
    path: PathBuf,
    /// The file's name meanwhile, if it needs one.
    temporary: Mutex<Option<TempPath>>,
    /// The file to replace, with its writer's lock held so that no commit is lost under the rename.
    old: Option<FileBackend>,
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn temporary_name() -> tempfile::Builder<'static, 'static> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(".nearstore-").permissions(Permissions::from_mode(0o666));
    builder
}

fn descriptor_path(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

#[cfg(target_os = "linux")]
fn unnamed_in(folder: &Path) -> Option<File> {
    use rustix::fs::{Mode, OFlags, open};
    let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
    let file = File::from(open(folder, flags, Mode::from_raw_mode(0o666)).ok()?);
    descriptor_path(&file).exists().then_some(file)
}

#[cfg(not(target_os = "linux"))]
fn unnamed_in(_: &Path) -> Option<File> {
    None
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
    /// writer is waited for, up to `wait`, and its owner and permissions carry over.
    pub fn new(path: &Path, replace: bool, direct: bool, wait: Duration) -> Result<Self> {
        let (path, old) = match path.symlink_metadata() {
            Ok(_) if !replace => return Err(io::Error::from(io::ErrorKind::AlreadyExists).into()),
            Ok(_) => (path.canonicalize()?, Some(lock_current(path, wait)?)),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                (std::path::absolute(path)?, None)
            }
            Err(error) => return Err(error.into()),
        };
        let folder = folder_of(&path);
        let (file, temporary) = match unnamed_in(folder) {
            Some(file) => (file, None),
            None => {
                // Fails with the plain cause, where the next call would name a temporary file.
                folder.metadata()?;
                let (file, name) = temporary_name().tempfile_in(folder)?.into_parts();
                (file, Some(name))
            }
        };
        if let Some(old) = &old {
            let metadata = old.file().metadata()?;
            // Only root may give a file away; anyone else keeps the new one.
            let _ = fchown(&file, Some(metadata.uid()), Some(metadata.gid()));
            file.set_permissions(metadata.permissions())?;
        }
        let inner = FileBackend::unnamed(file, direct)?;
        Ok(Self { inner, path, temporary: Mutex::new(temporary), old })
    }

    /// The name that the file will have, with any symbolic link followed.
    pub fn path(&self) -> &Path {
        &self.path
    }

    fn link(&self, name: &Path) -> io::Result<()> {
        Ok(linkat(CWD, descriptor_path(self.inner.file()), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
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
        self.inner.try_lock_writer()
    }

    fn unlock_writer(&self) {
        self.inner.unlock_writer();
    }

    fn publish(&self) -> io::Result<()> {
        let folder = folder_of(&self.path);
        match (self.temporary.lock().take(), self.old.is_some()) {
            (None, false) => self.link(&self.path)?,
            (None, true) => {
                let named = temporary_name().make_in(folder, |name| self.link(name))?;
                named.into_temp_path().persist(&self.path)?;
            }
            (Some(name), false) => name.persist_noclobber(&self.path)?,
            (Some(name), true) => name.persist(&self.path)?,
        }
        self.inner.file().sync_all()?;
        File::open(folder)?.sync_all()
    }
}
