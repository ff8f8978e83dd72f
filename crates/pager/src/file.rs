//! The backend for a real file.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use nearstore_system::{
    self as system, Access, AlignedBuffer, Draft, Identity, Lock, Map, ReadQueue, Readers, Stamp,
    Uninherited,
};
use parking_lot::{Mutex, RwLock};

use crate::{Backend, PAGE_SIZE};

/// Locks lie far past any page, so they never meet a read or a write.
const WRITER_BYTE: u64 = 1 << 62;
/// Writers that wait for their turn share a lock on this byte.
const WAITING_BYTE: u64 = WRITER_BYTE - 1;
/// The snapshot of transaction `t` is pinned by a shared lock on this byte plus `t`.
const FIRST_PIN_BYTE: u64 = WRITER_BYTE + 1;
/// A handle that has synced a quick commit shares a lock on this byte plus the commit's fingerprint.
const FIRST_VOUCHER_BYTE: u64 = 1 << 61;

/// Where the system does not say what it has cached, a page that takes longer than this is taken to have come from the device.
const LONGEST_CACHED_READ: Duration = Duration::from_micros(30);

/// A store's file. It is opened for writing only while it holds the writer's lock.
#[derive(Debug)]
pub struct FileBackend {
    file: File,
    identity: Identity,
    origin: Origin,
    direct: bool,
    /// Whether the system says what it has in its cache. Some file systems do not.
    tells_cached: AtomicBool,
    has_stamps: bool,
    is_on_overlay: bool,
    writer: RwLock<Option<Uninherited>>,
    /// The threads that wait for the writer's lock through this handle.
    waiting: Mutex<usize>,
}

/// How a file is opened again.
#[derive(Debug)]
enum Origin {
    Path(PathBuf),
    Draft(Arc<Draft>),
}

impl Origin {
    fn open(&self, access: Access, direct: bool) -> io::Result<File> {
        let file = match self {
            Self::Path(path) => system::open(path, access)?,
            Self::Draft(draft) => draft.reopen(access)?,
        };
        if direct { system::bypass_cache(file, access) } else { Ok(file) }
    }

    /// That of the file that its name leads to now, if it has a name.
    fn identity(&self) -> Option<io::Result<Identity>> {
        if let Self::Path(path) = self { Some(system::identity_at(path)) } else { None }
    }
}

fn read_direct(file: &File, buf: &mut [u8], offset: u64) -> io::Result<()> {
    let mut aligned = AlignedBuffer::new(buf.len());
    system::read_exact_at(file, &mut aligned, offset)?;
    buf.copy_from_slice(&aligned);
    Ok(())
}

impl FileBackend {
    /// Opens `path` read-only. With `direct`, reads and writes bypass the system's cache.
    pub fn open(path: &Path, direct: bool) -> io::Result<Self> {
        if !path.metadata()?.is_file() {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "not a regular file"));
        }
        Self::new(Origin::Path(path.canonicalize()?), direct)
    }

    /// A handle on a file that has no name.
    pub fn unnamed(draft: Arc<Draft>, direct: bool) -> io::Result<Self> {
        Self::new(Origin::Draft(draft), direct)
    }

    /// An empty file in the system's temporary folder, which goes with this handle.
    pub fn temporary() -> io::Result<Self> {
        Self::unnamed(Arc::new(Draft::in_folder(&std::env::temp_dir(), Readers::Owner)?), false)
    }

    fn new(origin: Origin, direct: bool) -> io::Result<Self> {
        let file = origin.open(Access::Read, direct)?;
        Ok(Self {
            identity: system::identity(&file)?,
            tells_cached: AtomicBool::new(!direct),
            has_stamps: !direct && system::has_stamps(&file),
            is_on_overlay: system::is_on_overlay(&file),
            file,
            origin,
            direct,
            writer: RwLock::new(None),
            waiting: Mutex::new(0),
        })
    }

    fn is_own(&self, identity: io::Result<Identity>) -> bool {
        identity.is_ok_and(|identity| identity == self.identity)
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
            return system::read_exact_at(&self.file, buf, offset);
        }
        read_direct(&self.file, buf, offset)
    }

    fn read_and_tell_wait(&self, buf: &mut [u8], offset: u64) -> io::Result<bool> {
        if self.tells_cached.load(Relaxed) {
            match system::read_cached(&self.file, buf, offset) {
                Some(len) if len == buf.len() => return Ok(false),
                Some(len) => {
                    return self.read_at(&mut buf[len..], offset + len as u64).map(|()| true);
                }
                None => self.tells_cached.store(false, Relaxed),
            }
        }
        let longest = LONGEST_CACHED_READ * buf.len().div_ceil(PAGE_SIZE) as u32;
        let start = Instant::now();
        self.read_at(buf, offset)?;
        Ok(self.direct || start.elapsed() > longest)
    }

    fn read_queue(&self) -> Option<Box<dyn ReadQueue>> {
        system::read_queue(&self.file)
    }

    fn will_need(&self, offset: u64, len: u64) {
        if !self.direct {
            system::will_need(&self.file, offset, len);
        }
    }

    fn read_from_device(&self, buf: &mut [u8], offset: u64) -> io::Result<()> {
        let direct = self.origin.open(Access::Read, true).ok();
        let Some(direct) = direct.filter(|file| self.is_own(system::identity(file))) else {
            return self.read_at(buf, offset);
        };
        match read_direct(&direct, buf, offset) {
            // Some file systems take the flag, and refuse the read.
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => self.read_at(buf, offset),
            outcome => outcome,
        }
    }

    fn write_at(&self, buf: &[u8], offset: u64) -> io::Result<()> {
        self.writing(|file| {
            if !self.direct {
                return system::write_all_at(file, buf, offset);
            }
            let mut aligned = AlignedBuffer::new(buf.len());
            aligned.copy_from_slice(buf);
            system::write_all_at(file, &aligned, offset)
        })
    }

    fn sync(&self) -> io::Result<()> {
        self.writing(system::sync)
    }

    fn size(&self) -> io::Result<u64> {
        system::size(&self.file)
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.writing(|file| system::resize(file, size))
    }

    fn try_lock_writer(&self) -> io::Result<bool> {
        let mut writer = self.writer.write();
        if writer.is_some() {
            return Ok(false);
        }
        // If the name now leads to another file, this locks that one. The pager asks `has_locked_current`
        // next, and lets go before it writes.
        let file = Uninherited::open(|| self.origin.open(Access::Write, self.direct))?;
        if system::try_lock(&file, Lock::Exclusive, WRITER_BYTE)? {
            *writer = Some(file);
        }
        Ok(writer.is_some())
    }

    fn has_locked_current(&self) -> bool {
        self.is_own(self.writing(system::identity))
            && self.origin.identity().is_none_or(|current| self.is_own(current))
    }

    fn unlock_writer(&self) {
        if let Some(file) = self.writer.write().take() {
            // Closing alone would leave the lock with a child process that has not yet run `exec`.
            let _ = system::unlock(&file, WRITER_BYTE);
        }
    }

    // If one of these calls fails, a writer only waits as if nobody knew of it.
    fn start_waiting(&self) {
        let mut waiting = self.waiting.lock();
        if *waiting == 0 {
            let _ = system::try_lock(&self.file, Lock::Shared, WAITING_BYTE);
        }
        *waiting += 1;
    }

    fn stop_waiting(&self) {
        let mut waiting = self.waiting.lock();
        *waiting -= 1;
        if *waiting == 0 {
            let _ = system::unlock(&self.file, WAITING_BYTE);
        }
    }

    fn has_waiting_writer(&self) -> bool {
        let waiting = self.waiting.lock();
        let elsewhere = || system::first_lock(&self.file, WAITING_BYTE..WAITING_BYTE + 1);
        *waiting > 0 || matches!(elsewhere(), Ok(Some(_)))
    }

    fn pin(&self, txn: u64) -> io::Result<()> {
        if system::try_lock(&self.file, Lock::Shared, FIRST_PIN_BYTE + txn)? {
            return Ok(());
        }
        Err(io::Error::new(io::ErrorKind::WouldBlock, "another program has locked the whole file"))
    }

    fn unpin(&self, txn: u64) {
        // A pin that fails to go only delays the reuse of pages until the file is closed.
        let _ = system::unlock(&self.file, FIRST_PIN_BYTE + txn);
    }

    fn oldest_pin(&self, txn: u64) -> io::Result<u64> {
        let first = system::first_lock(&self.file, FIRST_PIN_BYTE..FIRST_PIN_BYTE + txn)?;
        Ok(first.map_or(txn, |byte| byte - FIRST_PIN_BYTE))
    }

    // If one of these calls fails, another writer only syncs once more.
    fn vouch(&self, fingerprint: u64, earlier: Option<u64>) {
        if let Some(earlier) = earlier {
            let _ = system::unlock(&self.file, FIRST_VOUCHER_BYTE + earlier);
        }
        let _ = system::try_lock(&self.file, Lock::Shared, FIRST_VOUCHER_BYTE + fingerprint);
    }

    fn is_vouched(&self, fingerprint: u64) -> bool {
        let byte = FIRST_VOUCHER_BYTE + fingerprint;
        matches!(system::first_lock(&self.file, byte..byte + 1), Ok(Some(_)))
    }

    fn map(&self, size: u64) -> io::Result<Map> {
        // On overlayfs, a file that was opened before the first write is mapped as it was then.
        let fresh = self
            .origin
            .open(Access::Read, false)
            .ok()
            .filter(|file| self.is_own(system::identity(file)));
        system::map(fresh.as_ref().unwrap_or(&self.file), size)
    }

    fn stamp(&self) -> Option<Stamp> {
        self.has_stamps.then(|| system::stamp(&self.file).ok())?
    }

    fn can_be_quiet(&self) -> bool {
        let writer = || system::first_lock(&self.file, WRITER_BYTE..WRITER_BYTE + 1);
        !self.is_on_overlay && matches!(writer(), Ok(None))
    }

    fn is_replaced(&self) -> bool {
        matches!(self.origin.identity(), Some(Ok(current)) if current != self.identity)
    }
}
