//! How the threads of a pass share out its runs and its memory.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use nearstore_pager::{PAGE_SIZE, Result};

use super::fetch::Planned;
use super::scan::{BYTES_PER_CANDIDATE, SPARE_BYTES, Scan};

/// The most bytes of codes that a thread holds while all queries go through them. More spares the
/// queries' own state from being fetched into the cache as often.
const STRETCH_BYTES: usize = 4 << 20;
/// Each thread has at least about this many stretches, so that none is left to finish alone.
const STRETCHES_PER_THREAD: usize = 8;

/// Work stealing: the runs are dealt into a queue for each thread. A thread puts its queue in order, searches it a
/// stretch at a time, and then takes from the others'.
pub(super) struct Schedule<'a> {
    runs: &'a [Planned],
    queues: Vec<WorkQueue>,
    next_queue: AtomicUsize,
    is_abandoned: AtomicBool,
    /// The runs that are taken at a time.
    stretch: usize,
    /// The most candidates that wait on one thread.
    pub(super) max_waiting: usize,
}

#[derive(Default)]
#[repr(align(64))]
pub(super) struct WorkQueue {
    runs: OnceLock<Vec<Planned>>,
    next_stretch: AtomicUsize,
}

impl<'a> Schedule<'a> {
    /// `held` is the memory that the results take.
    pub(super) fn new(
        scan: &Scan<'_>,
        runs: &'a [Planned],
        queries: usize,
        threads: usize,
        held: usize,
    ) -> Self {
        let file = scan.source.tree;
        let run_bytes = file.scanned_pages_per_run() * PAGE_SIZE;
        let fitting = STRETCH_BYTES.min(scan.memory / 8 / threads) / run_bytes;
        let stretch = match queries {
            1 => 1,
            _ => fitting.min(runs.len() / (threads * STRETCHES_PER_THREAD)).max(1),
        };
        let free = (scan.memory / 4 * 3).saturating_sub(held + queries * file.query_bytes());
        Self {
            runs,
            queues: (0..threads).map(|_| WorkQueue::default()).collect(),
            next_queue: AtomicUsize::new(0),
            is_abandoned: AtomicBool::new(false),
            stretch,
            // Each shortlist may keep some capacity that it does not use.
            max_waiting: free.saturating_sub(threads * queries * SPARE_BYTES)
                / (threads * BYTES_PER_CANDIDATE),
        }
    }

    /// Claims a queue that no thread has yet, and puts it in order.
    pub(super) fn claim(
        &self,
        order: impl FnOnce(&mut [Planned]) -> Result<()>,
    ) -> Result<Option<&WorkQueue>> {
        let number = self.next_queue.fetch_add(1, Relaxed);
        let Some(queue) = self.queues.get(number) else { return Ok(None) };
        let mut runs =
            Vec::from_iter(self.runs.iter().copied().skip(number).step_by(self.queues.len()));
        order(&mut runs)?;
        queue.runs.get_or_init(|| runs);
        Ok(Some(queue))
    }

    pub(super) fn queues(&self) -> &[WorkQueue] {
        &self.queues
    }

    /// A queue's runs, and the places among them of its next stretch. One that is still being put in order has none to give.
    pub(super) fn take<'h>(&self, queue: &'h WorkQueue) -> Option<(&'h [Planned], Range<usize>)> {
        let runs = queue.runs.get().filter(|_| !self.is_abandoned.load(Relaxed))?;
        let first = queue.next_stretch.fetch_add(1, Relaxed) * self.stretch;
        (first < runs.len()).then(|| (&runs[..], first..runs.len().min(first + self.stretch)))
    }

    /// Leaves the other threads nothing more to take.
    pub(super) fn abandon(&self) {
        self.is_abandoned.store(true, Relaxed);
    }
}
