//! Reading ahead: how callers say which nodes they will request soon.
//!
//! None of this changes what a request returns, or how it is counted. It is off for traced and mapped snapshots.

use std::ops::Range;

use parking_lot::{Mutex, MutexGuard};

use crate::extents::Run;
use crate::node::{Frame, frame_bytes, frame_room};
use crate::page::{self, Kind, Link, offset, pages_holding};
use crate::read::check_link;
use crate::staging::{Staging, room};
use crate::{Node, Reader, Result};

/// From the system's cache, reading ahead pays only for a stretch of at least so many nodes.
const MIN_WARM_NODES: usize = 8;
/// The nodes that a walk asks for at first if it may stop early, and at most.
const FIRST_WINDOW: usize = 2;
const MAX_WINDOW: usize = 128;

/// A node, or some of its pages, that will be requested soon.
#[derive(Debug, Clone)]
pub struct Upcoming {
    node: Link,
    parts: Range<usize>,
}

impl Upcoming {
    /// The pages that [`Reader::read_part`] would request.
    pub fn part(node: Link, bytes: &Range<usize>) -> Self {
        Self { node, parts: pages_holding(bytes) }
    }
}

impl From<Link> for Upcoming {
    fn from(node: Link) -> Self {
        Self { node, parts: 0..node.span.into() }
    }
}

/// What to do about a node that is on its way from the device.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Patience {
    /// Wait for it.
    Wait,
    /// Do without. To wait for the latest read is to let the device's queue run empty.
    DoWithout,
}

pub(crate) fn run_of(link: Link) -> Run {
    Run { page: link.page, len: link.span.into() }
}

/// Keeps ahead of a walk through a list of nodes, such as a directory's children.
#[derive(Debug, Clone)]
pub struct Lookahead {
    /// The place of the first node that has not been asked for.
    next: usize,
    window: usize,
}

impl Lookahead {
    /// For a walk that will go to the end.
    #[inline]
    pub fn sure() -> Self {
        Self { next: 0, window: MAX_WINDOW }
    }

    /// For one that may stop anywhere. It is never much further ahead than the walk has come.
    #[inline]
    pub fn cautious() -> Self {
        Self { next: 0, window: FIRST_WINDOW }
    }

    /// Goes on to another list.
    #[inline]
    pub fn restart(&mut self) {
        self.next = 0;
    }

    /// Is called before the first of the places that are `left` is requested. `node` says what a place has, if it is wanted.
    #[inline]
    pub fn before<U: Into<Upcoming>>(
        &mut self,
        reader: &Reader<'_>,
        left: Range<usize>,
        mut node: impl FnMut(usize) -> Option<U>,
    ) {
        if left.start + self.window / 2 >= self.next && reader.gains_by_reading_ahead(left.len()) {
            self.ask(reader, left, &mut |place| node(place).map(Into::into));
        }
    }

    fn ask(
        &mut self,
        reader: &Reader<'_>,
        left: Range<usize>,
        node: &mut dyn FnMut(usize) -> Option<Upcoming>,
    ) {
        self.next = self.next.max(left.start);
        let end = left.end.min(left.start + self.window);
        while self.next < end && node(self.next).is_none_or(|node| reader.want(node)) {
            self.next += 1;
        }
        reader.begin_reads();
        self.window = MAX_WINDOW.min(2 * self.window);
    }
}

impl Reader<'_> {
    /// The most pages that can wait to be requested.
    #[inline]
    pub fn room_ahead(&self) -> u32 {
        if self.tracer.is_some() { 0 } else { room(self.shared) }
    }

    /// Whether pages can be read ahead, and the file's reads have lately waited for the device.
    #[inline]
    pub fn is_cold(&self) -> bool {
        self.shared.disk.is_cold() && self.room_ahead() > 0
    }

    /// Whether it is worth asking for so many nodes. It is not while the pool has had everything.
    #[inline]
    pub fn gains_by_reading_ahead(&self, nodes: usize) -> bool {
        self.counts().physical_reads > 0
            && nodes > 1
            && (self.is_cold() || (nodes >= MIN_WARM_NODES && self.room_ahead() > 0))
    }

    /// Begins to read those of some nodes that the pool lacks, as far as there is room.
    pub fn read_ahead<U: Into<Upcoming>>(&self, nodes: impl IntoIterator<Item = U>) {
        let _ = nodes.into_iter().all(|node| self.want(node));
        self.begin_reads();
    }

    /// Notes a node for the next [`Self::begin_reads`], unless the pool has it. Returns false if there is no room.
    pub fn want(&self, node: impl Into<Upcoming>) -> bool {
        let Upcoming { node, parts } = node.into();
        if self.room_ahead() == 0 {
            return false;
        }
        if !self.is_worth_fetching(node) || parts.end > node.span.into() {
            return true;
        }
        let run = Run { page: node.page + parts.start as u32, len: parts.len() as u32 };
        let staging = self.shared_staging.unwrap_or_else(|| self.staging.get_or_init(Box::default));
        staging.lock().want(self.shared, run)
    }

    fn is_worth_fetching(&self, node: Link) -> bool {
        // A transaction may write its own pages again.
        let may_change = self.is_writer && node.txn == self.txn;
        check_link(node, self.pages(), self.txn).is_ok()
            && !may_change
            && !self.shared.pool.lock().has(node)
            && !self.kept.is_some_and(|kept| kept.lock().has(node))
    }

    /// Begins to read what is wanted.
    pub fn begin_reads(&self) {
        if let Some(mut staging) = self.staging() {
            staging.begin(self.shared);
        }
    }

    /// Has the system fetch a node into its own cache, for some other reader.
    pub fn advise(&self, node: Link) {
        if self.is_worth_fetching(node) {
            self.shared.disk.backend.will_need(offset(node.page), offset(node.span.into()));
        }
    }

    /// A node that is in the pool or has been read ahead. This is no request: it is not counted, and the pool does not
    /// learn of it. Any damage is left to be reported when the node is requested.
    pub fn peek(&self, link: Link, kind: Kind, patience: Patience) -> Option<Node<'static>> {
        self.peek_frame(link, kind, patience).map(Node::pooled)
    }

    /// Whether [`Self::peek`] finds a node. If so, the next [read](Self::read) of it is no request either.
    #[must_use]
    pub fn preview(&self, link: Link, kind: Kind, patience: Patience) -> bool {
        let frame = self.peek_frame(link, kind, patience);
        self.is_previewing.set(frame.is_some());
        self.previewed.replace(frame);
        self.is_previewing.get()
    }

    fn peek_frame(&self, link: Link, kind: Kind, patience: Patience) -> Option<Frame> {
        let pooled = self.shared.pool.lock().peek(link, kind);
        pooled.or_else(|| self.verify_staged(link, kind, patience).ok().flatten())
    }

    fn verify_staged(&self, link: Link, kind: Kind, patience: Patience) -> Result<Option<Frame>> {
        let run = run_of(link);
        let Some(mut staging) = self.staging() else { return Ok(None) };
        if !staging.has(run, patience) {
            return Ok(None);
        }
        if let Some(frame) = staging.node(run) {
            return Ok(page::is_node(frame_bytes(frame), link, kind).then(|| frame.clone()));
        }
        let mut frame = staging.frame(link.span);
        let pages = frame_room(&mut frame);
        if !staging.copy(self.shared, run, pages) {
            return Ok(None);
        }
        self.shared.disk.witness(link.page, pages)?;
        page::verify_run(pages, link, kind)?;
        page::join_run(pages);
        staging.keep_node(self.shared, run, frame.clone());
        Ok(Some(frame))
    }

    /// Takes a node that has been previewed, in exchange for any spare frame.
    #[inline]
    pub(crate) fn take_previewed(
        &self,
        link: Link,
        kind: Kind,
        spare: &mut Option<Frame>,
    ) -> Option<Frame> {
        let mut staging = self.staging()?;
        let run = run_of(link);
        let frame =
            staging.node(run).filter(|own| page::is_node(frame_bytes(own), link, kind))?.clone();
        staging.note_read(run, true);
        staging.keep_frame(spare.take());
        self.shared.disk.counters.count_physical_reads(run.page, run.len);
        Some(frame)
    }

    /// Fills `pages` from what has been read ahead, or else from the file.
    pub(crate) fn read_pages(&self, run: Run, pages: &mut [u8]) -> Result<()> {
        if let Some(mut staging) = self.staging() {
            let was_staged = staging.copy(self.shared, run, pages);
            staging.note_read(run, was_staged);
            if was_staged {
                self.shared.disk.counters.count_physical_reads(run.page, run.len);
                return Ok(());
            }
        }
        self.shared.disk.read(run.page, pages)
    }

    #[inline]
    fn staging(&self) -> Option<MutexGuard<'_, Staging>> {
        self.shared_staging.or(self.staging.get().map(|own| &**own)).map(Mutex::lock)
    }
}
