//! How a store is opened, and what it may use.

use std::fmt;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use nearstore_engine::{Observer, Resources, poll_of};
use nearstore_geometry::named;
use nearstore_pager::{
    Backend, Config, Draft, FileBackend, MIN_POOL_PAGES, NewFile, Pager, PolicyKind, Readers,
    WriteTracer,
};
use nearstore_query::Threads;
use nearstore_spill::Scratch;

use crate::{CustomMetric, Error, PAGE_SIZE, PageWrite, Progress, Result};

pub(crate) const MIN_MEMORY: usize = 16 << 10;
const MAX_THREADS: usize = 1024;
/// Pages that are read ahead get one part in this many of the memory.
const READ_AHEAD_SHARE: usize = 16;
/// With room for fewer, nothing is read ahead.
const MIN_READ_AHEAD_PAGES: usize = 16;

/// How pages are read from the file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum IoMode {
    /// Positioned reads into the pool.
    #[default]
    Pool,
    /// The same, past the system's cache, so that every miss goes to the disk.
    Direct,
    /// In place, through a read-only map. This is the fastest, but the system decides how much
    /// stays in memory, and physical reads are unknown. If the disk fails or another program
    /// truncates the file, the process gets a signal and no error.
    Mmap,
}

named!(IoMode: Pool "pool", Direct "direct", Mmap "mmap");

/// Which node a full pool gives up for a new one. The answers are the same under all.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Policy {
    /// The one that was least recently used.
    #[default]
    Lru,
    /// The first that has not been used since a hand last went past it.
    Clock,
    /// Johnson and Shasha's 2Q: a node must be read twice before it can push out those in steady use.
    TwoQ,
    /// Megiddo and Modha's adaptive replacement cache, which moves the line between nodes used once and those used again.
    Arc,
}

named!(Policy: Lru "lru", Clock "clock", TwoQ "2q", Arc "arc");

impl Policy {
    fn kind(self) -> PolicyKind {
        match self {
            Self::Lru => PolicyKind::Lru,
            Self::Clock => PolicyKind::Clock,
            Self::TwoQ => PolicyKind::TwoQ,
            Self::Arc => PolicyKind::Arc,
        }
    }
}

/// The settings with which a store is opened or created. None of them is kept in the file.
///
/// ```
/// use nearstore::{IoMode, Options, Schema};
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("points.nst");
/// # nearstore::Store::create(&path, Schema::points(2))?;
///
/// let store = Options::new().pool_pages(64).memory(16 << 20).io(IoMode::Pool).open(path)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Options {
    pub(crate) pool_pages: usize,
    policy: Policy,
    read_ahead: bool,
    cluster_inserts: bool,
    write_tracer: Option<WriteTracer>,
    pub(crate) memory: usize,
    pub(crate) io: IoMode,
    pub(crate) threads: usize,
    background_thread: bool,
    pub(crate) temp_dir: PathBuf,
    pub(crate) lock_wait: Duration,
    pub(crate) overwrite: bool,
    pub(crate) one_by_one: bool,
    source: Option<PathBuf>,
    pub(crate) custom: Option<Arc<dyn CustomMetric>>,
    pub(crate) allow_missing_metric: bool,
    observer: Option<Arc<Observer>>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            pool_pages: 4096,
            policy: Policy::Lru,
            read_ahead: true,
            cluster_inserts: false,
            write_tracer: None,
            memory: Self::DEFAULT_MEMORY,
            io: IoMode::Pool,
            threads: 0,
            background_thread: true,
            temp_dir: std::env::temp_dir(),
            lock_wait: Duration::ZERO,
            overwrite: false,
            one_by_one: false,
            source: None,
            custom: None,
            allow_missing_metric: false,
            observer: None,
        }
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { pool_pages, memory, io, threads, .. } = self;
        let mut fields = f.debug_struct("Options");
        fields.field("pool_pages", pool_pages).field("memory", memory).field("io", io);
        fields.field("threads", threads).finish_non_exhaustive()
    }
}

impl Options {
    /// The default of [`Self::memory`]: 256 MiB.
    pub const DEFAULT_MEMORY: usize = 256 << 20;

    /// The least that [`Self::pool_pages`] accepts: 16.
    pub const MIN_POOL_PAGES: usize = MIN_POOL_PAGES;

    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// The most 8 KB pages in the pool: at least 16, and by default 4,096 (32 MiB).
    pub fn pool_pages(self, pool_pages: usize) -> Self {
        Self { pool_pages, ..self }
    }

    /// Whether a VA-file clusters the vectors that are inserted, up to about 8,000 at a time, so that searches are nearly as
    /// quick as after a bulk load. By default it does not, since the insert that it falls to takes a tenth of a second or so.
    /// It takes as many as fit in half the memory, and none if that is less than four runs.
    pub fn cluster_inserts(self, cluster_inserts: bool) -> Self {
        Self { cluster_inserts, ..self }
    }

    /// Which node a full pool gives up.
    pub fn policy(self, policy: Policy) -> Self {
        Self { policy, ..self }
    }

    /// Whether pages may be fetched before they are requested, many at a time. By default they may, within a sixteenth of
    /// [the memory](Self::memory). It changes neither the answers nor the counts of logical and physical reads.
    pub fn read_ahead(self, read_ahead: bool) -> Self {
        Self { read_ahead, ..self }
    }

    /// Calls `report` for every page that is written to a store's file, in order. `report` must not use the store.
    pub fn trace_writes(self, report: impl Fn(PageWrite) + Send + Sync + 'static) -> Self {
        Self { write_tracer: Some(WriteTracer(Arc::new(report))), ..self }
    }

    /// The bytes that one query, batch, join or build may use for its queues and sorts, besides the
    /// pool: at least 16 KiB.
    pub fn memory(self, memory: usize) -> Self {
        Self { memory, ..self }
    }

    /// How pages are read.
    pub fn io(self, io: IoMode) -> Self {
        Self { io, ..self }
    }

    /// The threads for batches, joins, NN-cells and searches of a VA-file, up to 1,024. The default, 0, is one for each
    /// core. With 1, the counts of reads are reproducible.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Whether a handle that takes thousands of snapshots a second may start one thread of its own, which makes
    /// them cheaper. By default it may, and the thread has ended by the time the handle and its snapshots are dropped.
    /// With `false` and [`threads(1)`](Self::threads), a store never starts a thread. It then reads ahead only by
    /// advising the system, since io_uring and its stand-in both may start some.
    pub fn background_thread(self, background_thread: bool) -> Self {
        Self { background_thread, ..self }
    }

    /// The folder for what does not fit in memory. The default is the system's.
    pub fn temp_dir(self, folder: impl Into<PathBuf>) -> Self {
        Self { temp_dir: folder.into(), ..self }
    }

    /// How long a writer waits for another before [`Error::Locked`]. By default it does not wait.
    pub fn lock_wait(self, lock_wait: Duration) -> Self {
        Self { lock_wait, ..self }
    }

    /// Whether a new store may replace a file. It does so in one step, once it is complete.
    pub fn overwrite(self, overwrite: bool) -> Self {
        Self { overwrite, ..self }
    }

    /// The file that a new store's data comes from. The store is then no more open than that.
    pub fn copy_of(self, source: impl Into<PathBuf>) -> Self {
        Self { source: Some(source.into()), ..self }
    }

    /// Whether a [`Builder`](crate::Builder) inserts its records one at a time, instead of loading them in bulk.
    pub fn one_by_one(self, one_by_one: bool) -> Self {
        Self { one_by_one, ..self }
    }

    /// The code for a store whose metric is [`Metric::Custom`](crate::Metric::Custom). Opening a
    /// store whose metric has another name fails.
    ///
    /// ```
    /// use nearstore::{CustomMetric, Key, Metric, Options, Schema};
    ///
    /// struct Length;
    /// impl CustomMetric for Length {
    ///     fn name(&self) -> &str {
    ///         "length"
    ///     }
    ///     fn distance(&self, a: Key<'_>, b: Key<'_>) -> f64 {
    ///         let (Key::Text(a), Key::Text(b)) = (a, b) else { return 0.0 };
    ///         a.len().abs_diff(b.len()) as f64
    ///     }
    /// }
    ///
    /// let schema = Schema::text().with_metric(Metric::Custom("length".into()));
    /// let mut builder = Options::new().custom_metric(Length).temporary(schema)?;
    /// builder.add(1, "ox", b"")?;
    /// builder.add(2, "heron", b"")?;
    /// assert_eq!(builder.finish()?.read()?.query().knn("wren", 1)?[0].id, 2);
    /// # Ok::<(), nearstore::Error>(())
    /// ```
    pub fn custom_metric(self, metric: impl CustomMetric + 'static) -> Self {
        Self { custom: Some(Arc::new(metric)), ..self }
    }

    /// Lets a store with a custom metric open without that metric's code. Its records can then be
    /// read, but not searched or changed.
    pub fn allow_missing_metric(self, allow_missing_metric: bool) -> Self {
        Self { allow_missing_metric, ..self }
    }

    /// Is called often during long work, on the thread that started it: as a stage goes on, and after every few hundred
    /// pages that are requested. Returning `Break` ends the work, on all its threads, with [`Error::Interrupted`].
    pub fn progress(
        self,
        observer: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        Self { observer: Some(Arc::new(observer)), ..self }
    }

    pub(crate) fn new_file(&self, path: &Path) -> Result<NewFile> {
        Ok(NewFile::copy_of(
            self.source.as_deref(),
            path,
            self.overwrite,
            self.is_direct(),
            self.lock_wait,
        )?)
    }

    pub(crate) fn temporary_file(&self) -> Result<Arc<Draft>> {
        let file = Draft::in_folder(&self.temp_dir, Readers::Owner);
        Ok(Arc::new(file.map_err(|error| Scratch::new(&self.temp_dir).blame(error))?))
    }

    pub(crate) fn is_direct(&self) -> bool {
        self.io == IoMode::Direct
    }

    pub(crate) fn backend(&self, path: &Path) -> Result<Arc<dyn Backend>> {
        Ok(Arc::new(FileBackend::open(path, self.is_direct())?))
    }

    /// Checks the settings, and puts a pool over a backend.
    pub(crate) fn pager(&self, backend: Arc<dyn Backend>) -> Result<Pager> {
        self.validate()?;
        let config = Config {
            pool_pages: self.pool_pages,
            policy: self.policy.kind(),
            read_ahead_pages: self.read_ahead_pages(),
            is_direct: self.is_direct(),
            map: self.io == IoMode::Mmap,
            background_thread: self.background_thread,
        };
        let pager = Pager::polling(backend, config, poll_of(self.observer.clone()));
        if let Some(tracer) = &self.write_tracer {
            pager.trace_writes(tracer.clone());
        }
        Ok(pager)
    }

    fn read_ahead_pages(&self) -> u32 {
        let fitting = self.memory / READ_AHEAD_SHARE / PAGE_SIZE;
        if !self.read_ahead || self.io == IoMode::Mmap || fitting < MIN_READ_AHEAD_PAGES {
            return 0;
        }
        u32::try_from(fitting).unwrap_or(u32::MAX)
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let Self { pool_pages, memory, threads, .. } = *self;
        let problem = if pool_pages < MIN_POOL_PAGES {
            format!("the pool needs at least {MIN_POOL_PAGES} pages, not {pool_pages}")
        } else if memory < MIN_MEMORY {
            format!("the memory limit must be at least 16 KiB, not {memory} bytes")
        } else if threads > MAX_THREADS {
            format!("at most {MAX_THREADS} threads can be used, not {threads}")
        } else {
            return Ok(());
        };
        Err(Error::InvalidArgument(problem))
    }

    /// The settings for a store that stands in for one with these resources.
    pub(crate) fn for_temporary_copy(resources: &Resources, pool_pages: usize) -> Self {
        Self {
            pool_pages,
            memory: resources.memory,
            threads: resources.threads.workers().count(),
            temp_dir: resources.scratch.path().to_owned(),
            custom: resources.custom.clone(),
            allow_missing_metric: true,
            background_thread: false,
            observer: resources.observer.clone(),
            ..Self::default()
        }
    }

    pub(crate) fn resources(&self) -> Resources {
        let poll = poll_of(self.observer.clone());
        Resources {
            memory: self.memory,
            clusters_inserts: self.cluster_inserts,
            is_mapped: self.io == IoMode::Mmap,
            scratch: Scratch::new(&self.temp_dir),
            threads: Threads::new(self.threads, poll.clone()),
            poll,
            custom: self.custom.clone(),
            observer: self.observer.clone(),
        }
    }
}
