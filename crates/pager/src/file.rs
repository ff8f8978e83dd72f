//! The backend for a real file.

use std::fs::{File, Metadata, OpenOptions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use memmap2::Mmap;
use parking_lot::RwLock;

use crate::backend::{Backend, Stamp};
use crate::fork::Uninherited;
use crate::sys::{self, Lock};

/// Locks lie far past any page, so they never meet a read or a write.
const WRITER_BYTE: u64 = 1 << 62;
/// The snapshot of transaction `t` is pinned by a shared lock on this byte plus `t`.
const FIRST_PIN_BYTE: u64 = WRITER_BYTE + 1;
const DIRECT_ALIGNMENT: usize = 4096;

/// A store's file. It is opened for writing only while it holds the writer's lock.
#[derive(Debug)]
pub struct FileBackend {
    file: File,
    identity: (u64, u64),
    /// `None` for a file that has no name.
    path: Option<PathBuf>,
    direct: bool,
    has_stamps: bool,
    writer: RwLock<Option<Uninherited>>,
}

fn open_for_reading(path: &Path) -> io::Result<File> {
    // Without O_NONBLOCK, opening a named pipe would wait for its writer.
    OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK).open(path)
}

fn identity(metadata: &Metadata) -> (u64, u64) {
    (metadata.dev(), metadata.ino())
}

#[cfg(target_os = "linux")]
fn bypass_cache(file: &File) -> io::Result<()> {
    use rustix::fs::{OFlags, fcntl_getfl, fcntl_setfl};
    fcntl_setfl(file, fcntl_getfl(file)? | OFlags::DIRECT).map_err(|_| no_direct_io())
}

#[cfg(not(target_os = "linux"))]
fn bypass_cache(_: &File) -> io::Result<()> {
    Err(no_direct_io())
}

/// Whether a file is on one of the usual local file systems. Over a network, its times may be stale.
fn is_local(file: &File) -> bool {
    // ext4, XFS, Btrfs, F2FS, ZFS, tmpfs and overlayfs.
    const KINDS: [u32; 7] =
        [0xef53, 0x5846_5342, 0x9123_683e, 0xf2f5_2010, 0x2fc1_2fc1, 0x0102_1994, 0x794c_7630];
    rustix::fs::fstatfs(file).is_ok_and(|system| KINDS.contains(&(system.f_type as u32)))
}

pub(crate) fn descriptor_path(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

/// Opens a file again without its name, for locks of its own. Where the system cannot, the two share theirs.
fn reopen(file: &File) -> io::Result<File> {
    OpenOptions::new()
        .read(true)
        .write(true)
        .open(descriptor_path(file))
        .or_else(|_| file.try_clone())
}

fn no_direct_io() -> io::Error {
    let message = "this file system has no direct I/O; use the pool or the map";
    io::Error::new(io::ErrorKind::Unsupported, message)
}

/// Runs `work` on `len` bytes that are aligned for direct I/O.
fn with_aligned<T>(len: usize, work: impl FnOnce(&mut [u8]) -> T) -> T {
    let mut room = vec![0u8; len + DIRECT_ALIGNMENT];
    let start = room.as_ptr().addr().wrapping_neg() % DIRECT_ALIGNMENT;
    work(&mut room[start..start + len])
}

impl FileBackend {
    /// Opens `path` read-only. With `direct`, reads and writes bypass the system's cache.
    pub fn open(path: &Path, direct: bool) -> io::Result<Self> {
        let file = open_for_reading(path)?;
        if !file.metadata()?.is_file() {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "not a regular file"));
        }
        Ok(Self { path: Some(path.canonicalize()?), ..Self::wrap(file, direct)? })
    }

    /// A handle on a file that is open for writing, and has no name.
    pub fn unnamed(file: &File, direct: bool) -> io::Result<Self> {
        Self::wrap(reopen(file)?, direct)
    }

    pub(crate) fn wrap(file: File, direct: bool) -> io::Result<Self> {
        if direct {
            bypass_cache(&file)?;
        }
        let identity = identity(&file.metadata()?);
        Ok(Self {
            has_stamps: !direct && is_local(&file),
            file,
            identity,
            path: None,
            direct,
            writer: RwLock::new(None),
        })
    }

    pub(crate) fn file(&self) -> &File {
        &self.file
    }

    fn writing<T>(&self, work: impl FnOnce(&File) -> io::Result<T>) -> io::Result<T> {
        let writer = self.writer.read();
        work(writer.as_ref().ok_or_else(|| io::Error::other("the writer's lock is not held"))?)
    }
}

impl Backend for FileBackend {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<()> {
        if !self.direct {
            return self.file.read_exact_at(buf, offset);
        }
        with_aligned(buf.len(), |aligned| {
            self.file.read_exact_at(aligned, offset)?;
            buf.copy_from_slice(aligned);
            Ok(())
        })
    }

    fn write_at(&self, buf: &[u8], offset: u64) -> io::Result<()> {
        self.writing(|file| {
            if !self.direct {
                return file.write_all_at(buf, offset);
            }
            with_aligned(buf.len(), |aligned| {
                aligned.copy_from_slice(buf);
                file.write_all_at(aligned, offset)
            })
        })
    }

    fn sync(&self) -> io::Result<()> {
        self.writing(File::sync_data)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len())
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.writing(|file| file.set_len(size))
    }

    fn try_lock_writer(&self) -> io::Result<bool> {
        let mut writer = self.writer.write();
        if writer.is_some() {
            return Ok(false);
        }
        // If the name now leads to another file, this locks that one. The pager asks `has_locked_current`
        // next, and lets go before it writes.
        let file = Uninherited::open(|| match &self.path {
            Some(path) => OpenOptions::new().read(true).write(true).open(path),
            None => reopen(&self.file),
        })?;
        if self.direct {
            bypass_cache(&file)?;
        }
        if sys::try_lock(&file, Lock::Exclusive, WRITER_BYTE)? {
            *writer = Some(file);
        }
        Ok(writer.is_some())
    }

    fn has_locked_current(&self) -> bool {
        let is_own = |metadata: io::Result<Metadata>| {
            metadata.is_ok_and(|own| identity(&own) == self.identity)
        };
        is_own(self.writing(File::metadata))
            && self.path.as_ref().is_none_or(|path| is_own(path.metadata()))
    }

    fn unlock_writer(&self) {
        if let Some(file) = self.writer.write().take() {
            // Closing alone would leave the lock with a child process that has not yet run `exec`.
            let _ = sys::try_lock(&file, Lock::None, WRITER_BYTE);
        }
    }

    fn pin(&self, txn: u64) -> io::Result<()> {
        if sys::try_lock(&self.file, Lock::Shared, FIRST_PIN_BYTE + txn)? {
            return Ok(());
        }
        Err(io::Error::new(io::ErrorKind::WouldBlock, "another program has locked the whole file"))
    }

    fn unpin(&self, txn: u64) {
        // A pin that fails to go only delays the reuse of pages until the file is closed.
        let _ = sys::try_lock(&self.file, Lock::None, FIRST_PIN_BYTE + txn);
    }

    fn oldest_pin(&self, txn: u64) -> io::Result<u64> {
        let mut oldest = txn;
        while oldest > 0
            && let Some(byte) = sys::find_lock(&self.file, FIRST_PIN_BYTE, oldest)?
        {
            oldest = byte.saturating_sub(FIRST_PIN_BYTE);
        }
        Ok(oldest)
    }

    fn map(&self, size: u64) -> io::Result<Mmap> {
        // On overlayfs, a file that was opened before the first write is mapped as it was then.
        let fresh = self.path.as_ref().and_then(|path| open_for_reading(path).ok());
        let is_own = |file: &File| file.metadata().is_ok_and(|own| identity(&own) == self.identity);
        sys::map(fresh.as_ref().filter(|file| is_own(file)).unwrap_or(&self.file), size)
    }

    fn stamp(&self) -> Option<Stamp> {
        let metadata = self.has_stamps.then(|| self.file.metadata().ok())??;
        Some(Stamp {
            size: metadata.len(),
            modified: metadata.modified().ok()?,
            names: metadata.nlink(),
            changed: [metadata.ctime(), metadata.ctime_nsec()],
        })
    }

    fn may_have_writer(&self) -> bool {
        !matches!(sys::find_lock(&self.file, WRITER_BYTE, 1), Ok(None))
    }

    fn is_replaced(&self) -> bool {
        let current = self.path.as_ref().and_then(|path| path.metadata().ok());
        current.is_some_and(|metadata| identity(&metadata) != self.identity)
    }
}
