//! Where a small transaction puts its pages, in a store with quick commits.
//!
//! A sync takes longer for each separate stretch of pages. Roots and the nodes near them are *hot*: nearly every commit
//! writes them. They are put side by side, so they are also freed together, and their stretch serves a later commit. A
//! leaf stays for long and would break that stretch up, so it goes into the smallest hole.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;

use crate::meta::MAX_LISTED;
use crate::page::{Link, PAGE_SIZE};
use crate::{Error, Result, WriteTxn};

/// A node is hot if one of so many commits before this one wrote it.
const HOT_COMMITS: u64 = 24;
/// The file is grown for the sake of a stretch only while less than one page in this many is free.
const SPARE_SHARE: u32 = 8;
/// The fewest and the most pages that the file grows by.
const MIN_STEP: u32 = 16;
const MAX_STEP: u32 = 256;

/// A transaction that is still small enough to sync once.
#[derive(Debug, Default)]
pub(crate) struct Small {
    /// The pages of the nodes that it has saved and not freed.
    pub(crate) pages: BTreeSet<u32>,
    /// How many it has given to hot nodes, and the page after the last of those.
    pub(crate) hot_pages: u32,
    next_hot: Option<u32>,
    has_grown: bool,
}

impl WriteTxn {
    /// Notes a node that has been saved.
    #[inline]
    pub(crate) fn note_saved(&mut self, link: Link) {
        if let Some(small) = &mut self.small {
            small.pages.extend(link.page..link.page + u32::from(link.span));
            if small.pages.len() > MAX_LISTED {
                self.small = None;
            }
        }
    }

    /// Notes that a node of this transaction has been freed. Its pages may be reused at once, so no list may name them.
    pub(crate) fn note_freed(&mut self, link: Link) {
        if let Some(small) = &mut self.small {
            for page in link.page..link.page + u32::from(link.span) {
                small.pages.remove(&page);
            }
        }
    }

    /// Finds room beside this transaction's other hot nodes, if the node that takes the place of `old` is one.
    pub(crate) fn allocate_if_hot(&mut self, old: Link, span: u16) -> Result<Option<Link>> {
        let Some(small) = self.small.as_ref().filter(|_| old.txn + HOT_COMMITS >= self.meta.txn)
        else {
            return Ok(None);
        };
        let len = u32::from(span);
        let taken = small.hot_pages;
        let page = match small.next_hot {
            Some(next) if self.free.ready.take_at(next, len) => Some(next),
            _ => self.start_stretch(len, taken)?,
        };
        let (Some(page), Some(small)) = (page, &mut self.small) else { return Ok(None) };
        small.hot_pages += len;
        small.next_hot = Some(page + len);
        Ok(Some(Link { page, span, txn: self.meta.txn }))
    }

    /// Takes `len` pages from a run that has room for as many hot pages as the last commit had, less those `taken`.
    fn start_stretch(&mut self, len: u32, taken: u32) -> Result<Option<u32>> {
        let wanted = self.pager.0.hot_pages.load(Relaxed).saturating_sub(taken).max(len);
        let ready = &self.free.ready;
        if ready.longest() < wanted && self.free.chunks.is_empty() {
            let spare: u32 = ready.iter().map(|run| run.len).sum();
            if spare < (self.meta.pages / SPARE_SHARE).max(MIN_STEP) {
                self.grow()?;
            }
        }
        let room = wanted.min(self.free.ready.longest()).max(len);
        Ok(self.free.ready.take_from_run_of(room, len))
    }

    /// A commit that grows the file syncs twice. So a small one that must, grows it for the next ones too.
    pub(crate) fn grow_ahead(&mut self) -> Result<()> {
        match &self.small {
            Some(small) if !small.has_grown && self.meta.pages > self.last.pages => self.grow(),
            _ => Ok(()),
        }
    }

    /// Adds free pages at the end of the file.
    fn grow(&mut self) -> Result<()> {
        if let Some(small) = &mut self.small {
            small.has_grown = true;
        }
        let first = self.meta.pages;
        let step = (first / 32).clamp(MIN_STEP, MAX_STEP);
        self.meta.pages = first.checked_add(step).ok_or(Error::Full)?;
        // Left as holes, each would later cost the file system a commit of its own journal.
        for page in first..self.meta.pages {
            self.pager.0.disk.write(page, &[0; PAGE_SIZE])?;
        }
        self.free.ready.insert(first, step)
    }
}
