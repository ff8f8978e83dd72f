//! Free space: a head node with the recent extents, and chunks for the rest.
//!
//! A commit rewrites only the head, and a writer loads a chunk only when it needs the room, so
//! neither the cost of a commit nor the writer's memory follows the amount of free space.
//!
//! A node takes the shortest run that holds it (best fit), in the chunks as well as in the head. If
//! single pages were cut from long runs while short ones lay in a chunk, one long-lived page would
//! come to sit in each long run, and every long node would grow the file.

use std::ops::Range;

use crate::extents::{Extents, Run};
use crate::meta::FIRST_PAGE;
use crate::page::{HEADER, Kind, Link, PAGE_SIZE, span_for};
use crate::{Decoder, Encoder, Error, Meta, NodeMut, Pages, Reader, Result, WriteTxn};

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

/// A run of pages that transaction `freed_by` took out of use.
#[derive(Debug, Clone, Copy)]
struct Extent {
    freed_by: u64,
    page: u32,
    len: u32,
}

#[derive(Debug, Clone, Copy)]
struct Chunk {
    /// The last transaction that freed one of its extents.
    freed_by: u64,
    pages: u32,
    longest: u32,
    link: Link,
}

/// A write transaction's view of the free pages.
#[derive(Debug, Default)]
pub(crate) struct FreeSpace {
    /// Pages freed by this transaction or an earlier one are reusable.
    horizon: u64,
    ready: Extents,
    /// Freed by earlier transactions after the horizon.
    waiting: Vec<Extent>,
    /// Freed by this transaction, and part of the last commit.
    freed: Extents,
    chunks: Vec<Chunk>,
    has_gathered: bool,
}

impl FreeSpace {
    /// The chunks whose runs no reader can still reach, each after its place, and the oldest first.
    fn reusable_chunks(&self) -> impl Iterator<Item = (usize, &Chunk)> {
        self.chunks.iter().enumerate().filter(|(_, chunk)| chunk.freed_by <= self.horizon)
    }

    /// The place of the reusable chunk whose longest run is the shortest among these lengths.
    fn chunk_with_longest_in(&self, lengths: Range<u32>) -> Option<usize> {
        let fitting = self.reusable_chunks().filter(|(_, chunk)| lengths.contains(&chunk.longest));
        fitting.min_by_key(|(_, chunk)| chunk.longest).map(|(at, _)| at)
    }
}

fn read_run(fields: &mut Decoder<'_>, pages: u32) -> Result<Run> {
    let page = fields.u32()?;
    let len = fields.u32()?;
    if page < FIRST_PAGE || len == 0 || page.checked_add(len).is_none_or(|end| end > pages) {
        return Err(fields.damaged(format!("lists {len} free pages at {page}, outside the file")));
    }
    Ok(Run { page, len })
}

fn read_head(reader: &Reader<'_>, link: Link) -> Result<(Vec<Extent>, Vec<Chunk>)> {
    let node = reader.read(link, Kind::FreeList)?;
    let mut fields = node.decoder();
    let extent_count = fields.u32()?;
    let chunk_count = fields.u32()?;
    let mut extents = Vec::new();
    let mut chunks = Vec::new();
    for _ in 0..extent_count {
        let freed_by = fields.u64()?;
        let Run { page, len } = read_run(&mut fields, reader.pages())?;
        extents.push(Extent { freed_by, page, len });
    }
    for _ in 0..chunk_count {
        let freed_by = fields.u64()?;
        let pages = fields.u32()?;
        let longest = fields.u32()?;
        chunks.push(Chunk { freed_by, pages, longest, link: fields.link()? });
    }
    Ok((extents, chunks))
}

fn read_chunk(reader: &Reader<'_>, chunk: Chunk) -> Result<Vec<Run>> {
    let node = reader.read(chunk.link, Kind::FreeChunk)?;
    let mut fields = node.decoder();
    let count = fields.u32()?;
    let runs: Vec<_> =
        (0..count).map(|_| read_run(&mut fields, reader.pages())).collect::<Result<_>>()?;
    let lengths = || runs.iter().map(|run| u64::from(run.len));
    if lengths().sum::<u64>() != chunk.pages.into() || lengths().max() != Some(chunk.longest.into())
    {
        return Err(fields.damaged("its extents differ from the free list's summary of them"));
    }
    Ok(runs)
}

/// What a walk of the free list meets.
#[derive(Debug)]
pub enum FreeItem {
    /// One of the list's own nodes.
    Node(Link, Kind),
    /// A run of free pages: the first, and how many.
    Run(u32, u32),
    /// A node that could not be read.
    Unreadable(Error),
}

/// Walks the free list of a commit, going on past damage.
pub fn visit_free_list(
    reader: &Reader<'_>,
    meta: &Meta,
    visit: &mut dyn FnMut(FreeItem) -> Result<()>,
) -> Result<()> {
    let Some(head) = meta.free_list else { return Ok(()) };
    visit(FreeItem::Node(head, Kind::FreeList))?;
    let (extents, chunks) = match read_head(reader, head) {
        Ok(lists) => lists,
        Err(error) => return visit(FreeItem::Unreadable(error)),
    };
    for extent in extents {
        visit(FreeItem::Run(extent.page, extent.len))?;
    }
    for chunk in chunks {
        visit(FreeItem::Node(chunk.link, Kind::FreeChunk))?;
        match read_chunk(reader, chunk) {
            Ok(runs) => {
                runs.into_iter().try_for_each(|run| visit(FreeItem::Run(run.page, run.len)))?
            }
            Err(error) => visit(FreeItem::Unreadable(error))?,
        }
    }
    Ok(())
}

impl WriteTxn {
    #[inline]
    pub(crate) fn load_free_list(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.has_begun, true) {
            return Ok(());
        }
        self.mend_meta()?;
        let horizon = self.pager.horizon(self.meta.txn - 1)?;
        self.free = FreeSpace { horizon, ..FreeSpace::default() };
        let Some(head) = self.meta.free_list.take() else { return Ok(()) };
        let (extents, chunks) = read_head(&self.reader(), head)?;
        self.free.chunks = chunks;
        for extent in extents {
            if extent.freed_by <= horizon {
                self.free.ready.insert(extent.page, extent.len)?;
            } else {
                self.free.waiting.push(extent);
            }
        }
        self.free(head)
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
        let link = self.allocate_held(span_for(HEADER + bytes).ok_or(Error::Full)?)?;

        let FreeSpace { ready, mut waiting, freed, chunks, .. } = std::mem::take(&mut self.free);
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
            return Err(Error::damaged(link.page, "the free list is longer than the file"));
        }
        self.meta.free_list = Some(link);
        self.put_at(NodeMut::holding(Kind::FreeList, link.span, &fields.0, None), link)
    }
}
