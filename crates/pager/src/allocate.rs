//! Finding room for nodes, freeing them, and writing the free list.
//!
//! A node takes the shortest run that holds it (best fit), in the chunks as well as in the head. If
//! single pages were cut from long runs while short ones lay in a chunk, one long-lived page would
//! come to sit in each long run, and every long node would grow the file.

use crate::extents::Run;
use crate::free::{Chunk, Extent, FreeSpace, Head, read_chunk, read_head};
use crate::meta::{FIRST_PAGE, FREE_HEAD_BYTES};
use crate::page::{HEADER, Kind, Link, PAGE_SIZE, span_for};
use crate::{Encoder, Error, NodeMut, Pages, ReaderLag, Result, WriteTxn};

const CHUNK_EXTENTS: usize = (PAGE_SIZE - HEADER - 4) / 8;
/// The most extents in the head; this leaves part of its first page for the list of chunks.
const HEAD_EXTENTS: usize = 400;
/// The most extents of either sort that a writer holds between commits.
const HELD_EXTENTS: usize = 8 * CHUNK_EXTENTS;
/// The most chunks that a transaction loads only so that their runs can join.
const GATHERED_CHUNKS: usize = 32;
/// When reusable runs leave for a chunk, up to so many of the shortest stay, and as many of the longest.
const KEPT_AT_EACH_END: usize = HEAD_EXTENTS / 4;
const HEAD_EXTENT_BYTES: usize = 16;
const HEAD_CHUNK_BYTES: usize = 16 + Link::BYTES;

impl WriteTxn {
    #[inline]
    pub(crate) fn load_free_list(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.has_begun, true) {
            return Ok(());
        }
        self.prepare_file()?;
        let horizon = self.pager.horizon(self.meta.txn - 1)?;
        self.free = FreeSpace { horizon, ..FreeSpace::default() };
        let Head { extents, chunks } = read_head(&self.reader(), &self.last)?;
        self.meta.free_head.clear();
        self.free.chunks = chunks;
        for extent in extents {
            if extent.freed_by <= horizon {
                self.free.ready.insert(extent.page, extent.len)?;
            } else {
                self.free.waiting.push(extent);
            }
        }
        match self.meta.free_list.take() {
            Some(head) => self.free(head),
            None => Ok(()),
        }
    }

    /// Finds room for a node.
    pub(crate) fn allocate(&mut self, span: u16) -> Result<Link> {
        self.load_free_list()?;
        if span > 1 && !std::mem::replace(&mut self.free.has_gathered, true) {
            self.gather()?;
        }
        let len = u32::from(span);
        let best_fit = self.free.ready.best_fit(len);
        if best_fit == Some(len) {
            return self.allocate_held(span);
        }
        let shorter = len..best_fit.unwrap_or(u32::MAX);
        if let Some(at) = self.free.chunk_with_longest_in(shorter) {
            let chunk = self.load_chunk(at)?;
            // Freeing may move runs out of memory again, so the node takes its own first.
            let link = self.allocate_held(span)?;
            self.free(chunk)?;
            return Ok(link);
        }
        self.allocate_held(span)
    }

    /// Moves a chunk's runs into memory. Returns its node, to be freed.
    fn load_chunk(&mut self, at: usize) -> Result<Link> {
        let chunk = self.free.chunks.remove(at);
        debug_assert!(chunk.freed_by <= self.free.horizon);
        let runs = read_chunk(&self.reader(), chunk)?;
        runs.into_iter().try_for_each(|Run { page, len }| self.free.ready.insert(page, len))?;
        Ok(chunk.link)
    }

    /// Loads the oldest chunks, as many as memory allows. Neighbouring runs may lie in
    /// different chunks, and would otherwise never join to hold a long node.
    fn gather(&mut self) -> Result<()> {
        for _ in 0..GATHERED_CHUNKS.min(self.free.chunks.len()) {
            if self.free.ready.len() + CHUNK_EXTENTS > HELD_EXTENTS {
                break;
            }
            let Some((at, _)) = self.free.reusable_chunks().next() else { break };
            let chunk = self.load_chunk(at)?;
            self.free(chunk)?;
        }
        Ok(())
    }

    /// Finds room without loading a chunk, so the lists never grow by it.
    fn allocate_held(&mut self, span: u16) -> Result<Link> {
        let page = match self.free.ready.take(span.into()) {
            Some(page) => page,
            None => {
                let end = self.meta.pages.checked_add(span.into()).ok_or(Error::Full)?;
                std::mem::replace(&mut self.meta.pages, end)
            }
        };
        Ok(self.link_at(page, span))
    }

    fn link_at(&self, page: u32, span: u16) -> Link {
        Link { page, span, txn: self.meta.txn }
    }

    /// Frees a node. One that this transaction wrote is reusable at once.
    pub fn free(&mut self, link: Link) -> Result<()> {
        self.load_free_list()?;
        crate::read::check_link(link, self.meta.pages, self.meta.txn)?;
        if link.txn == self.meta.txn {
            self.pager.0.pool.lock().remove(link);
            self.note_freed(link);
            self.free.ready.insert(link.page, link.span.into())?;
        } else {
            self.free.freed.insert(link.page, link.span.into())?;
        }
        if self.free.ready.len() > HELD_EXTENTS {
            self.chunk_ready()?;
        }
        if self.free.freed.len() > HELD_EXTENTS {
            self.chunk_freed()?;
        }
        Ok(())
    }

    /// This and the next two move extents of one sort out of memory, into a new chunk.
    fn chunk_ready(&mut self) -> Result<()> {
        // The chunk's own page comes first, while there is sure to be one.
        let link = self.allocate_held(1)?;
        // The shortest serve the next commits, and the longest would hide how short the chunk's others are.
        let kept = KEPT_AT_EACH_END.min(self.free.ready.len() / 4);
        let count = CHUNK_EXTENTS.min(self.free.ready.len() - 2 * kept);
        let runs = self.free.ready.take_shortest(kept, count);
        self.write_chunk(link, 0, &runs)
    }

    fn chunk_freed(&mut self) -> Result<()> {
        let link = self.allocate_held(1)?;
        let runs = self.free.freed.take_shortest(0, CHUNK_EXTENTS);
        self.write_chunk(link, self.meta.txn, &runs)
    }

    fn chunk_waiting(&mut self) -> Result<()> {
        let link = self.allocate_held(1)?;
        let moved =
            self.free.waiting.split_off(self.free.waiting.len().saturating_sub(CHUNK_EXTENTS));
        let runs: Vec<_> =
            moved.iter().map(|&Extent { page, len, .. }| Run { page, len }).collect();
        self.write_chunk(link, moved.iter().map(|extent| extent.freed_by).fold(0, u64::max), &runs)
    }

    fn write_chunk(&mut self, link: Link, freed_by: u64, runs: &[Run]) -> Result<()> {
        let mut chunk = Chunk { freed_by, pages: 0, longest: 0, link };
        let mut fields = Encoder::default();
        fields.u32(runs.len() as u32);
        for &Run { page, len } in runs {
            fields.u32(page).u32(len);
            chunk.pages = chunk.pages.saturating_add(len);
            chunk.longest = chunk.longest.max(len);
        }
        self.free.chunks.push(chunk);
        self.put_at(NodeMut::holding(Kind::FreeChunk, link.span, &fields.0, None), link)
    }

    /// Writes the head, and records it in the meta page to come.
    pub(crate) fn save_free_list(&mut self) -> Result<()> {
        let held = loop {
            let FreeSpace { ready, waiting, freed, .. } = &self.free;
            match ready.len() + waiting.len() + freed.len() {
                held @ ..=HEAD_EXTENTS => break held,
                _ if ready.len() > waiting.len().max(freed.len()) => self.chunk_ready()?,
                _ if waiting.len() > freed.len() => self.chunk_waiting()?,
                _ => self.chunk_freed()?,
            }
        };
        if held == 0 && self.free.chunks.is_empty() {
            self.meta.free_pages = 0;
            return Ok(());
        }
        let bytes = 8 + held * HEAD_EXTENT_BYTES + self.free.chunks.len() * HEAD_CHUNK_BYTES;
        // In the meta page it saves a small commit one page of about six.
        let mut link = None;
        if !(self.last.is_quick() && self.meta.is_quick() && bytes <= FREE_HEAD_BYTES) {
            link = Some(self.allocate_held(span_for(HEADER + bytes).ok_or(Error::Full)?)?);
        }

        let FreeSpace { ready, mut waiting, freed, chunks, horizon, .. } =
            std::mem::take(&mut self.free);
        let lag = ReaderLag::of(self.meta.txn, horizon, &waiting, &chunks);
        self.pager.0.lag.lock().note(lag, &self.meta);
        for (freed_by, runs) in [(0, ready), (self.meta.txn, freed)] {
            waiting.extend(runs.iter().map(|Run { page, len }| Extent { freed_by, page, len }));
        }
        let mut fields = Encoder::default();
        fields.u32(waiting.len() as u32).u32(chunks.len() as u32);
        for extent in &waiting {
            fields.u64(extent.freed_by).u32(extent.page).u32(extent.len);
        }
        for chunk in &chunks {
            fields.u64(chunk.freed_by).u32(chunk.pages).u32(chunk.longest).link(chunk.link);
        }
        let lengths = waiting.iter().map(|run| run.len).chain(chunks.iter().map(|c| c.pages));
        self.meta.free_pages = lengths.fold(0, u32::saturating_add);
        if self.meta.free_pages > self.meta.pages - FIRST_PAGE {
            let page = self.last.free_list.map_or(self.last.page(), |head| head.page);
            return Err(Error::damaged(page, "the free list is longer than the file"));
        }
        let Some(link) = link else {
            self.meta.free_head = fields.0;
            return Ok(());
        };
        self.meta.free_list = Some(link);
        self.put_at(NodeMut::holding(Kind::FreeList, link.span, &fields.0, None), link)
    }
}
