//! Windows 10 (1709) and later, from Microsoft's reference for the calls that are named here.
//!
//! The standard library opens every file so that others may read, write, rename and delete it, and no child
//! process inherits it. Locks bar reads and writes, which is harmless: ours lie far past the end of the file.
#![allow(unsafe_code)]

use std::fs::{File, OpenOptions};
use std::io;
use std::ops::{Deref, Range};
use std::os::windows::ffi::OsStrExt;
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::os::windows::io::{AsRawHandle, FromRawHandle};
use std::path::Path;
use std::ptr::{null, null_mut};
use std::time::{Duration, Instant};

use windows_sys::Win32::Foundation::{
    ERROR_ACCESS_DENIED, ERROR_INVALID_FUNCTION, ERROR_LOCK_VIOLATION, ERROR_NOT_SUPPORTED,
    ERROR_SHARING_VIOLATION, ERROR_SUCCESS, ERROR_USER_MAPPED_FILE, GENERIC_READ, GENERIC_WRITE,
    INVALID_HANDLE_VALUE, LocalFree,
};
use windows_sys::Win32::Security::Authorization::{
    GetSecurityInfo, SE_FILE_OBJECT, SetSecurityInfo,
};
use windows_sys::Win32::Security::{
    ACL, DACL_SECURITY_INFORMATION, GetSecurityDescriptorControl,
    PROTECTED_DACL_SECURITY_INFORMATION, PSECURITY_DESCRIPTOR, SE_DACL_PROTECTED,
    UNPROTECTED_DACL_SECURITY_INFORMATION,
};
use windows_sys::Win32::Storage::FileSystem::{
    BY_HANDLE_FILE_INFORMATION, FILE_ATTRIBUTE_NORMAL, FILE_FLAG_BACKUP_SEMANTICS,
    FILE_FLAG_DELETE_ON_CLOSE, FILE_FLAG_NO_BUFFERING, FILE_ID_INFO, FILE_SHARE_DELETE,
    FILE_SHARE_READ, FILE_SHARE_WRITE, FileIdInfo, GetFileInformationByHandle,
    GetFileInformationByHandleEx, LOCKFILE_EXCLUSIVE_LOCK, LOCKFILE_FAIL_IMMEDIATELY, LockFileEx,
    ReOpenFile, SetFileAttributesW, UnlockFileEx, WRITE_DAC,
};
use windows_sys::Win32::System::IO::OVERLAPPED;

use crate::{Access, Identity, Lock, Readers, Stamp, no_direct_io};

/// How long a shared lock waits for [`first_lock`] in another process to let go.
const PROBE_WAIT: Duration = Duration::from_secs(10);
/// How long an exclusive lock waits. Windows may end the locks of a process some time after it has died.
const RELEASE_WAIT: Duration = Duration::from_millis(250);
/// How long [`replace`] keeps trying.
const REPLACE_WAIT: Duration = Duration::from_secs(2);

fn checked(succeeded: i32) -> io::Result<()> {
    if succeeded == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

fn is(error: &io::Error, codes: &[u32]) -> bool {
    error.raw_os_error().is_some_and(|code| codes.contains(&(code as u32)))
}

/// Opens a file that exists.
pub fn open(path: &Path, access: Access) -> io::Result<File> {
    OpenOptions::new().read(true).write(access == Access::Write).open(path)
}

pub(crate) fn create(path: &Path, readers: Readers) -> io::Result<File> {
    let flags = if readers == Readers::Owner { FILE_FLAG_DELETE_ON_CLOSE } else { 0 };
    let rights =
        GENERIC_READ | GENERIC_WRITE | if readers == Readers::ToBeSet { WRITE_DAC } else { 0 };
    OpenOptions::new()
        .write(true)
        .access_mode(rights)
        .custom_flags(flags)
        .create_new(true)
        .open(path)
}

/// The same file, whose reads and writes go past the system's cache.
pub fn bypass_cache(file: File, access: Access) -> io::Result<File> {
    let rights = GENERIC_READ | if access == Access::Write { GENERIC_WRITE } else { 0 };
    let sharing = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;
    // SAFETY: the handle is open.
    let handle =
        unsafe { ReOpenFile(file.as_raw_handle(), rights, sharing, FILE_FLAG_NO_BUFFERING) };
    if handle == INVALID_HANDLE_VALUE {
        return Err(no_direct_io());
    }
    // SAFETY: the handle is new and open, and nothing else owns it.
    Ok(unsafe { File::from_raw_handle(handle) })
}

/// That of an open file.
pub fn identity(file: &File) -> io::Result<Identity> {
    let handle = file.as_raw_handle();
    let mut long = FILE_ID_INFO::default();
    // SAFETY: the handle is open, and the buffer has the type and size of the class that is asked for.
    if unsafe {
        GetFileInformationByHandleEx(
            handle,
            FileIdInfo,
            (&raw mut long).cast(),
            size_of_val(&long) as u32,
        )
    } != 0
    {
        return Ok(Identity {
            device: long.VolumeSerialNumber,
            file: u128::from_le_bytes(long.FileId.Identifier),
        });
    }
    // FAT has only the short form, which on ReFS is not unique.
    let mut short = BY_HANDLE_FILE_INFORMATION::default();
    // SAFETY: the handle is open, and the buffer outlives the call.
    checked(unsafe { GetFileInformationByHandle(handle, &raw mut short) })?;
    Ok(Identity {
        device: short.dwVolumeSerialNumber.into(),
        file: u128::from(short.nFileIndexHigh) << 32 | u128::from(short.nFileIndexLow),
    })
}

/// That of the file that a name leads to.
pub fn identity_at(path: &Path) -> io::Result<Identity> {
    identity(&OpenOptions::new().access_mode(0).open(path)?)
}

/// Never: a file's time need not change until its writer closes it.
pub fn has_stamps(_: &File) -> bool {
    false
}

/// No file [has one](has_stamps).
pub fn stamp(_: &File) -> io::Result<Stamp> {
    Err(io::ErrorKind::Unsupported.into())
}

/// Reads some bytes, or none at the end.
#[inline]
pub fn read_at(file: &File, buf: &mut [u8], offset: u64) -> io::Result<usize> {
    file.seek_read(buf, offset)
}

/// Writes some bytes.
#[inline]
pub fn write_at(file: &File, buf: &[u8], offset: u64) -> io::Result<usize> {
    file.seek_write(buf, offset)
}

/// Grows or cuts a file. One that somebody has mapped cannot be cut, and stays longer than it need be.
pub fn resize(file: &File, size: u64) -> io::Result<()> {
    match file.set_len(size) {
        Err(error) if is(&error, &[ERROR_USER_MAPPED_FILE]) && file.metadata()?.len() >= size => {
            Ok(())
        }
        outcome => outcome,
    }
}

/// Renames over a file, which may be open. A virus scanner or an indexer may bar that for a moment.
pub(crate) fn replace(draft: &Path, name: &Path) -> io::Result<()> {
    // After a failed attempt at a free name, `tempfile` has marked the draft as temporary.
    let wide = Vec::from_iter(draft.as_os_str().encode_wide().chain([0]));
    // SAFETY: the name ends in a zero, and outlives the call.
    unsafe { SetFileAttributesW(wide.as_ptr(), FILE_ATTRIBUTE_NORMAL) };

    let start = Instant::now();
    loop {
        match std::fs::rename(draft, name) {
            Err(error) if is(&error, &[ERROR_ACCESS_DENIED, ERROR_SHARING_VIOLATION]) => {
                if start.elapsed() > REPLACE_WAIT {
                    let causes = "another program may hold it, or the file system may not be NTFS";
                    let message = format!("the file cannot be replaced ({error}); {causes}");
                    return Err(io::Error::new(io::ErrorKind::PermissionDenied, message));
                }
                std::thread::sleep(REPLACE_WAIT / 100);
            }
            outcome => return outcome,
        }
    }
}

/// NTFS logs a rename, and syncing the file has flushed that log. The folder is synced too where that is allowed.
pub(crate) fn sync_folder(folder: &Path) -> io::Result<()> {
    let opened =
        OpenOptions::new().write(true).custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(folder);
    let _ = opened.and_then(|folder| folder.sync_all());
    Ok(())
}

/// An open file that stays with this process, as any does here.
#[derive(Debug)]
pub struct Uninherited(File);

impl Uninherited {
    /// Opens it.
    pub fn open(open: impl FnOnce() -> io::Result<File>) -> io::Result<Self> {
        open().map(Self)
    }
}

impl Deref for Uninherited {
    type Target = File;

    fn deref(&self) -> &File {
        &self.0
    }
}

/// A range as the locking calls take it: its start, and the low and high halves of its length.
fn region(bytes: &Range<u64>) -> (OVERLAPPED, u32, u32) {
    let mut start = OVERLAPPED::default();
    start.Anonymous.Anonymous.Offset = bytes.start as u32;
    start.Anonymous.Anonymous.OffsetHigh = (bytes.start >> 32) as u32;
    let len = bytes.end - bytes.start;
    (start, len as u32, (len >> 32) as u32)
}

fn try_lock_range(file: &File, lock: Lock, bytes: &Range<u64>) -> io::Result<bool> {
    let flags = LOCKFILE_FAIL_IMMEDIATELY
        | if lock == Lock::Exclusive { LOCKFILE_EXCLUSIVE_LOCK } else { 0 };
    let (mut start, low, high) = region(bytes);
    // SAFETY: the handle is open and synchronous, so the call has done with `start` when it returns.
    match checked(unsafe { LockFileEx(file.as_raw_handle(), flags, 0, low, high, &raw mut start) })
    {
        Err(error) if is(&error, &[ERROR_LOCK_VIOLATION]) => Ok(false),
        outcome => outcome.map(|()| true),
    }
}

fn unlock_range(file: &File, bytes: &Range<u64>) -> io::Result<()> {
    let (mut start, low, high) = region(bytes);
    // SAFETY: as in `try_lock_range`.
    checked(unsafe { UnlockFileEx(file.as_raw_handle(), 0, low, high, &raw mut start) })
}

/// Sets the lock on one byte. Returns false if another `File` holds a conflicting one for more than a moment.
pub fn try_lock(file: &File, lock: Lock, byte: u64) -> io::Result<bool> {
    let wait = if lock == Lock::Exclusive { RELEASE_WAIT } else { PROBE_WAIT };
    let start = Instant::now();
    while !try_lock_range(file, lock, &(byte..byte + 1))? {
        if start.elapsed() > wait {
            return Ok(false);
        }
        std::thread::sleep(Duration::from_micros(100));
    }
    Ok(true)
}

/// Ends a lock on one byte.
pub fn unlock(file: &File, byte: u64) -> io::Result<()> {
    unlock_range(file, &(byte..byte + 1))
}

/// The first byte of a range that another `File` has locked. This one must have locked none of them.
///
/// Locks cannot be listed, so it bisects for the longest start of the range that it can lock for a moment. Locks
/// may come and go meanwhile, but there has been a moment when none lay before the answer.
pub fn first_lock(file: &File, bytes: Range<u64>) -> io::Result<Option<u64>> {
    let is_free_up_to = |end: u64| {
        let start = bytes.start..end;
        let is_free = try_lock_range(file, Lock::Exclusive, &start)?;
        if is_free {
            unlock_range(file, &start)?;
        }
        io::Result::Ok(is_free)
    };
    if bytes.is_empty() || is_free_up_to(bytes.end)? {
        return Ok(None);
    }
    let mut free_end = bytes.start;
    let mut locked_end = bytes.end;
    while locked_end - free_end > 1 {
        let middle = free_end.midpoint(locked_end);
        if is_free_up_to(middle)? { free_end = middle } else { locked_end = middle }
    }
    Ok(Some(free_end))
}

/// A file's access control list.
struct AccessList {
    /// Allocated by the system.
    descriptor: PSECURITY_DESCRIPTOR,
    /// It lies within the descriptor.
    entries: *mut ACL,
}

impl AccessList {
    /// `None` if the file has none, as on FAT.
    fn of(file: &File) -> io::Result<Option<Self>> {
        let mut descriptor = null_mut();
        let mut entries = null_mut();
        // SAFETY: the handle is open, and both pointers outlive the call.
        let code = unsafe {
            GetSecurityInfo(
                file.as_raw_handle(),
                SE_FILE_OBJECT,
                DACL_SECURITY_INFORMATION,
                null_mut(),
                null_mut(),
                &raw mut entries,
                null_mut(),
                &raw mut descriptor,
            )
        };
        if !is_supported(code)? {
            return Ok(None);
        }
        let list = Self { descriptor, entries };
        Ok((!list.entries.is_null()).then_some(list))
    }

    /// Whether it takes no entries from the file's folder.
    fn is_protected(&self) -> io::Result<bool> {
        let mut control = 0;
        let mut revision = 0;
        // SAFETY: the descriptor is one that the system wrote, and both numbers outlive the call.
        checked(unsafe {
            GetSecurityDescriptorControl(self.descriptor, &raw mut control, &raw mut revision)
        })?;
        Ok(control & SE_DACL_PROTECTED != 0)
    }

    fn give_to(&self, file: &File, is_protected: bool) -> io::Result<()> {
        let inheritance = if is_protected {
            PROTECTED_DACL_SECURITY_INFORMATION
        } else {
            UNPROTECTED_DACL_SECURITY_INFORMATION
        };
        // SAFETY: the handle is open, and the entries live as long as `self`.
        let code = unsafe {
            SetSecurityInfo(
                file.as_raw_handle(),
                SE_FILE_OBJECT,
                DACL_SECURITY_INFORMATION | inheritance,
                null_mut(),
                null_mut(),
                self.entries,
                null(),
            )
        };
        is_supported(code).map(drop)
    }
}

impl Drop for AccessList {
    fn drop(&mut self) {
        // SAFETY: `GetSecurityInfo` allocated it, and nothing else frees it.
        unsafe { LocalFree(self.descriptor) };
    }
}

/// The outcome of a call that returns its error. It is false where the file system has no access control lists.
fn is_supported(code: u32) -> io::Result<bool> {
    match code {
        ERROR_SUCCESS => Ok(true),
        ERROR_NOT_SUPPORTED | ERROR_INVALID_FUNCTION => Ok(false),
        _ => Err(io::Error::from_raw_os_error(code as i32)),
    }
}

/// Gives a new file the access control list of the one that it replaces. It inherits from the folder if that one did.
pub fn carry_over(old: &File, new: &File) -> io::Result<()> {
    let Some(list) = AccessList::of(old)? else { return Ok(()) };
    list.give_to(new, list.is_protected()?)
}

/// Gives a copy the access control list of its source. It inherits nothing, since its folder may be more open, and
/// the entries that the source inherited become its own.
pub fn narrow_to(source: &File, copy: &File) -> io::Result<()> {
    let Some(list) = AccessList::of(source)? else { return Ok(()) };
    list.give_to(copy, true)
}

// A copy gets its source's list, even where it replaces a file.
pub use narrow_to as narrow_replacement;
