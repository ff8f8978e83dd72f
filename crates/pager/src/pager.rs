//! A handle on one file, and what its transactions share.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;

use parking_lot::Mutex;

use crate::disk::Disk;
use crate::lag::LagWatch;
use crate::lease::Watcher;
use crate::page::offset;
use crate::pins::Snapshots;
use crate::pool::Pool;
use crate::staging::Supplies;
use crate::write_back::Outgoing;
use crate::{Backend, Error, IoCounts, IoTotals, Meta, PolicyKind, Poll, Result, WriteTracer};

/// The smallest pool.
pub const MIN_POOL_PAGES: usize = 16;

/// How a file is read.
#[derive(Debug, Clone, Copy)]
pub struct Config {
    /// The pool's capacity.
    pub pool_pages: usize,
    /// How it evicts.
    pub policy: PolicyKind,
    /// The most pages that all readers together may have read ahead.
    pub read_ahead_pages: u32,
    /// Whether every read goes to the device.
    pub is_direct: bool,
    /// Whether snapshots read through a map.
    pub map: bool,
    /// Whether the handle may start a thread, which makes frequent snapshots cheaper, and have queues of reads, which
    /// may start more.
    pub background_thread: bool,
}

impl Config {
    /// A pool of so many pages, with no map, no thread and no reading ahead.
    pub fn with_pool(pool_pages: usize) -> Self {
        Self {
            pool_pages,
            policy: PolicyKind::Lru,
            read_ahead_pages: 0,
            is_direct: false,
            map: false,
            background_thread: false,
        }
    }
}

/// A handle on one file. Clones share the pool and the counters.
#[derive(Debug, Clone)]
pub struct Pager(pub(crate) Arc<Shared>);

#[derive(Debug)]
pub(crate) struct Shared {
    pub(crate) disk: Disk,
    pub(crate) pool: Mutex<Pool>,
    /// It is locked before the pool.
    pub(crate) outgoing: Mutex<Outgoing>,
    pub(crate) ahead: Supplies,
    /// The pages of the hot nodes in the last small commit.
    pub(crate) hot_pages: AtomicU32,
    pub(crate) lag: Mutex<LagWatch>,
    pub(crate) config: Config,
    pub(crate) poll: Poll,
    /// A lease's thread shares these, and nothing that would keep the handle alive.
    pub(crate) snapshots: Arc<Mutex<Snapshots>>,
    /// It is locked before the snapshots.
    pub(crate) watcher: Mutex<Option<Watcher>>,
}

impl Shared {
    /// Leases the latest commit. Without a thread to end it, there is no lease.
    pub(crate) fn start_lease(&self) {
        if !self.config.background_thread {
            return;
        }
        let mut watcher = self.watcher.lock();
        if let Some(earlier) = watcher.take() {
            earlier.stop(&self.snapshots, &*self.disk.backend);
        }
        *watcher = Watcher::start(&self.snapshots, &self.disk.backend);
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        if let Some(watcher) = self.watcher.get_mut().take() {
            watcher.stop(&self.snapshots, &*self.disk.backend);
        }
        // The commit is durable whether or not this succeeds.
        let _ = self.disk.settle();
    }
}

impl Pager {
    /// Wraps a backend. Nothing is read until a transaction begins.
    pub fn new(backend: Arc<dyn Backend>, config: Config) -> Self {
        Self::polling(backend, config, Poll::default())
    }

    /// As [`Self::new`], for a handle whose long reads can be stopped.
    pub fn polling(backend: Arc<dyn Backend>, config: Config, poll: Poll) -> Self {
        let pool = Mutex::new(Pool::new(config.pool_pages, config.policy));
        Self(Arc::new(Shared {
            disk: Disk::new(backend),
            pool,
            outgoing: Mutex::default(),
            ahead: Supplies::new(config.read_ahead_pages),
            hot_pages: AtomicU32::new(0),
            lag: Mutex::default(),
            config,
            poll,
            snapshots: Arc::default(),
            watcher: Mutex::default(),
        }))
    }

    /// Fails if the file is shorter than `meta` says.
    pub fn ensure_whole(&self, meta: &Meta) -> Result<()> {
        let expected = offset(meta.pages);
        let actual = self.backend().size()?;
        if actual < expected { Err(Error::Truncated { expected, actual }) } else { Ok(()) }
    }

    /// The file.
    pub fn backend(&self) -> &dyn Backend {
        &*self.0.disk.backend
    }

    /// Empties the pool, and gives it a new capacity.
    pub fn reset_pool(&self, pages: usize) {
        self.forget_reads();
        self.0.pool.lock().reset(pages, self.0.config.policy);
        self.0.disk.counters.forget_position();
    }

    /// The I/O of this handle and its clones so far. A [`Reader`](crate::Reader) adds its logical
    /// reads when it is dropped.
    pub fn counts(&self) -> IoCounts {
        self.totals().pages
    }

    /// The same, and more.
    pub fn totals(&self) -> IoTotals {
        self.0.disk.counters.totals()
    }

    /// Reports every page that is written from now on. Only the first call counts.
    pub fn trace_writes(&self, tracer: WriteTracer) {
        self.0.disk.write_tracer.get_or_init(|| tracer);
    }

    /// Forgets what has been read, so that later snapshots read and verify the file afresh.
    pub fn forget_reads(&self) {
        self.0.snapshots.lock().forget_reads();
        self.0.pool.lock().forget_clean();
    }

    /// The pages now in the pool.
    #[cfg(test)]
    pub(crate) fn pooled_pages(&self) -> usize {
        self.0.pool.lock().pages()
    }
}
