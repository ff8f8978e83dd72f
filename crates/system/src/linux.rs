//! Linux.

use std::fs::File;
use std::io::{self, IoSliceMut};
use std::os::fd::AsFd;
use std::path::Path;

use rustix::fs::{
    AtFlags, CWD, OFlags, Statx, StatxFlags, fcntl_getfl, fcntl_setfl, fstatfs, makedev, statx,
};
use rustix::io::{Errno, ReadWriteFlags, preadv2};

pub use crate::unix::*;
use crate::{Access, Identity, no_direct_io, unix};

const OVERLAYFS: u32 = 0x794c_7630;

/// Asks for one fact, and not for the file's times. Once those have been asked for, the next write must store finer ones, which
/// makes a small commit a sixth slower.
fn ask(folder: impl AsFd, path: &Path, wanted: StatxFlags) -> Option<Statx> {
    let facts = statx(folder, path, AtFlags::EMPTY_PATH, wanted).ok()?;
    (facts.stx_mask & wanted.bits() != 0).then_some(facts)
}

fn identity_of(facts: Statx) -> Identity {
    let device = makedev(facts.stx_dev_major, facts.stx_dev_minor);
    Identity { device, file: facts.stx_ino.into() }
}

/// That of an open file.
pub fn identity(file: &File) -> io::Result<Identity> {
    let facts = ask(file, Path::new(""), StatxFlags::INO);
    facts.map_or_else(|| unix::identity(file), |facts| Ok(identity_of(facts)))
}

/// That of the file that a name leads to.
pub fn identity_at(path: &Path) -> io::Result<Identity> {
    let facts = ask(CWD, path, StatxFlags::INO);
    facts.map_or_else(|| unix::identity_at(path), |facts| Ok(identity_of(facts)))
}

/// A file's size in bytes.
pub fn size(file: &File) -> io::Result<u64> {
    let facts = ask(file, Path::new(""), StatxFlags::SIZE);
    facts.map_or_else(|| Ok(file.metadata()?.len()), |facts| Ok(facts.stx_size))
}

/// Reads as many bytes as the system has in its cache, without waiting for the device. `None` if it cannot say.
#[inline]
pub fn read_cached(file: &File, buf: &mut [u8], offset: u64) -> Option<usize> {
    match preadv2(file, &mut [IoSliceMut::new(buf)], offset, ReadWriteFlags::NOWAIT) {
        Ok(len) => Some(len),
        Err(Errno::AGAIN | Errno::INTR) => Some(0),
        Err(_) => None,
    }
}

/// Has the system begin to fetch some bytes into its cache.
pub fn will_need(file: &File, offset: u64, len: u64) {
    // It is only advice.
    let _ = rustix::fs::fadvise(file, offset, len.try_into().ok(), rustix::fs::Advice::WillNeed);
}

/// The same file, whose reads and writes go past the system's cache.
pub fn bypass_cache(file: File, _: Access) -> io::Result<File> {
    fcntl_setfl(&file, fcntl_getfl(&file)? | OFlags::DIRECT).map_err(|_| no_direct_io())?;
    Ok(file)
}

/// Whether every write shows in a file's [`stamp`] at once. Over a network it need not.
pub fn has_stamps(file: &File) -> bool {
    // ext4, XFS, Btrfs, F2FS, ZFS, tmpfs and overlayfs.
    const KINDS: [u32; 7] =
        [0xef53, 0x5846_5342, 0x9123_683e, 0xf2f5_2010, 0x2fc1_2fc1, 0x0102_1994, OVERLAYFS];
    fstatfs(file).is_ok_and(|system| KINDS.contains(&(system.f_type as u32)))
}

/// Whether a file is on overlayfs. A rename over a file of its lower layer leaves that file's [`stamp`] as it was.
pub fn is_on_overlay(file: &File) -> bool {
    fstatfs(file).is_ok_and(|system| system.f_type as u32 == OVERLAYFS)
}

/// Files without a name.
pub(crate) mod unnamed {
    use std::fs::File;
    use std::io;
    use std::os::fd::AsRawFd;
    use std::path::{Path, PathBuf};

    use rustix::fs::{AtFlags, CWD, Mode, OFlags, linkat, open};

    use crate::Readers;

    /// `None` if the file system has none, or `/proc` is not there to reach one by.
    pub(crate) fn create(folder: &Path, readers: Readers) -> Option<(File, PathBuf)> {
        let mode = Mode::from_raw_mode(if readers == Readers::Owner { 0o600 } else { 0o666 });
        let file =
            File::from(open(folder, OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC, mode).ok()?);
        let way_in = PathBuf::from(format!("/proc/self/fd/{}", file.as_raw_fd()));
        way_in.exists().then_some((file, way_in))
    }

    /// Gives a name to the file that `create` has given a way into.
    pub(crate) fn link(way_in: &Path, name: &Path) -> io::Result<()> {
        Ok(linkat(CWD, way_in, CWD, name, AtFlags::SYMLINK_FOLLOW)?)
    }
}

/// A file's access control list, as bytes.
pub(crate) mod acl {
    use std::fs::File;
    use std::io;

    use rustix::fs::{XattrFlags, fgetxattr, fremovexattr, fsetxattr};
    use rustix::io::Errno;

    /// No entry grants more than the mode's bits for the group.
    pub(crate) const IS_CAPPED_BY_MODE: bool = true;

    const NAME: &str = "system.posix_acl_access";
    /// The system's limit for any attribute.
    const MAX_BYTES: usize = 64 << 10;

    pub(crate) fn read(file: &File) -> io::Result<Option<Vec<u8>>> {
        let mut list = vec![0; MAX_BYTES];
        match fgetxattr(file, NAME, &mut list[..]) {
            Ok(len) => Ok(Some(list[..len].to_vec())),
            Err(Errno::NODATA | Errno::OPNOTSUPP) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    /// `None` removes any list that the file has inherited from its folder.
    pub(crate) fn write(file: &File, list: Option<&[u8]>) -> io::Result<()> {
        match list {
            Some(list) => Ok(fsetxattr(file, NAME, list, XattrFlags::empty())?),
            None if read(file)?.is_some() => Ok(fremovexattr(file, NAME)?),
            None => Ok(()),
        }
    }
}
