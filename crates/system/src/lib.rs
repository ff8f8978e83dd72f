//! What depends on the operating system: locks, durable syncs, atomic creation and replacement, direct I/O,
//! access rights and the map.
//!
//! Internal to nearstore: use the `nearstore` crate, whose API is stable.
//!
//! `linux.rs`, `macos.rs` and `windows.rs` each give the functions that are named below. What the first two
//! share is in `unix`.
//!
//! | | Linux | macOS | Windows |
//! |---|---|---|---|
//! | a lock, which belongs to one open file and dies with it | `F_OFD_SETLK` | the same | `LockFileEx` |
//! | finding others' locks | `F_OFD_GETLK` | the same | by trying to lock |
//! | sync | `fdatasync` | `F_FULLFSYNC` | `FlushFileBuffers` |
//! | a file under construction | `O_TMPFILE` | a hidden name | a hidden name |
//! | many reads in flight | io_uring, or else threads | threads | threads |
//! | direct I/O | `O_DIRECT` | `F_NOCACHE` | `FILE_FLAG_NO_BUFFERING` |

#[cfg(not(all(
    any(target_os = "linux", target_os = "macos", target_os = "windows"),
    target_endian = "little",
    target_pointer_width = "64"
)))]
compile_error!("nearstore needs 64-bit little-endian Linux, macOS or Windows");

mod buffer;
mod draft;
mod map;
mod queue;
mod reader_threads;
#[cfg(unix)]
mod unix;
#[cfg(target_os = "linux")]
mod uring;

#[cfg(target_os = "linux")]
#[path = "linux.rs"]
mod os;
#[cfg(target_os = "macos")]
#[path = "macos.rs"]
mod os;
#[cfg(target_os = "windows")]
#[path = "windows.rs"]
mod os;

use std::fs::File;
use std::io;
use std::time::SystemTime;

pub use buffer::AlignedBuffer;
pub use draft::{Draft, Readers};
pub use map::{Map, map};
pub use os::{
    Uninherited, bypass_cache, carry_over, first_lock, has_stamps, identity, identity_at,
    narrow_replacement, narrow_to, open, read_at, resize, stamp, try_lock, unlock, write_at,
};
#[cfg(target_os = "linux")]
pub use os::{is_on_overlay, read_cached, size, will_need};
pub use queue::{ReadQueue, read_queue};

/// A file's size in bytes.
#[cfg(not(target_os = "linux"))]
pub fn size(file: &File) -> io::Result<u64> {
    Ok(file.metadata()?.len())
}

/// Reads as many bytes as the system has in its cache. Here it cannot say.
#[cfg(not(target_os = "linux"))]
pub fn read_cached(_: &File, _: &mut [u8], _: u64) -> Option<usize> {
    None
}

/// Would tell the system that some bytes will soon be read.
#[cfg(not(target_os = "linux"))]
pub fn will_need(_: &File, _: u64, _: u64) {}

/// What a file is opened for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// Reading.
    Read,
    /// Reading and writing.
    Write,
}

/// A lock on one byte.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lock {
    /// Others may hold one too.
    Shared,
    /// Nobody else may hold any.
    Exclusive,
}

/// Tells a file from any other that exists at the same time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Identity {
    device: u64,
    file: u128,
}

/// What the system says of a file, short of its content.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stamp {
    /// Its size in bytes.
    pub size: u64,
    /// When it was last written.
    pub modified: SystemTime,
    /// The number of its names.
    pub names: u64,
    /// When anything about it last changed, in seconds and nanoseconds.
    pub changed: [i64; 2],
}

/// Only Linux has overlayfs.
#[cfg(not(target_os = "linux"))]
pub fn is_on_overlay(_: &File) -> bool {
    false
}

/// Makes every earlier write and change of size durable. The standard library makes the calls in the table above.
pub fn sync(file: &File) -> io::Result<()> {
    file.sync_data()
}

/// Fills `buf`, or fails with [`io::ErrorKind::UnexpectedEof`].
#[inline]
pub fn read_exact_at(file: &File, mut buf: &mut [u8], mut offset: u64) -> io::Result<()> {
    while !buf.is_empty() {
        let moved = progress(read_at(file, buf, offset), io::ErrorKind::UnexpectedEof)?;
        buf = &mut buf[moved..];
        offset += moved as u64;
    }
    Ok(())
}

/// Writes all of `buf`.
pub fn write_all_at(file: &File, mut buf: &[u8], mut offset: u64) -> io::Result<()> {
    while !buf.is_empty() {
        let moved = progress(write_at(file, buf, offset), io::ErrorKind::WriteZero)?;
        buf = &buf[moved..];
        offset += moved as u64;
    }
    Ok(())
}

/// The bytes that a call has moved. One that a signal has cut short is to be made again.
#[inline]
fn progress(outcome: io::Result<usize>, if_none: io::ErrorKind) -> io::Result<usize> {
    match outcome {
        Ok(0) => Err(if_none.into()),
        Err(error) if error.kind() == io::ErrorKind::Interrupted => Ok(0),
        outcome => outcome,
    }
}

fn no_direct_io() -> io::Error {
    let message = "this file system has no direct I/O; use the pool or the map";
    io::Error::new(io::ErrorKind::Unsupported, message)
}

#[cfg(test)]
mod tests;
