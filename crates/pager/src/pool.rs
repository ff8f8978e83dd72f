//! The LRU buffer pool.
//!
//! It keeps and evicts whole nodes, weighted by their pages. The misses are exactly those of an LRU
//! of single pages: once that has lost a node's first page, reading the node in order pushes each
//! remaining page out before it is reached.

use std::collections::BTreeSet;

use lru::LruCache;

use crate::Result;
use crate::disk::Disk;
use crate::node::{Frame, frame_bytes, span_of};
use crate::page::{self, Kind, Link};

#[derive(Debug)]
struct Slot {
    link: Link,
    kind: Kind,
    frame: Frame,
}

#[derive(Debug)]
pub(crate) struct Pool {
    slots: LruCache<u32, Slot>,
    /// First pages of the nodes that the file does not have yet.
    dirty: BTreeSet<u32>,
    pages: usize,
    capacity: usize,
    outgoing: Vec<u8>,
    /// The room of the last node evicted, which the next to be read takes over.
    spare: Option<Frame>,
}

impl Pool {
    pub(crate) fn new(capacity: usize) -> Self {
        let (slots, dirty) = (LruCache::unbounded(), BTreeSet::new());
        Self { slots, dirty, pages: 0, capacity, outgoing: Vec::new(), spare: None }
    }

    /// Changes the capacity. The next node to come in evicts whatever is over it.
    pub(crate) fn resize(&mut self, capacity: usize) {
        self.capacity = capacity;
    }

    pub(crate) fn pages(&self) -> usize {
        self.pages
    }

    #[inline]
    pub(crate) fn get(&mut self, link: Link, kind: Kind) -> Option<Frame> {
        let slot = self.slots.get(&link.page)?;
        crate::prefetch::<9>(frame_bytes(&slot.frame));
        (slot.link == link && slot.kind == kind).then(|| slot.frame.clone())
    }

    /// Room for a node, with any content, if there is some to spare.
    pub(crate) fn take_spare(&mut self, span: u16) -> Option<Frame> {
        self.spare.take().filter(|frame| span_of(frame) == span && Frame::strong_count(frame) == 1)
    }

    pub(crate) fn capacity(&self) -> usize {
        self.capacity
    }

    /// Keeps a node that was read from the file.
    pub(crate) fn keep(&mut self, frame: Frame, kind: Kind, disk: &Disk) -> Result<()> {
        let page = page::link_of(frame_bytes(&frame)).page;
        // Only a damaged link can lead to a page that is waiting to be written.
        if self.dirty.contains(&page) { Ok(()) } else { self.insert(frame, kind, disk) }
    }

    /// Keeps a changed node, to be written when it is evicted or flushed.
    pub(crate) fn keep_dirty(&mut self, frame: Frame, kind: Kind, disk: &Disk) -> Result<()> {
        self.dirty.insert(page::link_of(frame_bytes(&frame)).page);
        self.insert(frame, kind, disk)
    }

    fn insert(&mut self, frame: Frame, kind: Kind, disk: &Disk) -> Result<()> {
        let link = page::link_of(frame_bytes(&frame));
        self.pages += usize::from(link.span);
        if let Some(stale) = self.slots.put(link.page, Slot { link, kind, frame }) {
            self.pages -= usize::from(stale.link.span);
        }
        let mut outcome = Ok(());
        while self.pages > self.capacity
            && let Some((page, slot)) = self.slots.pop_lru()
        {
            self.pages -= usize::from(slot.link.span);
            if self.dirty.remove(&page) {
                outcome = outcome.and(slot.write(&mut self.outgoing, disk));
            }
            self.spare = Some(slot.frame);
        }
        outcome
    }

    /// Takes a node out without writing it.
    pub(crate) fn take(&mut self, link: Link) -> Option<(Frame, Kind)> {
        self.slots.peek(&link.page).filter(|slot| slot.link == link)?;
        let slot = self.slots.pop(&link.page)?;
        self.dirty.remove(&link.page);
        self.pages -= usize::from(span_of(&slot.frame));
        Some((slot.frame, slot.kind))
    }

    /// Writes the first dirty node, and says whether there was one.
    pub(crate) fn flush_one(&mut self, disk: &Disk) -> Result<bool> {
        let Some(page) = self.dirty.pop_first() else { return Ok(false) };
        if let Some(slot) = self.slots.peek(&page) {
            slot.write(&mut self.outgoing, disk)?;
        }
        Ok(true)
    }

    /// Drops, unwritten, every node of `txn`.
    pub(crate) fn forget_txn(&mut self, txn: u64) {
        self.forget(|link, _| link.txn == txn);
    }

    /// Drops every node that the file has too.
    pub(crate) fn forget_clean(&mut self) {
        self.forget(|_, dirty| !dirty);
    }

    fn forget(&mut self, unwanted: impl Fn(Link, bool) -> bool) {
        self.slots.retain(|page, slot| {
            let kept = !unwanted(slot.link, self.dirty.contains(page));
            if !kept {
                self.pages -= usize::from(slot.link.span);
                self.dirty.remove(page);
            }
            kept
        });
    }
}

impl Slot {
    fn write(&self, pages: &mut Vec<u8>, disk: &Disk) -> Result<()> {
        page::split_run(frame_bytes(&self.frame), self.kind, pages);
        disk.write(self.link.page, pages)
    }
}
