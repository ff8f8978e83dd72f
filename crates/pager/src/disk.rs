//! Counted page I/O over a backend.

use std::io;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use crate::counts::Counters;
use crate::overwrite::Witnesses;
use crate::page::{PAGE_SIZE, offset};
use crate::quick::QuickCommits;
use crate::trace::WriteTracer;
use crate::{Backend, Error, Result};

/// A file is *cold* until so many reads in a row have not waited for the device.
const READS_TO_WARM: u8 = 16;

#[derive(Debug)]
pub(crate) struct Disk {
    pub(crate) backend: Arc<dyn Backend>,
    pub(crate) counters: Counters,
    coldness: AtomicU8,
    pub(crate) write_tracer: OnceLock<WriteTracer>,
    /// The error of the write or sync that failed, if one has.
    failure: OnceLock<io::Error>,
    pub(crate) witnesses: Mutex<Witnesses>,
    pub(crate) quick: Mutex<QuickCommits>,
}

impl Disk {
    pub(crate) fn new(backend: Arc<dyn Backend>) -> Self {
        Self {
            backend,
            counters: Counters::default(),
            coldness: AtomicU8::new(0),
            write_tracer: OnceLock::new(),
            failure: OnceLock::new(),
            witnesses: Mutex::default(),
            quick: Mutex::default(),
        }
    }

    pub(crate) fn count_requests(&self, pages: u64) {
        self.counters.logical_reads.fetch_add(pages, Relaxed);
    }

    /// Whether reads have lately had to wait for the device.
    #[inline]
    pub(crate) fn is_cold(&self) -> bool {
        self.coldness.load(Relaxed) > 0
    }

    pub(crate) fn note_wait(&self, has_waited: bool) {
        let before = self.coldness.load(Relaxed);
        let after = if has_waited { READS_TO_WARM } else { before.saturating_sub(1) };
        if after != before {
            self.coldness.store(after, Relaxed);
        }
    }

    pub(crate) fn read(&self, page: u32, pages: &mut [u8]) -> Result<()> {
        self.count_read(page, pages.len(), self.read_uncounted(page, pages))
    }

    /// It counts the call, but not the pages.
    pub(crate) fn read_uncounted(&self, page: u32, pages: &mut [u8]) -> io::Result<()> {
        self.counters.read_calls.fetch_add(1, Relaxed);
        self.note_wait(self.backend.read_and_tell_wait(pages, offset(page))?);
        Ok(())
    }

    /// As [`Self::read`], past the system's cache where that can be done.
    pub(crate) fn read_from_device(&self, page: u32, pages: &mut [u8]) -> Result<()> {
        self.counters.read_calls.fetch_add(1, Relaxed);
        self.count_read(page, pages.len(), self.backend.read_from_device(pages, offset(page)))
    }

    fn count_read(&self, page: u32, bytes: usize, outcome: io::Result<()>) -> Result<()> {
        match outcome {
            Ok(()) => {
                self.counters.count_physical_reads(page, (bytes / PAGE_SIZE) as u32);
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
        self.counters.physical_writes.fetch_add((pages.len() / PAGE_SIZE) as u64, Relaxed);
        if let Some(tracer) = self.write_tracer.get() {
            tracer.report(page, pages);
        }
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
