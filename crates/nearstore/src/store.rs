//! A handle on a store.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use nearstore_engine::{Resources, State, Writer};
use nearstore_pager::{self as pager, Backend, Draft, FileBackend, IoTotals};
use nearstore_planner::physical_reads;
use parking_lot::Mutex;

use crate::file::OpenFile;
use crate::{Damage, IoStats, Options, ReaderLag, Result, Schema, Snapshot, Transaction};

/// A handle on a store. Clones are cheap, share the pool, and can go to other threads.
///
/// The handle follows its path: once the store has been compacted or overwritten, by any process,
/// new snapshots and transactions use the new file. A symbolic link is followed once, on opening.
#[derive(Clone)]
pub struct Store {
    pub(crate) shared: Arc<Shared>,
    current: Arc<Mutex<Current>>,
}

/// What does not change with the file.
pub(crate) struct Shared {
    pub(crate) options: Options,
    pub(crate) path: Option<PathBuf>,
    /// The file of a temporary store.
    unnamed: Option<Arc<Draft>>,
    pub(crate) resources: Arc<Resources>,
}

struct Current {
    file: Arc<OpenFile>,
    /// The I/O on the files before this one.
    earlier: IoTotals,
}

impl Shared {
    pub(crate) fn new(options: Options, path: Option<PathBuf>) -> Arc<Self> {
        Arc::new(Self { resources: Arc::new(options.resources()), options, path, unnamed: None })
    }

    pub(crate) fn temporary(options: Options, file: Arc<Draft>) -> Arc<Self> {
        Arc::new(Self {
            resources: Arc::new(options.resources()),
            options,
            path: None,
            unnamed: Some(file),
        })
    }
}

impl Store {
    pub(crate) fn open_file(options: Options, path: &Path) -> Result<Self> {
        let path = path.canonicalize()?;
        let backend = options.backend(&path)?;
        Self::on(options, backend, Some(path))
    }

    pub(crate) fn open_unnamed(options: Options, file: Arc<Draft>) -> Result<Self> {
        let backend = Arc::new(FileBackend::unnamed(file.clone(), options.is_direct())?);
        Self::with(Shared::temporary(options, file), backend, IoTotals::default())
    }

    /// Another handle on the same store, even a temporary one, with its own pool, threads and locks. It is the
    /// only call that a forked child may make on its parent's handle.
    ///
    /// # Errors
    /// As [`Options::open`].
    pub fn reopen(&self) -> Result<Self> {
        self.reopen_with(&self.shared.options)
    }

    /// As [`Self::reopen`], with other settings.
    ///
    /// # Errors
    /// As [`Options::open`].
    pub fn reopen_with(&self, options: &Options) -> Result<Self> {
        match (&self.shared.path, &self.shared.unnamed) {
            (Some(path), _) => Self::open_file(options.clone(), path),
            (None, Some(file)) => Self::open_unnamed(options.clone(), file.clone()),
            (None, None) => Ok(self.clone()),
        }
    }

    /// The store's file, with any symbolic link followed. `None` for a temporary store.
    pub fn path(&self) -> Option<&Path> {
        self.shared.path.as_deref()
    }

    pub(crate) fn on(
        options: Options,
        backend: Arc<dyn Backend>,
        path: Option<PathBuf>,
    ) -> Result<Self> {
        Self::with(Shared::new(options, path), backend, IoTotals::default())
    }

    pub(crate) fn with(
        shared: Arc<Shared>,
        backend: Arc<dyn Backend>,
        earlier: IoTotals,
    ) -> Result<Self> {
        let current = Current { file: OpenFile::open(&shared.options, backend)?, earlier };
        Ok(Self { shared, current: Arc::new(Mutex::new(current)) })
    }

    /// The file that the path leads to now.
    pub(crate) fn file(&self) -> Result<Arc<OpenFile>> {
        let mut current = self.current.lock();
        if let Some(path) = &self.shared.path
            && current.file.pager.backend().is_replaced()
        {
            let options = &self.shared.options;
            let new = OpenFile::open(options, options.backend(path)?)?;
            let old = std::mem::replace(&mut current.file, new);
            current.earlier += old.pager.totals();
        }
        Ok(current.file.clone())
    }

    pub(crate) fn count_io(&self, io: IoTotals) {
        self.current.lock().earlier += io;
    }

    /// Takes a snapshot of the last commit. This costs about as much as one small search. Do not keep
    /// it for ever: the pages that later commits free are not reused until it is dropped.
    ///
    /// # Errors
    /// As [`Options::open`], since the file may have been replaced.
    pub fn read(&self) -> Result<Snapshot> {
        let file = self.current.lock().file.clone();
        if let Some(txn) = file.pager.begin_read_again() {
            return Snapshot::new(self.shared.resources.clone(), file, txn);
        }
        let file = self.file()?;
        let txn = file.pager.begin_read()?;
        Snapshot::new(self.shared.resources.clone(), file, txn)
    }

    /// Begins the store's one write transaction. Readers are not held up by it.
    ///
    /// # Errors
    /// [Those of any write](crate#errors).
    pub fn write(&self) -> Result<Transaction> {
        self.write_within(self.shared.options.lock_wait)
    }

    /// As [`Self::write`], but waits up to `wait` for other writers, whatever [`Options::lock_wait`] says.
    ///
    /// # Errors
    /// [Those of any write](crate#errors).
    pub fn write_within(&self, wait: Duration) -> Result<Transaction> {
        let (writer, file) = self.begin_write(wait)?;
        Ok(Transaction::new(writer, Some((file, self.shared.resources.clone()))))
    }

    pub(crate) fn writer(&self) -> Result<Writer> {
        Ok(self.begin_write(self.shared.options.lock_wait)?.0)
    }

    pub(crate) fn begin_write(&self, wait: Duration) -> Result<(Writer, Arc<OpenFile>)> {
        loop {
            let file = self.file()?;
            file.catalogs.latest().ensure_measurable()?;
            match file.pager.begin_write(wait) {
                Err(pager::Error::Replaced) => {}
                txn => {
                    let txn = txn?;
                    // The transaction will write one meta page, so it has read the other.
                    let state = State::decode(txn.meta(), 1 - txn.meta().page())?;
                    let catalog = file.catalogs.of(&txn, &state)?;
                    return Ok((
                        Writer::resume(self.shared.resources.clone(), catalog, state, txn)?,
                        file,
                    ));
                }
            }
        }
    }

    /// The description of the store. Columns that another handle has added show once this one has
    /// taken a snapshot or begun a transaction.
    pub fn schema(&self) -> Schema {
        self.current.lock().file.catalogs.latest().schema.clone()
    }

    /// The damage, if the store opened from its older meta page because the other is damaged. After
    /// a crash during a commit this is expected, and nothing acknowledged is lost. Otherwise the
    /// last commit may be.
    pub fn recovered_from(&self) -> Option<Damage> {
        self.current.lock().file.lost_commit.clone()
    }

    /// A warning that a reader, in any process, is making the file grow, if this handle's commits have found one since it
    /// was last asked. One comes when the reader holds 8 MiB and a quarter of the file, and again whenever that has grown
    /// fourfold. [`Info::reader_lag`](crate::Info::reader_lag) gives the same figures at any time.
    pub fn take_reader_warning(&self) -> Option<ReaderLag> {
        self.current.lock().file.pager.take_lag_warning()
    }

    /// Empties the pool and gives it a new size, to measure from a cold start. If the file is
    /// replaced, the size from the [`Options`] applies again.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`](crate::Error::InvalidArgument) for fewer than 16 pages.
    pub fn reset_pool(&self, pool_pages: usize) -> Result<()> {
        self.shared.options.clone().pool_pages(pool_pages).validate()?;
        let file = self.file()?;
        file.pager.reset_pool(pool_pages);
        file.cache.forget();
        Ok(())
    }

    /// The I/O of this handle and its clones, including that of the build that made it.
    pub fn stats(&self) -> IoStats {
        let current = self.current.lock();
        let spill = self.shared.resources.scratch.counts();
        let mut totals = current.earlier;
        totals += current.file.pager.totals();
        let IoTotals { pages: io, read_calls, sequential_reads, unused_reads } = totals;
        IoStats {
            read_calls,
            sequential_reads,
            unused_reads,
            logical_reads: io.logical_reads,
            physical_reads: physical_reads(self.shared.resources.is_mapped, io),
            physical_writes: io.physical_writes,
            spill_reads: spill.reads,
            spill_writes: spill.writes,
        }
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").field("path", &self.shared.path).finish_non_exhaustive()
    }
}
