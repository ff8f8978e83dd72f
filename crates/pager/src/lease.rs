//! A *lease* keeps a commit's pin between snapshots that come in quick succession.
//!
//! A pin keeps other writers from reusing pages, so a thread ends the lease soon after the snapshots stop.
//! That is the pager's only thread, and it has ended by the time its handle is dropped.

use std::thread::{self, JoinHandle};
use std::time::Duration;

use parking_lot::Mutex;

use crate::Backend;
use crate::pager::Shared;
use crate::snapshots::Snapshots;

/// A lease ends once it has gone unused for this long, or at most for twice as long.
pub(crate) const TERM: Duration = Duration::from_millis(10);

/// A pin that no snapshot owns.
#[derive(Debug)]
pub(crate) struct Lease {
    txn: u64,
    pub(crate) was_used: bool,
}

/// The thread of the latest lease.
#[derive(Debug)]
pub(crate) struct Watcher {
    thread: JoinHandle<()>,
    process: u32,
}

impl Snapshots {
    pub(crate) fn end_lease(&mut self, backend: &dyn Backend) {
        if let Some(lease) = self.lease.take() {
            self.release(backend, lease.txn);
        }
    }
}

/// Returns once the lease has ended, which it does by going unused for a term, if not sooner.
fn watch(snapshots: &Mutex<Snapshots>, backend: &dyn Backend) {
    loop {
        thread::park_timeout(TERM);
        let mut snapshots = snapshots.lock();
        match &mut snapshots.lease {
            Some(lease) if lease.was_used => lease.was_used = false,
            _ => return snapshots.end_lease(backend),
        }
    }
}

impl Shared {
    /// Leases the latest commit. Without a thread to end it, there is no lease.
    pub(crate) fn start_lease(&self) {
        if !self.config.background_thread {
            return;
        }
        let mut watcher = self.watcher.lock();
        self.stop_watcher(&mut watcher);

        let mut snapshots = self.snapshots.lock();
        let Some(txn) = snapshots.latest.as_ref().map(|meta| meta.txn) else { return };
        let watched = self.snapshots.clone();
        let backend = self.disk.backend.clone();
        let builder = thread::Builder::new().name("nearstore lease".into());
        let Ok(thread) = builder.spawn(move || watch(&watched, &*backend)) else { return };
        *watcher = Some(Watcher { thread, process: std::process::id() });
        if snapshots.pin(&*self.disk.backend, txn).is_ok() {
            snapshots.lease = Some(Lease { txn, was_used: false });
        }
    }

    /// Ends the lease, and waits for its thread.
    fn stop_watcher(&self, watcher: &mut Option<Watcher>) {
        let Some(Watcher { thread, process }) = watcher.take() else { return };
        if process != std::process::id() {
            // A forked child has no such thread, and the pin is its parent's.
            return std::mem::forget(thread);
        }
        // Closing the file would not end it, while a child process still has that open.
        self.snapshots.lock().end_lease(&*self.disk.backend);
        thread.thread().unpark();
        // Only a backend's panic could fail this, and that has been reported.
        let _ = thread.join();
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        self.stop_watcher(&mut self.watcher.lock());
    }
}
