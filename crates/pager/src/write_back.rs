//! Writing the pool's dirty nodes to the file, with the pool unlocked.
//!
//! A node stays in the pool until its write has ended, so nobody reads a page that is being written.
//! One thread writes at a time, the holder of `Shared::outgoing`, so an old version of a page
//! never lands on a newer one.

use crate::Result;
use crate::node::frame_bytes;
use crate::page::{self, Link};
use crate::pager::Shared;
use crate::pool::{DirtyNode, Pool};

impl Shared {
    /// Writes every dirty node, in the order of their pages.
    pub(crate) fn flush(&self) -> Result<()> {
        self.write_back(&mut self.outgoing.lock(), Pool::first_dirty)
    }

    /// Brings an overfull pool back to its capacity, for the writer.
    pub(crate) fn spill(&self) -> Result<()> {
        self.write_back(&mut self.outgoing.lock(), Pool::evict_until_dirty)
    }

    /// The same for a snapshot's reader, which has just added a node, and neither waits nor fails.
    pub(crate) fn spill_or_withdraw(&self, added: Link) {
        match self.outgoing.try_lock() {
            // The disk remembers a failure, and gives it to the writer at its next write or commit.
            Some(mut outgoing) => _ = self.write_back(&mut outgoing, Pool::evict_until_dirty),
            None => self.pool.lock().remove_clean(added),
        }
    }

    /// Drops every node of `txn`. Once this returns, none of them is being written.
    pub(crate) fn abandon(&self, txn: u64) {
        let _outgoing = self.outgoing.lock();
        self.pool.lock().forget_txn(txn);
    }

    fn write_back(
        &self,
        outgoing: &mut Vec<u8>,
        next: fn(&mut Pool) -> Option<DirtyNode>,
    ) -> Result<()> {
        let mut outcome = Ok(());
        loop {
            let Some(node) = next(&mut self.pool.lock()) else { return outcome };
            page::split_run(frame_bytes(&node.frame), node.kind, outgoing);
            outcome = outcome.and(self.disk.write(node.page, outgoing));
            // A failure dooms the transaction. Its nodes can go all the same, and readers need the room.
            self.pool.lock().mark_clean(node);
        }
    }
}
