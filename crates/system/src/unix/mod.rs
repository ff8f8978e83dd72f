//! What Linux and macOS share.

mod access;
mod fork;
mod locks;

use std::fs::{File, Metadata, OpenOptions};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::Path;

pub use access::{carry_over, narrow_replacement, narrow_to};
pub use fork::Uninherited;
pub use locks::{first_lock, try_lock, unlock};

use crate::{Access, Identity, Readers, Stamp};

/// Opens a file that exists.
pub fn open(path: &Path, access: Access) -> io::Result<File> {
    // Without O_NONBLOCK, opening a named pipe would wait for its writer.
    OpenOptions::new()
        .read(true)
        .write(access == Access::Write)
        .custom_flags(libc::O_NONBLOCK)
        .open(path)
}

pub(crate) fn create(path: &Path, readers: Readers) -> io::Result<File> {
    let mode = if readers == Readers::Usual { 0o666 } else { 0o600 };
    OpenOptions::new().read(true).write(true).create_new(true).mode(mode).open(path)
}

fn identity_of(metadata: Metadata) -> Identity {
    Identity { device: metadata.dev(), file: metadata.ino().into() }
}

/// That of an open file.
pub fn identity(file: &File) -> io::Result<Identity> {
    file.metadata().map(identity_of)
}

/// That of the file that a name leads to.
pub fn identity_at(path: &Path) -> io::Result<Identity> {
    path.metadata().map(identity_of)
}

/// The stamp of a file that [has one](crate::has_stamps).
#[inline]
pub fn stamp(file: &File) -> io::Result<Stamp> {
    let metadata = file.metadata()?;
    let changed = [metadata.ctime(), metadata.ctime_nsec()];
    Ok(Stamp {
        size: metadata.len(),
        modified: metadata.modified()?,
        names: metadata.nlink(),
        changed,
    })
}

/// Reads some bytes, or none at the end.
#[inline]
pub fn read_at(file: &File, buf: &mut [u8], offset: u64) -> io::Result<usize> {
    file.read_at(buf, offset)
}

/// Writes some bytes.
#[inline]
pub fn write_at(file: &File, buf: &[u8], offset: u64) -> io::Result<usize> {
    file.write_at(buf, offset)
}

/// Grows or cuts a file.
pub fn resize(file: &File, size: u64) -> io::Result<()> {
    file.set_len(size)
}

pub(crate) fn replace(draft: &Path, name: &Path) -> io::Result<()> {
    std::fs::rename(draft, name)
}

pub(crate) fn sync_folder(folder: &Path) -> io::Result<()> {
    File::open(folder)?.sync_all()
}
