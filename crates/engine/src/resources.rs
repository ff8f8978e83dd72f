//! What work on a store may use.

use std::ops::ControlFlow;
use std::sync::Arc;

use nearstore_geometry::CustomMetric;
use nearstore_pager::{Error, Result};
use nearstore_query::Threads;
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
}

/// Is told of progress, and may stop the work.
pub type Observer = dyn Fn(Progress) -> ControlFlow<()> + Send + Sync;

/// What a handle has besides its file.
pub struct Resources {
    /// Bytes for the queues and sorts of one operation.
    pub memory: usize,
    /// Whether snapshots read through a map, so that physical reads are unknown.
    pub is_mapped: bool,
    /// The folder for temporary files.
    pub scratch: Scratch,
    /// The threads.
    pub threads: Threads,
    /// The code of a custom metric.
    pub custom: Option<Arc<dyn CustomMetric>>,
    /// Who is told of progress.
    pub observer: Option<Arc<Observer>>,
}

impl Resources {
    /// Returns a function that counts work done in a stage, and tells the observer.
    pub fn stage(&self, stage: &'static str, total: u64) -> impl FnMut(u64) -> Result<()> + use<> {
        let observer = self.observer.clone();
        let mut done = 0;
        let mut unreported = 0;
        move |more| {
            done += more;
            unreported += more;
            if let Some(observer) = &observer
                && (more != 1 || unreported >= RECORDS_PER_REPORT)
            {
                unreported = 0;
                if observer(Progress { stage, done, total }).is_break() {
                    return Err(Error::Interrupted);
                }
            }
            Ok(())
        }
    }
}
