//! What the readers of one piece of work share.

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use crate::pool::Pool;
use crate::staging::Staging;
use crate::{IoCounts, Pages, PolicyKind, ReadTxn, Reader};

/// A snapshot that adds up the reads of all its readers, for work that runs on several threads.
#[derive(Debug)]
pub struct Tally<'a> {
    txn: &'a ReadTxn,
    counts: Mutex<IoCounts>,
    kept: OnceLock<Mutex<Pool>>,
    staging: Arc<Mutex<Staging>>,
}

impl<'a> Tally<'a> {
    /// Starts from zero.
    pub fn new(txn: &'a ReadTxn) -> Self {
        Self { txn, counts: Mutex::default(), kept: OnceLock::new(), staging: Arc::default() }
    }

    /// One for another snapshot. If that is of the same handle, each can use what the other has read ahead.
    pub fn beside(&self, txn: &'a ReadTxn) -> Self {
        let mut other = Self::new(txn);
        if Arc::ptr_eq(&txn.pager.0, &self.txn.pager.0) {
            other.staging = self.staging.clone();
        }
        other
    }

    /// From now on, keeps the nodes that were last used, up to so many pages, and does not request those again.
    pub fn keep(&self, pages: usize) {
        debug_assert!(self.txn.mapping.is_none());
        self.kept.get_or_init(|| Mutex::new(Pool::new(pages, PolicyKind::Lru)));
    }

    /// The reads of the readers that have been dropped.
    pub fn counts(&self) -> IoCounts {
        *self.counts.lock()
    }
}

impl Pages for Tally<'_> {
    fn reader(&self) -> Reader<'_> {
        let mut reader = self.txn.reader();
        reader.tally = Some(&self.counts);
        reader.kept = self.kept.get();
        reader.shared_staging = Some(&self.staging);
        reader
    }
}

impl Drop for Tally<'_> {
    fn drop(&mut self) {
        self.staging.lock().close(&self.txn.pager.0);
    }
}
