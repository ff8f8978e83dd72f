//! What a query has cost.

use nearstore_pager::IoCounts;
use nearstore_query::Spent;
use nearstore_spill::SpillCounts;

use crate::settings::FilterMethod;

/// The map cannot see which pages the system fetches.
#[inline]
pub fn physical_reads(is_mapped: bool, io: IoCounts) -> Option<u64> {
    (!is_mapped).then_some(io.physical_reads)
}

/// What one query or join cost. Reads are in 8 KB pages, and include a filter's payloads.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct QueryStats {
    /// The name of the algorithm that ran.
    pub algorithm: &'static str,
    /// Why that is not the one that was asked for, if it is not.
    pub fallback: Option<&'static str>,
    /// How any filter was applied.
    pub filter: Option<FilterMethod>,
    /// Pages requested.
    pub logical_reads: u64,
    /// Pages fetched from the file, or `None` under `IoMode::Mmap`.
    pub physical_reads: Option<u64>,
    /// Distances to keys: those of records, and the centres of balls. Under NN-cells, one for each
    /// candidate.
    pub distance_computations: u64,
    /// The most entries that waited in the queue.
    pub queue_max: u64,
    /// The queue's mean length, taken after each node.
    pub queue_mean: f64,
    /// Pages read from temporary files.
    pub spill_reads: u64,
    /// Pages written to temporary files.
    pub spill_writes: u64,
    /// Descents from the root: more than 1 only in multipass browsing, or where the closest pairs needed a wider radius.
    pub passes: u64,
    /// The number of queries that shared its pass or its descent, itself included, and among which those reads are
    /// divided. It is 0 for a search that no others could have shared.
    pub shared_by: u64,
}

impl QueryStats {
    #[inline]
    pub(crate) fn new(
        algorithm: &'static str,
        is_mapped: bool,
        spent: Spent,
        spill: SpillCounts,
    ) -> Self {
        let Spent { io, effort } = spent;
        Self {
            algorithm,
            fallback: None,
            filter: None,
            logical_reads: io.logical_reads,
            physical_reads: physical_reads(is_mapped, io),
            distance_computations: effort.distances,
            queue_max: effort.queue_max,
            queue_mean: effort.queue_total as f64 / effort.steps.max(1) as f64,
            spill_reads: spill.reads,
            spill_writes: spill.writes,
            passes: effort.restarts + 1,
            shared_by: 0,
        }
    }

    /// Adds pages that were requested for this query outside its own search.
    #[inline]
    pub(crate) fn charge(&mut self, io: IoCounts) {
        self.logical_reads += io.logical_reads;
        self.physical_reads = self.physical_reads.map(|own| own + io.physical_reads);
    }
}
