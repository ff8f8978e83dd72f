//! Writing the pool's dirty nodes to the file, with the pool unlocked.
//!
//! A node stays in the pool until its write has ended, so nobody reads a page that is being written.
//! One thread writes at a time, the holder of `Shared::outgoing`, so an old version of a page
//! never lands on a newer one.

use std::collections::{BTreeMap, BTreeSet};

use byteorder::{ByteOrder, LE};

use crate::Result;
use crate::meta::{ListedPage, MAX_LISTED};
use crate::node::frame_bytes;
use crate::page::{self, Link, PAGE_SIZE};
use crate::pager::Shared;
use crate::pool::{DirtyNode, Pool};

/// What the thread that is writing holds.
#[derive(Debug, Default)]
pub(crate) struct Outgoing {
    /// The pages of the node that is being written.
    pages: Vec<u8>,
    checksums: Checksums,
}

/// The checksum with which each page was last written since the last commit, unless there have been too many.
#[derive(Debug, Default)]
pub(crate) struct Checksums(BTreeMap<u32, u32>);

impl Checksums {
    fn note(&mut self, first: u32, pages: &[u8]) {
        for (page, bytes) in (first..).zip(pages.chunks_exact(PAGE_SIZE)) {
            if self.0.len() < 2 * MAX_LISTED || self.0.contains_key(&page) {
                self.0.insert(page, LE::read_u32(bytes));
            }
        }
    }

    /// Some pages with their checksums, if all are known.
    pub(crate) fn list(&self, pages: &BTreeSet<u32>) -> Option<Vec<ListedPage>> {
        pages.iter().map(|&page| Some(ListedPage { page, checksum: *self.0.get(&page)? })).collect()
    }
}

impl Shared {
    /// Writes every dirty node, in the order of their pages. The checksums are also those of nodes that were evicted.
    pub(crate) fn flush(&self) -> Result<Checksums> {
        let mut outgoing = self.outgoing.lock();
        self.write_back(&mut outgoing, Pool::first_dirty)?;
        Ok(std::mem::take(&mut outgoing.checksums))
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
        let mut outgoing = self.outgoing.lock();
        outgoing.checksums = Checksums::default();
        self.pool.lock().forget_txn(txn);
    }

    fn write_back(
        &self,
        outgoing: &mut Outgoing,
        next: fn(&mut Pool) -> Option<DirtyNode>,
    ) -> Result<()> {
        let mut outcome = Ok(());
        loop {
            let Some(node) = next(&mut self.pool.lock()) else { return outcome };
            page::split_run(frame_bytes(&node.frame), node.kind, &mut outgoing.pages);
            outgoing.checksums.note(node.page, &outgoing.pages);
            outcome = outcome.and(self.disk.write(node.page, &outgoing.pages));
            // A failure dooms the transaction. Its nodes can go all the same, and readers need the room.
            self.pool.lock().mark_clean(node);
        }
    }
}
