//! Free space: a head node with the recent extents, and chunks for the rest.
//!
//! A commit rewrites only the head, and a writer loads a chunk only when it needs the room, so
//! neither the cost of a commit nor the writer's memory follows the amount of free space.

use std::ops::Range;

use crate::extents::{Extents, Run};
use crate::meta::FIRST_PAGE;
use crate::page::{Kind, Link};
use crate::{Decoder, Error, Meta, Reader, Result};

/// A run of pages that transaction `freed_by` took out of use.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Extent {
    pub(crate) freed_by: u64,
    pub(crate) page: u32,
    pub(crate) len: u32,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Chunk {
    /// The last transaction that freed one of its extents.
    pub(crate) freed_by: u64,
    pub(crate) pages: u32,
    pub(crate) longest: u32,
    pub(crate) link: Link,
}

/// A write transaction's view of the free pages.
#[derive(Debug, Default)]
pub(crate) struct FreeSpace {
    /// Pages freed by this transaction or an earlier one are reusable.
    pub(crate) horizon: u64,
    pub(crate) ready: Extents,
    /// Freed by earlier transactions after the horizon.
    pub(crate) waiting: Vec<Extent>,
    /// Freed by this transaction, and part of the last commit.
    pub(crate) freed: Extents,
    pub(crate) chunks: Vec<Chunk>,
    pub(crate) has_gathered: bool,
}

impl FreeSpace {
    /// The chunks whose runs no reader can still reach, each after its place, and the oldest first.
    pub(crate) fn reusable_chunks(&self) -> impl Iterator<Item = (usize, &Chunk)> {
        self.chunks.iter().enumerate().filter(|(_, chunk)| chunk.freed_by <= self.horizon)
    }

    /// The place of the reusable chunk whose longest run is the shortest among these lengths.
    pub(crate) fn chunk_with_longest_in(&self, lengths: Range<u32>) -> Option<usize> {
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

/// The head of a free list.
#[derive(Debug, Default)]
pub(crate) struct Head {
    pub(crate) extents: Vec<Extent>,
    pub(crate) chunks: Vec<Chunk>,
}

/// Reads the head of a commit's free list, from its node or from the meta page.
pub(crate) fn read_head(reader: &Reader<'_>, meta: &Meta) -> Result<Head> {
    match meta.free_list {
        Some(link) => decode_head(reader.read(link, Kind::FreeList)?.decoder(), reader.pages()),
        None if meta.free_head.is_empty() => Ok(Head::default()),
        None => decode_head(Decoder::new(&meta.free_head, meta.page()), reader.pages()),
    }
}

fn decode_head(mut fields: Decoder<'_>, file_pages: u32) -> Result<Head> {
    let extent_count = fields.u32()?;
    let chunk_count = fields.u32()?;
    let mut extents = Vec::new();
    let mut chunks = Vec::new();
    for _ in 0..extent_count {
        let freed_by = fields.u64()?;
        let Run { page, len } = read_run(&mut fields, file_pages)?;
        extents.push(Extent { freed_by, page, len });
    }
    for _ in 0..chunk_count {
        let freed_by = fields.u64()?;
        let pages = fields.u32()?;
        let longest = fields.u32()?;
        chunks.push(Chunk { freed_by, pages, longest, link: fields.link()? });
    }
    Ok(Head { extents, chunks })
}

pub(crate) fn read_chunk(reader: &Reader<'_>, chunk: Chunk) -> Result<Vec<Run>> {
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
    if let Some(head) = meta.free_list {
        visit(FreeItem::Node(head, Kind::FreeList))?;
    }
    let Head { extents, chunks } = match read_head(reader, meta) {
        Ok(head) => head,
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
