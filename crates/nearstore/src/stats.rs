//! What was read, written and computed.

/// The I/O of a store's handle since it was opened, in 8 KB pages.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct IoStats {
    /// Pages requested. Those of an iterator are added when it is dropped.
    pub logical_reads: u64,
    /// Pages fetched from the file, or `None` under [`IoMode::Mmap`](crate::IoMode::Mmap).
    pub physical_reads: Option<u64>,
    /// The physical reads whose page follows that of the one before. The rest are random reads.
    pub sequential_reads: u64,
    /// Pages that were read ahead, and never requested. They are not among the physical reads.
    pub unused_reads: u64,
    /// Reads that the system was asked for. One may be of many pages.
    pub read_calls: u64,
    /// Pages written to the file.
    pub physical_writes: u64,
    /// Pages read from temporary files.
    pub spill_reads: u64,
    /// Pages written to temporary files.
    pub spill_writes: u64,
}
