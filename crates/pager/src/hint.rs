//! What a caller says about a read, and whether the pool then caches the node.
//!
//! An LRU pool that is a little smaller than a repeated scan misses on every page. So the pool is
//! scan-resistant: it caches as much of the start of such a scan as it can hold for good, and the rest
//! goes through the reader's own ring of buffers, as under PostgreSQL's `BufferAccessStrategy`.

use crate::Reader;

/// The pages of a pool that a scan leaves to directories and the id table, besides one in 32.
const RESERVED_PAGES: usize = 32;

/// The kind of access that a read is part of. It never changes what the read returns.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Hint {
    /// Nothing is known.
    Normal,
    /// A node that most searches pass through.
    NearRoot,
    /// A node that is not likely to be wanted again.
    Once,
    /// Part of a scan that later searches will repeat.
    Scan {
        /// The scan's length from its start to the end of this part.
        pages_so_far: u32,
    },
    /// One of the scattered reads that such a scan leads to.
    BesideScan {
        /// The scan's whole length.
        scan_pages: u32,
    },
}

impl Reader<'_> {
    /// The pool's capacity.
    pub fn pool_pages(&self) -> usize {
        *self.pool_pages.get_or_init(|| self.shared.pool.lock().capacity())
    }

    /// Whether the pool caches what is read with this hint, for callers that weigh one way of reading against another.
    #[inline(always)]
    pub fn caches(&self, hint: Hint) -> bool {
        match hint {
            Hint::Normal | Hint::NearRoot => true,
            Hint::Once => false,
            Hint::Scan { pages_so_far } => self.pool_can_spare(pages_so_far.into()),
            // With less room than the scan takes, they would push out what the next scan needs.
            Hint::BesideScan { scan_pages } => self.pool_can_spare(2 * u64::from(scan_pages)),
        }
    }

    fn pool_can_spare(&self, pages: u64) -> bool {
        let pool = self.pool_pages();
        let holds_file = pool >= self.pages() as usize;
        holds_file || pages <= pool.saturating_sub(RESERVED_PAGES + pool / 32) as u64
    }
}
