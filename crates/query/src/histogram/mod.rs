//! Nearest-neighbour histograms (NNH).
//!
//! Jin, Koudas and Li, "NNH: Improving Performance of Nearest-Neighbor Searches Using Histograms".
//! Each pivot keeps the distances to its nearest records. The length from a query to a pivot, plus
//! the pivot's k-th, bounds the query's k-th before any page is read.
//!
//! | Paper | Here |
//! |---|---|
//! | section 2: H, and its construction | [`Histogram`], `Histogram::new` |
//! | m, T | [`Histogram::pivots`], [`Histogram::depth`] |
//! | the NN vector H(p), and its valid length E | `Pivot::distances`, and its length |
//! | section 3.1: the estimate for a query | [`Histogram::bound`] |
//! | equation 5: pruning by it | `Request::bound`, which becomes `KBest::limit` |
//! | section 3.2: joins | `join/semi.rs` |
//! | section 4.1: choosing pivots | `pivots.rs` |
//! | section 4.2: choosing their number | `build.rs` |
//! | section 5: inserts and deletes | `upkeep.rs` |
//!
//! The estimate departs from the paper's in these ways.
//! - It adds *lengths*, which obey the triangle inequality under every metric. Cosine distances
//!   do not.
//! - It is rounded up, since rounding can break that inequality too.
//! - Section 3.1's further rule, by MINMAXDIST, is left out.
//! - It counts every record, so it is void under a filter. The planner also does without it for a k
//!   above T, and in a transaction.
//! - Pivots are chosen again (section 5.2) only by `analyze`, and 4 MiB limits their number.

mod build;
mod pivots;
mod stored;
mod upkeep;

use nearstore_geometry::{Origin, Space};
use nearstore_pager::Result;

pub use build::{Plan, build};
pub use pivots::PivotChoice;

use crate::access::Index;

#[derive(Debug, Clone)]
struct Pivot {
    /// A stored key. It need not be a record's.
    key: Vec<u8>,
    /// Its NN vector: the smallest distances to records, ascending. Deletes may leave fewer than
    /// the depth.
    distances: Vec<f64>,
}

/// The pivots of one store.
#[derive(Debug, Clone)]
pub struct Histogram {
    /// The most distances that a pivot keeps.
    depth: usize,
    pivots: Vec<Pivot>,
    changed: bool,
}

impl Histogram {
    /// Section 2: a T-NN search from each pivot.
    fn new(source: Index<'_>, keys: Vec<Vec<u8>>, depth: usize, memory: usize) -> Result<Self> {
        let pivots = keys.into_iter().map(|key| Pivot { key, distances: Vec::new() }).collect();
        let mut histogram = Self { depth, pivots, changed: true };
        histogram.refill(source, memory)?;
        Ok(histogram)
    }

    /// The number of pivots.
    pub fn pivots(&self) -> usize {
        self.pivots.len()
    }

    /// The most distances that a pivot keeps.
    pub fn depth(&self) -> usize {
        self.depth
    }

    /// Whether it has changed since it was decoded, or since this was last asked.
    pub fn take_changed(&mut self) -> bool {
        std::mem::take(&mut self.changed)
    }

    /// Equation 4: a distance from a query within which there are `records` records.
    pub fn bound(&self, space: &Space, query: &Origin<'_>, records: u64) -> f64 {
        self.bound_by(space, records, |pivot| query.distance(pivot))
    }

    /// The same, given an upper bound on the distance to each pivot. With a box's MAXDIST it is
    /// equation 8. Infinite if no pivot has `records` valid distances.
    pub(crate) fn bound_by(
        &self,
        space: &Space,
        records: u64,
        to_pivot: impl Fn(&[u8]) -> f64,
    ) -> f64 {
        let mut length = f64::INFINITY;
        for pivot in &self.pivots {
            if let Some(kth) = pivot.nth_distance(records) {
                // Equation 3.
                length = length.min(space.length(to_pivot(&pivot.key)) + space.length(kth));
            }
        }
        space.distance_of_length(length + space.tolerance(length))
    }
}

impl Pivot {
    /// H(p, n), which counts from 1. `None` past the valid length.
    fn nth_distance(&self, nth: u64) -> Option<f64> {
        self.distances.get((nth as usize).checked_sub(1)?).copied()
    }
}

/// The NN vector of a stored key, of size `count`.
fn nearest_distances(
    source: Index<'_>,
    key: &[u8],
    count: usize,
    memory: usize,
) -> Result<Vec<f64>> {
    let found = source.nearest_to(&source.pages.reader(), key, count, memory)?.found;
    Ok(found.iter().map(|neighbour| neighbour.distance).collect())
}
