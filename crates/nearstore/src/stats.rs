//! What was read, written and computed.

use nearstore_pager::IoCounts;
use nearstore_query::Effort;

use crate::{FilterMethod, SpillCounts};

/// The I/O of a store's handle since it was opened, in 8 KB pages.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct IoStats {
    /// Pages requested. Those of an iterator are added when it is dropped.
    pub logical_reads: u64,
    /// Pages fetched from the file, or `None` under [`IoMode::Mmap`](crate::IoMode::Mmap).
    pub physical_reads: Option<u64>,
    /// Pages written to the file.
    pub physical_writes: u64,
    /// Pages read from temporary files.
    pub spill_reads: u64,
    /// Pages written to temporary files.
    pub spill_writes: u64,
}

/// The map cannot see which pages the system fetches.
#[inline]
pub(crate) fn physical_reads(is_mapped: bool, io: IoCounts) -> Option<u64> {
    (!is_mapped).then_some(io.physical_reads)
}

/// What a search has counted.
#[derive(Default)]
pub(crate) struct Cost {
    pub(crate) is_mapped: bool,
    pub(crate) io: IoCounts,
    pub(crate) effort: Effort,
    pub(crate) spill: SpillCounts,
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
    /// Pages fetched from the file, or `None` under [`IoMode::Mmap`](crate::IoMode::Mmap).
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
}

impl QueryStats {
    #[inline]
    pub(crate) fn new(algorithm: &'static str, cost: Cost) -> Self {
        let Cost { is_mapped, io, effort, spill } = cost;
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
        }
    }
}
