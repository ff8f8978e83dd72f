//! A *lease* keeps a commit's pin between snapshots that come in quick succession.
//!
//! A pin keeps other writers from reusing pages, so a thread ends the lease soon after the snapshots stop.
//! That thread has ended by the time its handle is dropped.

use std::sync::Arc;
use std::thread::{self, JoinHandle};

use parking_lot::Mutex;

use crate::Backend;
use crate::familiar::LEASE_TERM;
use crate::pins::{Lease, Snapshots};

/// The thread of the latest lease.
#[derive(Debug)]
pub(crate) struct Watcher {
    thread: JoinHandle<()>,
    process: u32,
}

/// Returns once the lease has ended, which it does by going unused for a term, if not sooner.
fn watch(snapshots: &Mutex<Snapshots>, backend: &dyn Backend) {
    loop {
        thread::park_timeout(LEASE_TERM);
        let mut snapshots = snapshots.lock();
        match &mut snapshots.lease {
            Some(lease) if lease.was_used => lease.was_used = false,
            _ => return snapshots.end_lease(backend),
        }
    }
}

impl Watcher {
    /// Leases the latest commit. `None` if no thread can be started to end the lease.
    pub(crate) fn start(
        snapshots: &Arc<Mutex<Snapshots>>,
        backend: &Arc<dyn Backend>,
    ) -> Option<Self> {
        let watched = snapshots.clone();
        let file = backend.clone();
        let mut snapshots = snapshots.lock();
        let txn = snapshots.latest.as_ref()?.txn;
        let builder = thread::Builder::new().name("nearstore lease".into());
        let thread = builder.spawn(move || watch(&watched, &*file)).ok()?;
        if snapshots.pin(&**backend, txn).is_ok() {
            snapshots.lease = Some(Lease { txn, was_used: false });
        }
        Some(Self { thread, process: std::process::id() })
    }

    /// Ends the lease, and waits for its thread.
    pub(crate) fn stop(self, snapshots: &Mutex<Snapshots>, backend: &dyn Backend) {
        if self.process != std::process::id() {
            // A forked child has no such thread, and the pin is its parent's.
            return std::mem::forget(self.thread);
        }
        // Closing the file would not end it, while a child process still has that open.
        snapshots.lock().end_lease(backend);
        self.thread.thread().unpark();
        // Only a backend's panic could fail this, and that has been reported.
        let _ = self.thread.join();
    }
}
