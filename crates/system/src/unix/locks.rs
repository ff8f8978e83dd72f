//! Locks on bytes.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;

use crate::Lock;

/// Open-file-description locks belong to one `File`. Unlike POSIX locks, they conflict inside a
/// process and survive the closing of another descriptor.
fn fcntl(
    file: &File,
    command: i32,
    lock: Option<Lock>,
    start: u64,
    len: u64,
) -> io::Result<libc::flock> {
    // SAFETY: `flock` is a struct of integers, for which zero is a value.
    let mut request: libc::flock = unsafe { std::mem::zeroed() };
    request.l_type = match lock {
        Some(Lock::Shared) => libc::F_RDLCK,
        Some(Lock::Exclusive) => libc::F_WRLCK,
        None => libc::F_UNLCK,
    } as _;
    request.l_whence = libc::SEEK_SET as _;
    request.l_start = start as _;
    request.l_len = len as _;
    // SAFETY: the descriptor is open, and both lock commands take a pointer to one `flock`, which
    // outlives the call.
    match unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut request) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(request),
    }
}

/// Sets the lock on one byte. Returns false if another `File` holds a conflicting one.
pub fn try_lock(file: &File, lock: Lock, byte: u64) -> io::Result<bool> {
    match fcntl(file, libc::F_OFD_SETLK, Some(lock), byte, 1) {
        Ok(_) => Ok(true),
        Err(error) if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => {
            Ok(false)
        }
        Err(error) => Err(error),
    }
}

/// Ends a lock on one byte.
pub fn unlock(file: &File, byte: u64) -> io::Result<()> {
    fcntl(file, libc::F_OFD_SETLK, None, byte, 1).map(drop)
}

/// The first byte of a range that another `File` has locked. This one must have locked none of them.
pub fn first_lock(file: &File, bytes: Range<u64>) -> io::Result<Option<u64>> {
    let mut end = bytes.end;
    while end > bytes.start {
        // The system names any one lock, so the search goes on below that.
        let found =
            fcntl(file, libc::F_OFD_GETLK, Some(Lock::Exclusive), bytes.start, end - bytes.start)?;
        if found.l_type == libc::F_UNLCK as libc::c_short {
            break;
        }
        end = (found.l_start as u64).max(bytes.start);
    }
    Ok((end < bytes.end).then_some(end))
}
