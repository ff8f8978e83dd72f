//! What work on a store may use.

use std::cell::Cell;
use std::ops::ControlFlow;
use std::sync::Arc;

use nearstore_geometry::CustomMetric;
use nearstore_pager::{Error, Poll, Result};
use nearstore_query::{Threads, poll_on_any_thread};
use nearstore_spill::Scratch;

/// Work that is counted record by record is reported after this many.
const RECORDS_PER_REPORT: u64 = 256;

/// How far long work has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What is being done, in words for a person.
    pub stage: &'static str,
    /// The records or pages done in this stage.
    pub done: u64,
    /// How many there are, or 0 if that is not known.
    pub total: u64,
}

impl Progress {
    /// The stage of a batch of queries.
    pub const ANSWERING: &str = "answering queries";
    /// The stage of work that counts nothing, such as a long search. It is reported so that it can be stopped.
    pub const READING: &str = "reading";
}

/// Is told of progress, and may stop the work.
pub type Observer = dyn Fn(Progress) -> ControlFlow<()> + Send + Sync;

/// What a handle has besides its file.
pub struct Resources {
    /// Bytes for the queues and sorts of one operation.
    pub memory: usize,
    /// Whether snapshots read through a map, so that physical reads are unknown.
    pub is_mapped: bool,
    /// Whether a VA-file clusters what is inserted.
    pub clusters_inserts: bool,
    /// The folder for temporary files.
    pub scratch: Scratch,
    /// The threads.
    pub threads: Threads,
    /// The code of a custom metric.
    pub custom: Option<Arc<dyn CustomMetric>>,
    /// Who is told of progress.
    pub observer: Option<Arc<Observer>>,
    /// Asks that observer whether to stop.
    pub poll: Poll,
}

thread_local! {
    /// The innermost stage of the work on this thread.
    static CURRENT: Cell<Progress> = const { Cell::new(Progress { stage: Progress::READING, done: 0, total: 0 }) };
}

/// Asks an observer whether to stop, by telling it again how far the current stage has come.
pub fn poll_of(observer: Option<Arc<Observer>>) -> Poll {
    poll_on_any_thread(move || report(observer.as_deref(), CURRENT.get()))
}

fn report(observer: Option<&Observer>, progress: Progress) -> Result<()> {
    match observer.map(|observer| observer(progress)) {
        Some(ControlFlow::Break(())) => Err(Error::Interrupted),
        _ => Ok(()),
    }
}

/// A stage that is current until it is dropped.
struct Stage {
    progress: Progress,
    unreported: u64,
    outer: Progress,
}

impl Drop for Stage {
    fn drop(&mut self) {
        CURRENT.set(self.outer);
    }
}

impl Resources {
    /// Returns a function that counts work done in a stage, and tells the observer. Single records add up first.
    pub fn stage(&self, stage: &'static str, total: u64) -> impl FnMut(u64) -> Result<()> + use<> {
        self.stage_reporting(stage, total, RECORDS_PER_REPORT)
    }

    /// The same for searches, of which a single one may be slow. It tells the observer at every call.
    pub fn stage_of_searches(
        &self,
        stage: &'static str,
        total: u64,
    ) -> impl FnMut(u64) -> Result<()> + use<> {
        self.stage_reporting(stage, total, 1)
    }

    fn stage_reporting(
        &self,
        stage: &'static str,
        total: u64,
        every: u64,
    ) -> impl FnMut(u64) -> Result<()> + use<> {
        let observer = self.observer.clone();
        let progress = Progress { stage, done: 0, total };
        let mut stage = Stage { progress, unreported: 0, outer: CURRENT.replace(progress) };
        move |more| {
            let Stage { progress, unreported, .. } = &mut stage;
            progress.done += more;
            *unreported += more;
            CURRENT.set(*progress);
            if more == 1 && *unreported < every {
                return Ok(());
            }
            *unreported = 0;
            report(observer.as_deref(), *progress)
        }
    }
}
