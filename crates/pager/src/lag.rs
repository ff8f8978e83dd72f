//! Readers of old commits, which keep the pages that later ones have freed from being reused.

use crate::free::{Chunk, Extent, read_head};
use crate::{Meta, Pager, Pages, ReadTxn, Result};

/// Fewer held pages than this, 8 MiB, are worth no warning.
const MIN_WARNED_PAGES: u64 = 1024;

/// How far behind the oldest open snapshot is, in any process, and what that costs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct ReaderLag {
    /// The commits that have been made since it was taken.
    pub commits: u64,
    /// The free 8 KB pages that cannot be reused until it is closed.
    pub held_pages: u64,
}

impl std::fmt::Display for ReaderLag {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "a reader that began {} commits ago keeps {:.1} MiB of the file from being reused, so the file grows with every \
             commit; close the snapshot, or finish the browse or the scan, in whichever process has it open",
            self.commits,
            self.held_pages as f64 / 128.0
        )
    }
}

impl ReaderLag {
    /// That in the free list of commit `last`, of which only the pages freed up to `horizon` can be reused.
    pub(crate) fn of(last: u64, horizon: u64, extents: &[Extent], chunks: &[Chunk]) -> Self {
        // What the last commit freed is kept for the older meta page, whether or not anyone reads.
        let is_held = |freed_by: u64| horizon < freed_by && freed_by < last;
        let in_head = extents.iter().filter(|own| is_held(own.freed_by)).map(|own| own.len);
        let in_chunks = chunks.iter().filter(|own| is_held(own.freed_by)).map(|own| own.pages);
        let held_pages = in_head.chain(in_chunks).map(u64::from).sum();
        Self { commits: last - horizon, held_pages }
    }
}

/// Decides which of a handle's commits bring a warning.
#[derive(Debug, Default)]
pub(crate) struct LagWatch {
    unreported: Option<ReaderLag>,
    /// The held pages at the last warning.
    warned_at: u64,
}

impl LagWatch {
    /// It warns once a quarter of the file is held, and again whenever that has grown fourfold.
    pub(crate) fn note(&mut self, lag: ReaderLag, meta: &Meta) {
        // Without any reader, the horizon is two commits back.
        if lag.commits <= 2 {
            self.warned_at = 0;
            return;
        }
        let least = MIN_WARNED_PAGES.max(u64::from(meta.pages) / 4).max(4 * self.warned_at);
        if lag.held_pages >= least {
            self.warned_at = lag.held_pages;
            self.unreported = Some(lag);
        }
    }
}

impl Pager {
    /// A lag that this handle's commits have found worth a warning, since it was last asked.
    pub fn take_lag_warning(&self) -> Option<ReaderLag> {
        self.0.lag.lock().unreported.take()
    }
}

impl ReadTxn {
    /// The lag of the oldest reader behind this commit, if it holds any pages.
    pub fn reader_lag(&self) -> Result<Option<ReaderLag>> {
        let last = self.meta.txn;
        let horizon = self.pager.horizon(last)?;
        if self.is_uncommitted || last - horizon <= 1 {
            return Ok(None);
        }
        let head = read_head(&self.reader(), &self.meta)?;
        let lag = ReaderLag::of(last, horizon, &head.extents, &head.chunks);
        Ok((lag.held_pages > 0).then_some(lag))
    }
}
