//! The buffer pool. It keeps and evicts whole nodes, weighted by their pages, and a [`Policy`] chooses which goes.
//!
//! It does no I/O. A dirty node that is due for eviction stays until `write_back.rs` has written it.

use std::collections::BTreeSet;

use foldhash::HashMap;

use crate::node::{Frame, frame_bytes, span_of};
use crate::page::{self, Kind, Link};
use crate::policy::{Policy, PolicyKind, Tenant};

const MAX_DISCARDED: usize = 4;

#[derive(Debug)]
struct Slot {
    link: Link,
    kind: Kind,
    /// What the policy knows it by.
    number: u32,
    /// `None` while the writer has it out.
    frame: Option<Frame>,
    /// Whether the file does not have it yet.
    is_dirty: bool,
}

/// A version of a node that is to be written.
pub(crate) struct DirtyNode {
    pub(crate) page: u32,
    pub(crate) kind: Kind,
    pub(crate) frame: Frame,
}

#[derive(Debug)]
pub(crate) struct Pool {
    /// By first page.
    slots: HashMap<u32, Slot>,
    /// The first page of the node in each slot, and the numbers that no slot has.
    tenants: Vec<u32>,
    vacant: Vec<u32>,
    policy: Box<dyn Policy>,
    /// The first pages of the dirty nodes.
    dirty: BTreeSet<u32>,
    pages: usize,
    capacity: usize,
    /// The buffer of the last node evicted, which the next to be read takes over.
    spare: Option<Frame>,
    /// The buffers of the last few single pages that the writer freed, for those that replace them.
    discarded: Vec<Frame>,
}

impl Pool {
    pub(crate) fn new(capacity: usize, policy: PolicyKind) -> Self {
        Self {
            slots: HashMap::default(),
            tenants: Vec::new(),
            vacant: Vec::new(),
            policy: policy.start(capacity),
            dirty: BTreeSet::new(),
            pages: 0,
            capacity,
            spare: None,
            discarded: Vec::new(),
        }
    }

    /// Starts afresh with another capacity. Only the nodes that are still to be written stay.
    pub(crate) fn reset(&mut self, capacity: usize, policy: PolicyKind) {
        self.forget_clean();
        self.capacity = capacity;
        self.policy = policy.start(capacity);
        for page in &self.dirty {
            let slot = &self.slots[page];
            self.policy.admit(slot.number as usize, tenant(slot.link));
        }
    }

    pub(crate) fn capacity(&self) -> usize {
        self.capacity
    }

    #[cfg(test)]
    pub(crate) fn pages(&self) -> usize {
        self.pages
    }

    #[inline]
    fn slot(&mut self, link: Link, kind: Kind) -> Option<&mut Slot> {
        let slot =
            self.slots.get_mut(&link.page).filter(|slot| slot.link == link && slot.kind == kind)?;
        self.policy.hit(slot.number as usize);
        Some(slot)
    }

    pub(crate) fn has(&self, link: Link) -> bool {
        self.slots.get(&link.page).is_some_and(|slot| slot.link == link)
    }

    #[inline]
    pub(crate) fn get(&mut self, link: Link, kind: Kind) -> Option<Frame> {
        let frame = self.slot(link, kind)?.frame.as_ref()?;
        crate::prefetch::<9>(frame_bytes(frame));
        Some(frame.clone())
    }

    /// As [`Self::get`], without telling the policy.
    #[inline]
    pub(crate) fn peek(&self, link: Link, kind: Kind) -> Option<Frame> {
        let slot =
            self.slots.get(&link.page).filter(|slot| slot.link == link && slot.kind == kind)?;
        slot.frame.clone().inspect(|frame| crate::prefetch::<9>(frame_bytes(frame)))
    }

    /// Hands a node to the writer, who must bring it back or remove it. Its place is kept meanwhile.
    #[inline]
    pub(crate) fn lend(&mut self, link: Link, kind: Kind) -> Option<Frame> {
        self.slot(link, kind)?.frame.take()
    }

    /// A buffer for a node, with any content, if there is one to spare.
    pub(crate) fn take_spare(&mut self, span: u16) -> Option<Frame> {
        self.spare.take().filter(|frame| span_of(frame) == span && Frame::strong_count(frame) == 1)
    }

    /// Whether a dirty node has kept the pool from evicting enough.
    #[inline]
    pub(crate) fn is_overfull(&self) -> bool {
        self.pages > self.capacity
    }

    /// Keeps a node that was read from the file.
    pub(crate) fn keep(&mut self, frame: Frame, kind: Kind) {
        let link = page::link_of(frame_bytes(&frame));
        // Only a damaged link can lead to a page that is waiting to be written.
        if !self.dirty.contains(&link.page) {
            self.insert(link, kind, frame, false);
        }
    }

    /// Keeps a changed node, to be written when it is evicted or flushed.
    #[inline]
    pub(crate) fn keep_dirty(&mut self, frame: Frame, kind: Kind) {
        let link = page::link_of(frame_bytes(&frame));
        if let Some(slot) = self.slot(link, kind).filter(|slot| slot.is_dirty) {
            slot.frame = Some(frame);
            return;
        }
        self.insert(link, kind, frame, true);
    }

    fn insert(&mut self, link: Link, kind: Kind, frame: Frame, is_dirty: bool) {
        self.drop_page(link.page);
        self.pages += usize::from(link.span);
        self.policy.expect(tenant(link));
        self.evict_until_dirty();
        let number = self.vacant.pop().unwrap_or(self.tenants.len() as u32);
        self.tenants.resize(self.tenants.len().max(number as usize + 1), 0);
        self.tenants[number as usize] = link.page;
        self.slots.insert(link.page, Slot { link, kind, number, frame: Some(frame), is_dirty });
        self.policy.admit(number as usize, tenant(link));
        if is_dirty {
            self.dirty.insert(link.page);
        }
        // It may be larger than the whole pool.
        self.evict_until_dirty();
    }

    /// Evicts what is over the capacity, but stops at a node that must be written first.
    pub(crate) fn evict_until_dirty(&mut self) -> Option<DirtyNode> {
        while self.is_overfull() {
            let number = self.policy.victim()?;
            let page = self.tenants[number];
            if !self.dirty.is_empty()
                && let Some(node) = self.slots[&page].to_write()
            {
                return Some(node);
            }
            let slot = self.vacate(page)?;
            self.policy.evict(number, tenant(slot.link));
            self.spare = slot.frame;
        }
        None
    }

    /// Takes out any node that starts at a page. The caller tells the policy.
    fn vacate(&mut self, page: u32) -> Option<Slot> {
        let slot = self.slots.remove(&page)?;
        self.pages -= usize::from(slot.link.span);
        self.vacant.push(slot.number);
        if slot.is_dirty {
            self.dirty.remove(&page);
        }
        Some(slot)
    }

    fn drop_page(&mut self, page: u32) -> Option<Frame> {
        let slot = self.vacate(page)?;
        self.policy.remove(slot.number as usize);
        slot.frame
    }

    /// The node to write that has the lowest page.
    pub(crate) fn first_dirty(&mut self) -> Option<DirtyNode> {
        self.dirty.iter().find_map(|page| self.slots.get(page)?.to_write())
    }

    /// Notes that a node was written, unless the writer has changed it meanwhile.
    pub(crate) fn mark_clean(&mut self, written: DirtyNode) {
        // A frame that is shared is copied before any change, so the same frame has the same bytes.
        if let Some(slot) = self.slots.get_mut(&written.page)
            && let Some(frame) = &slot.frame
            && Frame::ptr_eq(frame, &written.frame)
        {
            slot.is_dirty = false;
            self.dirty.remove(&written.page);
        }
    }

    /// Drops a node, if the file has it too.
    pub(crate) fn remove_clean(&mut self, link: Link) {
        if !self.dirty.contains(&link.page) {
            self.remove(link);
        }
    }

    /// Drops a node without writing it.
    pub(crate) fn remove(&mut self, link: Link) {
        if self.has(link) {
            let frame = self.drop_page(link.page);
            if link.span == 1 && self.discarded.len() < MAX_DISCARDED {
                self.discarded.extend(frame);
            }
        }
    }

    /// A buffer for a node that is to be written, with any content, if there is one to spare.
    pub(crate) fn take_discarded(&mut self, span: u16) -> Option<Frame> {
        let fits = |frame: &Frame| span == 1 && Frame::strong_count(frame) == 1;
        match self.discarded.iter().position(fits) {
            Some(at) => Some(self.discarded.swap_remove(at)),
            None => self.take_spare(span),
        }
    }

    /// Drops, unwritten, every node of `txn`.
    pub(crate) fn forget_txn(&mut self, txn: u64) {
        self.forget(|slot| slot.link.txn == txn);
    }

    /// Drops every node that the file has too.
    pub(crate) fn forget_clean(&mut self) {
        self.forget(|slot| !slot.is_dirty);
    }

    fn forget(&mut self, unwanted: impl Fn(&Slot) -> bool) {
        let slots = self.slots.values().filter(|slot| unwanted(slot));
        for page in Vec::from_iter(slots.map(|slot| slot.link.page)) {
            self.drop_page(page);
        }
    }
}

fn tenant(link: Link) -> Tenant {
    Tenant { page: link.page, pages: link.span }
}

impl Slot {
    /// A node that is lent out is not written: it comes back dirty.
    fn to_write(&self) -> Option<DirtyNode> {
        if !self.is_dirty {
            return None;
        }
        Some(DirtyNode { page: self.link.page, kind: self.kind, frame: self.frame.clone()? })
    }
}
