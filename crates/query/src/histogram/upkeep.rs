//! Keeping a histogram exact as records come and go.
//!
//! Jin, Koudas and Li, "NNH: Improving Performance of Nearest-Neighbor Searches Using Histograms",
//! section 5. Distances past a pivot's valid length E are not kept, so E is the vector's length.
//!
//! We add two things to it.
//! - A vector that covers every record of the store grows at its end too. Otherwise a store with
//!   fewer than T records would never fill its vectors by inserts.
//! - The paper does not say when E is too small. Here it is below three quarters of a full vector.

use nearstore_geometry::Space;
use nearstore_pager::Result;

use super::{Histogram, Pivot, nearest_distances};
use crate::access::Index;

impl Histogram {
    /// Section 5.1: takes in a new record, in a store that had `before` records.
    pub fn insert(&mut self, space: &Space, key: &[u8], before: u64) {
        for Pivot { key: pivot, distances } in &mut self.pivots {
            let distance = space.stored_origin(space, pivot).distance(key);
            let at = distances.partition_point(|&other| other <= distance);
            // Past the last valid distance there may be nearer records that the vector has lost.
            let place_is_known = at < distances.len() || at as u64 == before;
            if place_is_known && at < self.depth {
                distances.insert(at, distance);
                distances.truncate(self.depth);
                self.changed = true;
            }
        }
    }

    /// Section 5.2: takes out a deleted record.
    pub fn delete(&mut self, space: &Space, key: &[u8]) {
        for Pivot { key: pivot, distances } in &mut self.pivots {
            let distance = space.stored_origin(space, pivot).distance(key);
            let at = distances.partition_point(|&other| other < distance);
            if at < distances.len() {
                distances.remove(at);
                self.changed = true;
            }
        }
    }

    /// The end of section 5.2: searches afresh for each pivot that has lost more than a quarter of
    /// its distances.
    pub fn refill(&mut self, source: Index<'_>, memory: usize) -> Result<()> {
        let full = source.records.min(self.depth as u64) as usize;
        for Pivot { key, distances } in &mut self.pivots {
            if distances.len() * 4 < full * 3 {
                *distances = nearest_distances(source, key, self.depth, memory)?;
                self.changed = true;
            }
        }
        Ok(())
    }

    /// The pivots whose distances are not the smallest that the records give.
    pub fn wrong_pivots(&self, source: Index<'_>, memory: usize) -> Result<Vec<usize>> {
        let mut wrong = Vec::new();
        for (number, Pivot { key, distances }) in self.pivots.iter().enumerate() {
            if nearest_distances(source, key, distances.len(), memory)? != *distances {
                wrong.push(number);
            }
        }
        Ok(wrong)
    }
}
