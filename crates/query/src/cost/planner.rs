//! Choosing between the tree and a scan.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::UniformModel;

/// A scan wins once the tree would measure this share of the records anyway.
pub const SCAN_SHARE: f64 = 0.9;
/// After this many tree searches in a row have reached that share, scans take over.
const EVIDENCE: u32 = 3;
/// While scans run, every search of this many still tries the tree.
const RETRY: u32 = 64;

/// Decides without statistics, and without reading anything for the purpose.
///
/// Uniform data is a tree's worst case, so where the closed form favours the tree, it wins. Past
/// that, all depends on how clustered the data is, and the planner learns it from the searches.
#[derive(Debug)]
pub struct Planner {
    /// Below this k the tree is sure to win.
    safe_below: u64,
    /// Searches in a row for which a scan would have done as well.
    futile: AtomicU32,
}

impl Planner {
    /// A planner for a tree that the model describes. Without one, it only learns.
    pub fn new(model: Option<UniformModel>) -> Self {
        let safe_below = model.map_or(0, |model| model.scan_threshold(SCAN_SHARE) as u64);
        Self { safe_below, futile: AtomicU32::new(0) }
    }

    /// Whether a scan could win at this k.
    #[inline]
    pub fn is_in_doubt(&self, k: u64) -> bool {
        k >= self.safe_below
    }

    /// Whether the next search that is in doubt should scan.
    pub fn prefers_scan(&self) -> bool {
        self.futile.load(Relaxed) >= EVIDENCE
            && !self.futile.fetch_add(1, Relaxed).is_multiple_of(RETRY)
    }

    /// Learns from a tree search that was in doubt.
    pub fn learn(&self, distances: u64, records: u64) {
        if distances as f64 >= SCAN_SHARE * records as f64 {
            self.futile.fetch_add(1, Relaxed);
        } else if self.futile.load(Relaxed) > 0 {
            self.futile.store(0, Relaxed);
        }
    }
}
