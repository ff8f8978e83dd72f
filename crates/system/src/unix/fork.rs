//! Files that a forked child does not inherit.
//!
//! A lock lasts until the last descriptor of its open file is closed. A child that inherited the
//! writer's would keep the store locked after the writer had died.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::fs::File;
use std::io;
use std::ops::Deref;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::{Mutex, MutexGuard, Once, PoisonError};

type Descriptors = MutexGuard<'static, Vec<RawFd>>;

static DESCRIPTORS: Mutex<Vec<RawFd>> = Mutex::new(Vec::new());

thread_local! {
    /// Held by the thread that forks, so that the child's list is whole.
    static DURING_FORK: Cell<Option<Descriptors>> = const { Cell::new(None) };
}

fn descriptors() -> Descriptors {
    DESCRIPTORS.lock().unwrap_or_else(PoisonError::into_inner)
}

extern "C" fn before_fork() {
    let _ = DURING_FORK.try_with(|held| held.set(Some(descriptors())));
}

extern "C" fn in_parent() {
    let _ = DURING_FORK.try_with(Cell::take);
}

extern "C" fn in_child() {
    let Ok(Some(descriptors)) = DURING_FORK.try_with(Cell::take) else { return };
    for &descriptor in descriptors.iter() {
        // SAFETY: these calls are async-signal-safe. Each descriptor belongs to a live `Uninherited`,
        // and stays open. It now leads to a file that is read-only, so any write through it fails.
        unsafe {
            let stand_in = libc::open(c"/dev/null".as_ptr(), libc::O_RDONLY);
            if stand_in >= 0 {
                libc::dup2(stand_in, descriptor);
                libc::fcntl(descriptor, libc::F_SETFD, libc::FD_CLOEXEC);
                libc::close(stand_in);
            }
        }
    }
}

/// An open file that stays with this process.
#[derive(Debug)]
pub struct Uninherited(File);

impl Uninherited {
    /// No fork can come between `open` and the file's entry in the list.
    pub fn open(open: impl FnOnce() -> io::Result<File>) -> io::Result<Self> {
        static HANDLERS: Once = Once::new();
        // SAFETY: the handlers are functions of this library, which never unwind. If there is no
        // room for them, children inherit these files like any other.
        HANDLERS.call_once(|| unsafe {
            libc::pthread_atfork(Some(before_fork), Some(in_parent), Some(in_child));
        });
        let mut descriptors = descriptors();
        let file = open()?;
        descriptors.push(file.as_raw_fd());
        Ok(Self(file))
    }
}

impl Deref for Uninherited {
    type Target = File;

    fn deref(&self) -> &File {
        &self.0
    }
}

impl Drop for Uninherited {
    fn drop(&mut self) {
        descriptors().retain(|&descriptor| descriptor != self.0.as_raw_fd());
    }
}
