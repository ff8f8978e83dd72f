//! What a caller says about a read, and whether the pool then caches the node.
//!
//! An LRU pool that is a little smaller than a repeated scan misses on every page. So the pool is
//! scan-resistant: it caches as much of the start of such a scan as it can hold for good, and the rest
//! goes through the reader's own ring of buffers, as under PostgreSQL's `BufferAccessStrategy`.

/// The pages of a pool that a scan leaves to directories and the id table, besides one in 32.
const RESERVED_PAGES: usize = 32;

/// The kind of access that a read is part of. It never changes what the read returns.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Hint {
    /// Nothing is known.
    Normal,
    /// A node that most searches pass through.
    NearRoot,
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

impl Hint {
    /// Whether a pool of `pool()` pages caches what is read with it, from a file of `file_pages`.
    #[inline(always)]
    pub(crate) fn is_cached(self, pool: impl FnOnce() -> usize, file_pages: u32) -> bool {
        let pages = match self {
            Self::Normal | Self::NearRoot => return true,
            Self::Scan { pages_so_far } => u64::from(pages_so_far),
            // With less room than the scan takes, they would push out what the next scan needs.
            Self::BesideScan { scan_pages } => 2 * u64::from(scan_pages),
        };
        let pool = pool();
        let holds_file = pool >= file_pages as usize;
        holds_file || pages <= pool.saturating_sub(RESERVED_PAGES + pool / 32) as u64
    }
}
