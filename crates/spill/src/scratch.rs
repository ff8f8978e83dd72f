//! Temporary files with counted I/O.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const PAGE_SIZE: u64 = 8192;

/// Traffic to and from temporary files, in 8 KB pages, rounded up.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SpillCounts {
    /// Pages read back.
    pub reads: u64,
    /// Pages written.
    pub writes: u64,
}

/// A folder for temporary files. Clones add to the same counts.
#[derive(Debug, Clone)]
pub struct Scratch(Arc<Folder>);

#[derive(Debug)]
struct Folder {
    path: PathBuf,
    read: AtomicU64,
    written: AtomicU64,
    /// Counts everything that this one does.
    parent: Option<Scratch>,
    /// Where a test's disk is full.
    #[cfg(test)]
    quota: u64,
}

impl Scratch {
    /// Uses `path`. Nothing touches it until a file is needed.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self::under(path.into(), None)
    }

    /// The same folder with fresh counts, which also add to these.
    pub fn child(&self) -> Self {
        Self::under(self.0.path.clone(), Some(self.clone()))
    }

    fn under(path: PathBuf, parent: Option<Self>) -> Self {
        Self(Arc::new(Folder {
            path,
            read: AtomicU64::new(0),
            written: AtomicU64::new(0),
            parent,
            #[cfg(test)]
            quota: u64::MAX,
        }))
    }

    #[cfg(test)]
    pub(crate) fn with_quota(mut self, bytes: u64) -> Self {
        Arc::get_mut(&mut self.0).unwrap().quota = bytes;
        self
    }

    /// The folder.
    pub fn path(&self) -> &Path {
        &self.0.path
    }

    /// The traffic so far.
    pub fn counts(&self) -> SpillCounts {
        let pages = |bytes: &AtomicU64| bytes.load(Relaxed).div_ceil(PAGE_SIZE);
        SpillCounts { reads: pages(&self.0.read), writes: pages(&self.0.written) }
    }

    /// A new file without a name.
    pub fn file(&self) -> io::Result<File> {
        tempfile::tempfile_in(self.path()).map_err(|error| self.blame(error))
    }

    /// Starts a tape, written through a buffer of `buffer` bytes.
    pub fn tape(&self, buffer: usize) -> io::Result<TapeWriter> {
        let tape = Tape { file: Arc::new(self.file()?), scratch: self.clone(), position: 0 };
        Ok(TapeWriter(BufWriter::with_capacity(buffer, tape)))
    }

    /// Counts pages of a temporary file that is not one of its tapes.
    pub fn add_pages(&self, reads: u64, writes: u64) {
        self.count(|folder| &folder.read, (reads * PAGE_SIZE) as usize);
        self.count(|folder| &folder.written, (writes * PAGE_SIZE) as usize);
    }

    fn count(&self, which: fn(&Folder) -> &AtomicU64, bytes: usize) {
        for scratch in std::iter::successors(Some(self), |scratch| scratch.0.parent.as_ref()) {
            which(&scratch.0).fetch_add(bytes as u64, Relaxed);
        }
    }

    /// Says which folder an error is about.
    pub fn blame(&self, error: io::Error) -> io::Error {
        let folder = self.path().display();
        let message =
            format!("temporary file in {folder}: {error}; choose another temporary folder");
        io::Error::new(error.kind(), message)
    }
}

/// A temporary file that is being written.
#[derive(Debug)]
pub struct TapeWriter(BufWriter<Tape>);

impl TapeWriter {
    /// Appends bytes.
    #[inline]
    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.write_all(bytes)
    }

    /// Ends the writing.
    pub fn finish(self) -> io::Result<Tape> {
        self.0.into_inner().map_err(io::IntoInnerError::into_error)
    }
}

/// A temporary file that can be read from its start any number of times.
#[derive(Debug)]
pub struct Tape {
    file: Arc<File>,
    scratch: Scratch,
    position: u64,
}

impl Tape {
    /// Reads from the start, through a buffer of `buffer` bytes.
    pub fn reader(&self, buffer: usize) -> BufReader<Self> {
        let file = self.file.clone();
        let scratch = self.scratch.clone();
        BufReader::with_capacity(buffer, Self { file, scratch, position: 0 })
    }

    /// Fills `bytes` from any place.
    pub fn read_exact_at(&self, bytes: &mut [u8], position: u64) -> io::Result<()> {
        nearstore_system::read_exact_at(&self.file, bytes, position)
            .map_err(|error| self.scratch.blame(error))?;
        self.scratch.count(|folder| &folder.read, bytes.len());
        Ok(())
    }

    fn moved(
        &mut self,
        which: fn(&Folder) -> &AtomicU64,
        done: io::Result<usize>,
    ) -> io::Result<usize> {
        let bytes = done.map_err(|error| self.scratch.blame(error))?;
        self.position += bytes as u64;
        self.scratch.count(which, bytes);
        Ok(bytes)
    }
}

impl Read for Tape {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        self.moved(|folder| &folder.read, nearstore_system::read_at(&self.file, buf, self.position))
    }
}

impl Write for Tape {
    fn write(&mut self, buf: &[u8]) -> io::Result<usize> {
        #[cfg(test)]
        if self.scratch.0.written.load(Relaxed) >= self.scratch.0.quota {
            return Err(self.scratch.blame(io::ErrorKind::StorageFull.into()));
        }
        self.moved(
            |folder| &folder.written,
            nearstore_system::write_at(&self.file, buf, self.position),
        )
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
