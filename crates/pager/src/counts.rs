//! What is counted of a file's I/O.

use std::ops::{Add, AddAssign, Sub};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

/// Pages requested, fetched and written.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct IoCounts {
    /// Pages requested.
    pub logical_reads: u64,
    /// Pages fetched from the file by read calls.
    pub physical_reads: u64,
    /// Pages written to the file.
    pub physical_writes: u64,
}

impl IoCounts {
    /// One of `parts` shares, which differ by at most one page and add up to the whole.
    #[must_use]
    pub fn share(self, part: u64, parts: u64) -> Self {
        let share = |pages: u64| pages / parts + u64::from(part < pages % parts);
        Self {
            logical_reads: share(self.logical_reads),
            physical_reads: share(self.physical_reads),
            physical_writes: share(self.physical_writes),
        }
    }

    fn zip(self, other: Self, op: fn(u64, u64) -> u64) -> Self {
        Self {
            logical_reads: op(self.logical_reads, other.logical_reads),
            physical_reads: op(self.physical_reads, other.physical_reads),
            physical_writes: op(self.physical_writes, other.physical_writes),
        }
    }
}

impl Add for IoCounts {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.zip(other, u64::saturating_add)
    }
}

impl AddAssign for IoCounts {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sub for IoCounts {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.zip(other, u64::saturating_sub)
    }
}

/// The I/O of a handle, with what cannot be put down to any one query.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct IoTotals {
    /// The pages.
    pub pages: IoCounts,
    /// Reads that the system was asked for, of any length.
    pub read_calls: u64,
    /// The physical reads whose page follows that of the one before.
    pub sequential_reads: u64,
    /// Pages that were read ahead and never used. They are no physical reads.
    pub unused_reads: u64,
}

impl AddAssign for IoTotals {
    fn add_assign(&mut self, other: Self) {
        self.pages += other.pages;
        self.read_calls += other.read_calls;
        self.sequential_reads += other.sequential_reads;
        self.unused_reads += other.unused_reads;
    }
}

/// Aligned so that threads counting here do not disturb those reading its neighbours.
#[derive(Debug, Default)]
#[repr(align(64))]
pub(crate) struct Counters {
    pub(crate) logical_reads: AtomicU64,
    physical_reads: AtomicU64,
    pub(crate) physical_writes: AtomicU64,
    pub(crate) read_calls: AtomicU64,
    sequential_reads: AtomicU64,
    pub(crate) unused_reads: AtomicU64,
    /// The page after that of the last physical read, or 0.
    next_page: AtomicU32,
}

impl Counters {
    /// Counts pages as they are used, so that it does not matter whether they were read ahead.
    pub(crate) fn count_physical_reads(&self, first: u32, pages: u32) {
        self.physical_reads.fetch_add(pages.into(), Relaxed);
        let follows = first != 0 && self.next_page.load(Relaxed) == first;
        self.next_page.store(first.wrapping_add(pages), Relaxed);
        let sequential = pages.saturating_sub(u32::from(!follows));
        if sequential > 0 {
            self.sequential_reads.fetch_add(sequential.into(), Relaxed);
        }
    }

    /// Makes the next physical read a random one.
    pub(crate) fn forget_position(&self) {
        self.next_page.store(0, Relaxed);
    }

    pub(crate) fn totals(&self) -> IoTotals {
        IoTotals {
            pages: IoCounts {
                logical_reads: self.logical_reads.load(Relaxed),
                physical_reads: self.physical_reads.load(Relaxed),
                physical_writes: self.physical_writes.load(Relaxed),
            },
            read_calls: self.read_calls.load(Relaxed),
            sequential_reads: self.sequential_reads.load(Relaxed),
            unused_reads: self.unused_reads.load(Relaxed),
        }
    }
}
