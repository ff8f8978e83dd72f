//! Counted page I/O over a backend.

use std::io;
use std::ops::{Add, AddAssign, Sub};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use crate::overwrite::Witnesses;
use crate::page::{PAGE_SIZE, offset};
use crate::quick::QuickCommits;
use crate::{Backend, Error, Result};

/// Pages requested, fetched and written.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct IoCounts {
    /// Pages requested.
    pub logical_reads: u64,
    /// Pages fetched from the file by read calls.
    pub physical_reads: u64,
    /// Pages written to the file.
    pub physical_writes: u64,
}

impl IoCounts {
    /// One of `parts` shares, which differ by at most one page and add up to the whole.
    #[must_use]
    pub fn share(self, part: u64, parts: u64) -> Self {
        let share = |pages: u64| pages / parts + u64::from(part < pages % parts);
        Self {
            logical_reads: share(self.logical_reads),
            physical_reads: share(self.physical_reads),
            physical_writes: share(self.physical_writes),
        }
    }

    fn zip(self, other: Self, op: fn(u64, u64) -> u64) -> Self {
        Self {
            logical_reads: op(self.logical_reads, other.logical_reads),
            physical_reads: op(self.physical_reads, other.physical_reads),
            physical_writes: op(self.physical_writes, other.physical_writes),
        }
    }
}

impl Add for IoCounts {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.zip(other, u64::saturating_add)
    }
}

impl AddAssign for IoCounts {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sub for IoCounts {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.zip(other, u64::saturating_sub)
    }
}

/// Aligned so that threads counting here do not disturb those reading its neighbours.
#[derive(Debug, Default)]
#[repr(align(64))]
struct Totals {
    logical_reads: AtomicU64,
    physical_reads: AtomicU64,
    physical_writes: AtomicU64,
}

#[derive(Debug)]
pub(crate) struct Disk {
    pub(crate) backend: Arc<dyn Backend>,
    totals: Totals,
    /// The error of the write or sync that failed, if one has.
    failure: OnceLock<io::Error>,
    pub(crate) witnesses: Mutex<Witnesses>,
    pub(crate) quick: Mutex<QuickCommits>,
}

impl Disk {
    pub(crate) fn new(backend: Arc<dyn Backend>) -> Self {
        Self {
            backend,
            totals: Totals::default(),
            failure: OnceLock::new(),
            witnesses: Mutex::default(),
            quick: Mutex::default(),
        }
    }

    pub(crate) fn counts(&self) -> IoCounts {
        IoCounts {
            logical_reads: self.totals.logical_reads.load(Relaxed),
            physical_reads: self.totals.physical_reads.load(Relaxed),
            physical_writes: self.totals.physical_writes.load(Relaxed),
        }
    }

    pub(crate) fn count_requests(&self, pages: u64) {
        self.totals.logical_reads.fetch_add(pages, Relaxed);
    }

    pub(crate) fn read(&self, page: u32, pages: &mut [u8]) -> Result<()> {
        self.count_read(page, pages.len(), self.backend.read_at(pages, offset(page)))
    }

    /// As [`Self::read`], past the system's cache where that can be done.
    pub(crate) fn read_from_device(&self, page: u32, pages: &mut [u8]) -> Result<()> {
        self.count_read(page, pages.len(), self.backend.read_from_device(pages, offset(page)))
    }

    fn count_read(&self, page: u32, bytes: usize, outcome: io::Result<()>) -> Result<()> {
        match outcome {
            Ok(()) => {
                self.totals.physical_reads.fetch_add((bytes / PAGE_SIZE) as u64, Relaxed);
                Ok(())
            }
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                Err(Error::damaged(page, "lies past the end of the file, which is truncated"))
            }
            Err(error) => Err(error.into()),
        }
    }

    pub(crate) fn write(&self, page: u32, pages: &[u8]) -> Result<()> {
        self.change(|backend| backend.write_at(pages, offset(page)))?;
        self.totals.physical_writes.fetch_add((pages.len() / PAGE_SIZE) as u64, Relaxed);
        Ok(())
    }

    /// Runs a call that changes the file. After a failure nobody knows what the disk holds, and
    /// the system may have dropped the unwritten pages, so there is no second try.
    pub(crate) fn change(&self, call: impl FnOnce(&dyn Backend) -> io::Result<()>) -> Result<()> {
        self.ensure_running()?;
        Ok(call(&*self.backend).inspect_err(|error| _ = self.failure.set(copy_of(error)))?)
    }

    /// Fails if another program has written over the file.
    pub(crate) fn ensure_not_overwritten(&self) -> Result<()> {
        self.witnesses.lock().look(&*self.backend)
    }

    /// The same, for the holder of the writer's lock.
    pub(crate) fn ensure_own_file(&self) -> Result<()> {
        self.witnesses.lock().look_as_writer(&*self.backend)
    }

    /// The same after a read of page `number`, which may become a witness.
    pub(crate) fn witness(&self, number: u32, page: &[u8]) -> Result<()> {
        self.witnesses.lock().note_read(&*self.backend, number, page)
    }

    /// Fails as the write or sync did that has failed, perhaps on another thread.
    pub(crate) fn ensure_running(&self) -> Result<()> {
        match self.failure.get() {
            Some(error) => Err(copy_of(error).into()),
            None => Ok(()),
        }
    }
}

#[cold]
fn copy_of(error: &io::Error) -> io::Error {
    match error.raw_os_error() {
        Some(code) => io::Error::from_raw_os_error(code),
        None => io::Error::new(error.kind(), error.to_string()),
    }
}
