//! Snapshots, and counted reads of nodes.

use std::cell::{Cell, OnceCell, RefCell};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::ahead::run_of;
use crate::map::Mapping;
use crate::meta::FIRST_PAGE;
use crate::node::{Frame, frame_bytes, frame_room, new_frame};
use crate::page::{self, Kind, Link, MAX_SPAN, PAGE_SIZE};
use crate::pager::Shared;
use crate::poll::PAGES_PER_POLL;
use crate::pool::Pool;
use crate::ring::Ring;
use crate::staging::Staging;
use crate::trace::Tracer;
use crate::{Error, Hint, IoCounts, Meta, MetaFault, Node, Pager, Result};

/// A transaction of either kind, as a source of readers.
pub trait Pages: Sync {
    /// A reader with counters of its own. A write transaction's sees its saved changes.
    fn reader(&self) -> Reader<'_>;
}

impl Pages for ReadTxn {
    #[inline]
    fn reader(&self) -> Reader<'_> {
        let mut reader =
            Reader::new(&self.pager.0, self.mapping.as_deref(), self.meta.pages, self.meta.txn);
        reader.tracer = self.tracer.as_ref();
        reader.is_writer = self.is_uncommitted;
        reader
    }
}

/// One commit's pages, kept from reuse until this is dropped.
#[derive(Debug)]
pub struct ReadTxn {
    pub(crate) pager: Pager,
    pub(crate) meta: Meta,
    pub(crate) fault: Option<MetaFault>,
    pub(crate) mapping: Option<Arc<Mapping>>,
    pub(crate) tracer: Option<Tracer>,
    /// Whether it shows an open write transaction, which needs no pin.
    pub(crate) is_uncommitted: bool,
}

impl ReadTxn {
    /// It takes over a pin on its commit.
    #[inline]
    pub(crate) fn new(pager: &Pager, meta: Meta, fault: Option<MetaFault>) -> Self {
        Self {
            pager: pager.clone(),
            meta,
            fault,
            mapping: None,
            tracer: None,
            is_uncommitted: false,
        }
    }

    /// Whether it shows an open write transaction. Its free list is then that of the commit before.
    pub fn is_uncommitted(&self) -> bool {
        self.is_uncommitted
    }

    /// The commit.
    pub fn meta(&self) -> &Meta {
        &self.meta
    }

    /// What is wrong with the other meta page, if anything.
    pub fn meta_fault(&self) -> Option<&MetaFault> {
        self.fault.as_ref()
    }

    /// The handle that the snapshot was taken from.
    pub fn pager(&self) -> &Pager {
        &self.pager
    }

    /// One page as the file has it, unverified and past the pool.
    pub fn raw_page(&self, page: u32) -> Result<Vec<u8>> {
        let mut bytes = vec![0; PAGE_SIZE];
        self.pager.0.disk.count_requests(1);
        self.pager.0.disk.read(page, &mut bytes)?;
        Ok(bytes)
    }
}

impl Drop for ReadTxn {
    fn drop(&mut self) {
        if !self.is_uncommitted {
            self.pager.unpin(self.meta.txn);
        }
    }
}

/// The most nodes that a reader keeps for itself.
const HELD: usize = 64;
type Held = RefCell<[Option<Arc<Frame>>; HELD]>;

/// Reads the nodes of one transaction on one thread, and counts.
#[derive(Debug)]
pub struct Reader<'a> {
    pub(crate) shared: &'a Shared,
    pub(crate) mapping: Option<&'a Mapping>,
    pages: u32,
    pub(crate) txn: u64,
    logical: Cell<u64>,
    physical: Cell<u64>,
    pub(crate) tally: Option<&'a Mutex<IoCounts>>,
    held: Option<Box<Held>>,
    pub(crate) ring: RefCell<Ring>,
    /// The pool's capacity when it was first asked for, so that a hint means the same throughout.
    pool_pages: OnceCell<usize>,
    pub(crate) tracer: Option<&'a Tracer>,
    pub(crate) kept: Option<&'a Mutex<Pool>>,
    pub(crate) is_writer: bool,
    /// What has been read ahead: by this reader, or by all those of a [`Tally`].
    pub(crate) staging: OnceCell<Box<Mutex<Staging>>>,
    pub(crate) shared_staging: Option<&'a Mutex<Staging>>,
    pub(crate) is_previewing: Cell<bool>,
    pub(crate) previewed: RefCell<Option<Frame>>,
}

impl<'a> Reader<'a> {
    #[inline]
    pub(crate) fn new(
        shared: &'a Shared,
        mapping: Option<&'a Mapping>,
        pages: u32,
        txn: u64,
    ) -> Self {
        Self {
            shared,
            mapping,
            pages,
            txn,
            logical: Cell::new(0),
            physical: Cell::new(0),
            tally: None,
            held: None,
            ring: RefCell::default(),
            pool_pages: OnceCell::new(),
            tracer: None,
            kept: None,
            is_writer: false,
            staging: OnceCell::new(),
            shared_staging: None,
            is_previewing: Cell::new(false),
            previewed: RefCell::new(None),
        }
    }

    /// The number of pages in the file. No walk of a sound tree reads more.
    #[inline]
    pub fn pages(&self) -> u32 {
        self.pages
    }

    /// What this reader has read.
    #[inline]
    pub fn counts(&self) -> IoCounts {
        let logical_reads = self.logical.get();
        let physical_reads = self.physical.get();
        IoCounts { logical_reads, physical_reads, physical_writes: 0 }
    }

    /// The pool's capacity.
    pub fn pool_pages(&self) -> usize {
        *self.pool_pages.get_or_init(|| self.shared.pool.lock().capacity())
    }

    /// Whether the pool caches what is read with this hint, for callers that weigh one way of reading against another.
    #[inline(always)]
    pub fn caches(&self, hint: Hint) -> bool {
        hint.is_cached(|| self.pool_pages(), self.pages)
    }

    /// If the pool is large, lets this reader keep some nodes near the root for itself, and tell the
    /// pool of only one use in seven. Threads that did neither would mostly wait for each other.
    pub fn share_lightly(&mut self) {
        if self.tracer.is_none() && self.pool_pages() >= 16 * HELD {
            self.held = Some(Box::new(RefCell::new([const { None }; HELD])));
        }
    }

    /// The node at `link`, which must be of `kind`.
    #[inline]
    pub fn read(&self, link: Link, kind: Kind) -> Result<Node<'a>> {
        self.read_with(link, kind, Hint::Normal)
    }

    /// As [`Self::read`], for a caller who knows what kind of access this is.
    #[inline(always)]
    pub fn read_with(&self, link: Link, kind: Kind, hint: Hint) -> Result<Node<'a>> {
        if !self.caches(hint) {
            return self.read_uncached(link, kind);
        }
        if self.tracer.is_some() | self.kept.is_some() | self.is_previewing.get() {
            return self.read_watched(link, kind);
        }
        self.request(link)?;
        Ok(match (self.mapping, &self.held) {
            (Some(mapping), _) if link.span == 1 => {
                Node::mapped(mapping.page(link, kind, &self.shared.disk)?)
            }
            (_, Some(held)) if matches!(hint, Hint::NearRoot) && link.span <= 2 => {
                Node::held(self.hold(held, link, kind)?)
            }
            // The headers inside a longer run must be taken out, so it goes through the pool.
            _ => Node::pooled(self.pooled(link, kind)?),
        })
    }

    fn hold(&self, held: &Held, link: Link, kind: Kind) -> Result<Arc<Frame>> {
        let place =
            &mut held.borrow_mut()[(link.page.wrapping_mul(0x9e37_79b1) >> 16) as usize % HELD];
        match place {
            Some(frame) if page::is_node(frame_bytes(frame), link, kind) => Ok(frame.clone()),
            _ => Ok(place.insert(Arc::new(self.pooled(link, kind)?)).clone()),
        }
    }

    /// Counts a request, and refuses a link that no sound node of this transaction could hold.
    #[inline]
    pub(crate) fn request(&self, link: Link) -> Result<()> {
        self.request_pages(link, link.span.into())
    }

    #[inline]
    pub(crate) fn request_pages(&self, link: Link, pages: u64) -> Result<()> {
        check_link(link, self.pages, self.txn)?;
        let before = self.logical.replace(self.logical.get() + pages);
        // The counts differ in a high bit exactly if a multiple lies between them.
        if before ^ self.logical.get() >= PAGES_PER_POLL {
            self.shared.poll.poll()?;
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn pooled(&self, link: Link, kind: Kind) -> Result<Frame> {
        let mut pool = self.shared.pool.lock();
        let is_light = self.held.is_some() && !self.logical.get().is_multiple_of(7);
        if let Some(frame) = if is_light { pool.peek(link, kind) } else { pool.get(link, kind) } {
            return Ok(frame);
        }
        let spare = pool.take_spare(link.span);
        drop(pool);
        self.fetch_and_keep(link, kind, spare)
    }

    fn fetch_and_keep(&self, link: Link, kind: Kind, spare: Option<Frame>) -> Result<Frame> {
        let frame = self.fetch(link, kind, spare)?;
        let mut pool = self.shared.pool.lock();
        pool.keep(frame.clone(), kind);
        let is_overfull = pool.is_overfull();
        drop(pool);
        if is_overfull && self.is_writer {
            self.shared.spill()?;
        } else if is_overfull {
            self.shared.spill_or_withdraw(link);
        }
        Ok(frame)
    }

    pub(crate) fn fetch(&self, link: Link, kind: Kind, mut spare: Option<Frame>) -> Result<Frame> {
        if let Some(frame) = self.take_previewed(link, kind, &mut spare) {
            self.physical.set(self.physical.get() + u64::from(link.span));
            return Ok(frame);
        }
        let mut frame = spare.unwrap_or_else(|| new_frame(link.span));
        let pages = frame_room(&mut frame);
        self.fetch_pages(link, pages)?;
        page::verify_run(pages, link, kind)?;
        page::join_run(pages);
        Ok(frame)
    }

    /// Fills `pages` from the file or the map, unverified.
    pub(crate) fn fetch_pages(&self, run: Link, pages: &mut [u8]) -> Result<()> {
        if self.is_writer {
            // The file may hold an earlier draft of a node whose eviction failed.
            self.shared.disk.ensure_running()?;
        }
        if let Some(mapping) = self.mapping {
            pages.copy_from_slice(mapping.run(run)?);
        } else {
            self.read_pages(run_of(run), pages)?;
            self.physical.set(self.physical.get() + u64::from(run.span));
        }
        // A transaction may write its own pages many times.
        if self.is_writer && run.txn == self.txn {
            return Ok(());
        }
        self.shared.disk.witness(run.page, pages)
    }
}

impl Drop for Reader<'_> {
    #[inline]
    fn drop(&mut self) {
        self.shared.disk.count_requests(self.logical.get());
        if let Some(staging) = self.staging.get_mut() {
            staging.get_mut().close(self.shared);
        }
        if let Some(tally) = self.tally {
            *tally.lock() += self.counts();
        }
    }
}

#[inline]
pub(crate) fn check_link(link: Link, pages: u32, txn: u64) -> Result<()> {
    let sound = link.page >= FIRST_PAGE
        && (1..=MAX_SPAN).contains(&link.span)
        && u64::from(link.page) + u64::from(link.span) <= u64::from(pages)
        && link.txn <= txn;
    if sound { Ok(()) } else { Err(impossible(link)) }
}

#[cold]
fn impossible(Link { page, span, txn }: Link) -> Error {
    Error::damaged(page, format!("an impossible link leads here ({span} pages, transaction {txn})"))
}
