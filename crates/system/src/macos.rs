//! macOS, from its manual pages `fcntl(2)`, `statfs(2)` and `acl(3)`.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;

pub use crate::unix::*;
use crate::{Access, no_direct_io};

/// The same file, whose reads and writes leave nothing in the system's cache.
pub fn bypass_cache(file: File, _: Access) -> io::Result<File> {
    rustix::fs::fcntl_nocache(&file, true).map_err(|_| no_direct_io())?;
    Ok(file)
}

/// Whether every write shows in a file's [`stamp`] at once. Over a network it need not.
pub fn has_stamps(file: &File) -> bool {
    let is_apfs =
        |name: &[libc::c_char]| name.starts_with(&b"apfs\0".map(|byte| byte as libc::c_char));
    rustix::fs::fstatfs(file).is_ok_and(|system| is_apfs(&system.f_fstypename))
}

/// A file's access control list, as bytes.
pub(crate) mod acl {
    use std::ffi::{c_int, c_void};
    use std::fs::File;
    use std::io;
    use std::os::fd::AsRawFd;
    use std::ptr::NonNull;

    /// An entry grants its rights whatever the mode.
    pub(crate) const IS_CAPPED_BY_MODE: bool = false;

    const ACL_TYPE_EXTENDED: c_int = 0x100;

    // The `libc` crate lacks these.
    unsafe extern "C" {
        fn acl_init(count: c_int) -> *mut c_void;
        fn acl_free(list: *mut c_void) -> c_int;
        fn acl_get_fd_np(descriptor: c_int, kind: c_int) -> *mut c_void;
        fn acl_set_fd_np(descriptor: c_int, list: *mut c_void, kind: c_int) -> c_int;
        fn acl_size(list: *mut c_void) -> isize;
        fn acl_copy_ext(bytes: *mut c_void, list: *mut c_void, size: isize) -> isize;
        fn acl_copy_int(bytes: *const c_void) -> *mut c_void;
    }

    /// A list that the system has allocated.
    struct List(NonNull<c_void>);

    impl List {
        fn new(list: *mut c_void) -> io::Result<Self> {
            NonNull::new(list).map(Self).ok_or_else(io::Error::last_os_error)
        }
    }

    impl Drop for List {
        fn drop(&mut self) {
            // SAFETY: the system allocated the list, and nothing uses it after this.
            unsafe { acl_free(self.0.as_ptr()) };
        }
    }

    fn checked(outcome: isize) -> io::Result<usize> {
        usize::try_from(outcome).map_err(|_| io::Error::last_os_error())
    }

    pub(crate) fn read(file: &File) -> io::Result<Option<Vec<u8>>> {
        // SAFETY: the descriptor is open.
        let list = match List::new(unsafe { acl_get_fd_np(file.as_raw_fd(), ACL_TYPE_EXTENDED) }) {
            Err(error)
                if matches!(
                    error.raw_os_error(),
                    Some(libc::ENOENT | libc::ENOTSUP | libc::EOPNOTSUPP)
                ) =>
            {
                return Ok(None);
            }
            list => list?,
        };
        // SAFETY: the list is live.
        let mut bytes = vec![0u8; checked(unsafe { acl_size(list.0.as_ptr()) })?];
        // SAFETY: the list is live, and the buffer has the size that is given.
        checked(unsafe {
            acl_copy_ext(bytes.as_mut_ptr().cast(), list.0.as_ptr(), bytes.len() as isize)
        })?;
        Ok(Some(bytes))
    }

    /// `None` removes any list that the file has inherited from its folder. Bytes must come from [`read`].
    pub(crate) fn write(file: &File, list: Option<&[u8]>) -> io::Result<()> {
        let list = List::new(match list {
            // SAFETY: the bytes are a whole list, as `acl_copy_ext` wrote it.
            Some(bytes) => unsafe { acl_copy_int(bytes.as_ptr().cast()) },
            // SAFETY: it takes no pointer.
            None if read(file)?.is_some() => unsafe { acl_init(0) },
            None => return Ok(()),
        })?;
        // SAFETY: the descriptor is open, and the list is live.
        checked(
            unsafe { acl_set_fd_np(file.as_raw_fd(), list.0.as_ptr(), ACL_TYPE_EXTENDED) } as isize
        )
        .map(drop)
    }
}
