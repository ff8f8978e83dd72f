//! The calls that need `unsafe`: byte-range locks and the map.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

use memmap2::{Mmap, MmapOptions};

#[derive(Debug, Clone, Copy)]
pub(crate) enum Lock {
    Shared,
    Exclusive,
    None,
}

/// Open-file-description locks belong to one `File`. Unlike POSIX locks, they conflict inside a
/// process and survive the closing of another descriptor.
fn fcntl(file: &File, command: i32, lock: Lock, start: u64, len: u64) -> io::Result<libc::flock> {
    // SAFETY: `flock` is a struct of integers, for which zero is a value.
    let mut request: libc::flock = unsafe { std::mem::zeroed() };
    request.l_type = match lock {
        Lock::Shared => libc::F_RDLCK,
        Lock::Exclusive => libc::F_WRLCK,
        Lock::None => libc::F_UNLCK,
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
pub(crate) fn try_lock(file: &File, lock: Lock, byte: u64) -> io::Result<bool> {
    match fcntl(file, libc::F_OFD_SETLK, lock, byte, 1) {
        Ok(_) => Ok(true),
        Err(error) if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => {
            Ok(false)
        }
        Err(error) => Err(error),
    }
}

/// The start of some lock that another `File` holds in a range, which must not be empty.
pub(crate) fn find_lock(file: &File, start: u64, len: u64) -> io::Result<Option<u64>> {
    let found = fcntl(file, libc::F_OFD_GETLK, Lock::Exclusive, start, len)?;
    Ok((found.l_type != libc::F_UNLCK as libc::c_short).then_some(found.l_start as u64))
}

pub(crate) fn map(file: &File, size: u64) -> io::Result<Mmap> {
    // SAFETY: a map is sound while the bytes read through it do not change. Only pages of a pinned
    // snapshot are read, and no writer changes or cuts off those (invariant 2). A program that
    // rewrites the file behind the locks breaks this; the mapped read path's documentation says so.
    unsafe { MmapOptions::new().len(size as usize).map(file) }
}
