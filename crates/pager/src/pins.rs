//! The commits that a handle's snapshots keep from reuse, and what it knows of the latest.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::familiar::Familiar;
use crate::map::Mapping;
use crate::{Backend, Meta, Result};

#[derive(Debug, Default)]
pub(crate) struct Snapshots {
    /// How many of this handle's readers use each transaction's snapshot.
    pub(crate) pins: BTreeMap<u64, usize>,
    /// The last state seen, and its map once a reader has wanted it.
    pub(crate) latest: Option<Meta>,
    pub(crate) mapping: Option<MappedCommit>,
    pub(crate) familiar: Familiar,
    pub(crate) lease: Option<Lease>,
}

#[derive(Debug)]
pub(crate) struct MappedCommit {
    pub(crate) txn: u64,
    pub(crate) mapping: Arc<Mapping>,
}

/// A pin that no snapshot owns.
#[derive(Debug)]
pub(crate) struct Lease {
    pub(crate) txn: u64,
    pub(crate) was_used: bool,
}

impl Snapshots {
    pub(crate) fn pin(&mut self, backend: &dyn Backend, txn: u64) -> Result<()> {
        if !self.pins.contains_key(&txn) {
            backend.pin(txn)?;
        }
        *self.pins.entry(txn).or_default() += 1;
        Ok(())
    }

    pub(crate) fn release(&mut self, backend: &dyn Backend, txn: u64) {
        if let Some(readers) = self.pins.get_mut(&txn) {
            *readers -= 1;
            if *readers == 0 {
                self.pins.remove(&txn);
                backend.unpin(txn);
            }
        }
    }

    pub(crate) fn end_lease(&mut self, backend: &dyn Backend) {
        if let Some(lease) = self.lease.take() {
            self.release(backend, lease.txn);
        }
    }

    pub(crate) fn forget_reads(&mut self) {
        self.mapping = None;
        self.familiar = Familiar::default();
    }
}
