//! Choosing between the tree and a scan.
//!
//! Tao, Zhang, Papadias and Mamoulis, "An Efficient Cost Model for Optimization of Nearest Neighbor
//! Search in Low and Medium Dimensional Spaces", section 4.1. That a scan wins in enough dimensions
//! is from Weber, Schek and Blott, "A Quantitative Analysis and Performance Study for
//! Similarity-Search Methods in High-Dimensional Spaces" (1998).
//!
//! We depart from it in two ways.
//! - Its ξ is about 0.1, for disks that seek. Ours is [`SCAN_SHARE`].
//! - It scans for every k past K_S. There we only begin to watch what the tree's searches cost.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::uniform::UniformModel;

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
pub struct ScanChoice {
    /// K_S. Below this k the tree is sure to win.
    safe_below: u64,
    /// Searches in a row for which a scan would have done as well, or which were scans.
    scan_streak: AtomicU32,
}

impl ScanChoice {
    /// For a tree that the model describes. Without one, it only learns.
    pub fn new(model: Option<UniformModel>) -> Self {
        let safe_below = model.map_or(0, |model| model.scan_threshold(SCAN_SHARE) as u64);
        Self { safe_below, scan_streak: AtomicU32::new(0) }
    }

    /// Whether a scan could win at this k.
    #[inline]
    pub fn is_in_doubt(&self, k: u64) -> bool {
        k >= self.safe_below
    }

    /// Whether the next search that is in doubt should scan.
    pub fn prefers_scan(&self) -> bool {
        let streak = self.scan_streak.load(Relaxed);
        streak >= EVIDENCE && !streak.is_multiple_of(RETRY)
    }

    /// Learns from a search that was in doubt. A scan counts as measuring every record.
    pub fn learn(&self, distances: u64, records: u64) {
        if distances as f64 >= SCAN_SHARE * records as f64 {
            self.scan_streak.fetch_add(1, Relaxed);
        } else if self.scan_streak.load(Relaxed) > 0 {
            // Written only when it changes, since all threads share it.
            self.scan_streak.store(0, Relaxed);
        }
    }
}
