//! The header that every page starts with, and links between nodes.

use std::ops::Range;

use byteorder::{ByteOrder, LE};

use crate::{Error, Result};

/// Bytes in a page.
pub const PAGE_SIZE: usize = 8192;
/// Bytes of header at the start of every page.
pub const HEADER: usize = 24;
/// The most pages in one node.
pub const MAX_SPAN: u16 = 1024;

/// Bytes in a node of `span` pages, counting the first page's header and no other.
pub const fn node_bytes(span: u16) -> usize {
    HEADER + span as usize * (PAGE_SIZE - HEADER)
}

/// Where a page starts in the file.
pub(crate) fn offset(page: u32) -> u64 {
    u64::from(page) * PAGE_SIZE as u64
}

/// The fewest pages whose node has `bytes` bytes, counting the first page's header.
pub fn span_for(bytes: usize) -> Option<u16> {
    let span = bytes.saturating_sub(HEADER).div_ceil(PAGE_SIZE - HEADER).max(1);
    u16::try_from(span).ok().filter(|&span| span <= MAX_SPAN)
}

/// The parts of a node that hold a range of its content, which is not empty.
#[inline]
pub fn pages_holding(bytes: &Range<usize>) -> Range<usize> {
    let part = |offset: usize| (offset - HEADER) / (PAGE_SIZE - HEADER);
    part(bytes.start)..part(bytes.end - 1) + 1
}

/// What a page is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// Page 0 or 1.
    Meta = 1,
    /// The head of the free list.
    FreeList,
    /// Free extents that do not fit in the head.
    FreeChunk,
    /// The description of the collection.
    Schema,
    /// A node of the id table.
    Table,
    /// A value too long for an id table leaf.
    Overflow,
    /// A node of the index.
    Index,
    /// The nearest-neighbour histogram.
    Histogram,
    /// The cost model's statistics.
    Statistics,
    /// A node of the tree of NN-cells.
    Cells,
    /// The description of the NN-cells.
    CellsHead,
    /// The codes of a run of the VA-file.
    Codes,
    /// A node of the tree of text ids.
    TextIds,
    /// The list of the column indexes.
    ColumnsHead,
    /// A node of a column's postings.
    Postings,
    /// A node of the table of a column's slices.
    Slices,
    /// A node of the table of shapes.
    Shapes,
    /// Blocks of a shape that is too large for that table.
    ShapeBlocks,
}

impl Kind {
    /// Every kind, in the order of their codes.
    pub const ALL: [Self; 18] = [
        Self::Meta,
        Self::FreeList,
        Self::FreeChunk,
        Self::Schema,
        Self::Table,
        Self::Overflow,
        Self::Index,
        Self::Histogram,
        Self::Statistics,
        Self::Cells,
        Self::CellsHead,
        Self::Codes,
        Self::TextIds,
        Self::ColumnsHead,
        Self::Postings,
        Self::Slices,
        Self::Shapes,
        Self::ShapeBlocks,
    ];

    /// The kind's name in reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Meta => "meta",
            Self::FreeList => "free list",
            Self::FreeChunk => "free chunk",
            Self::Schema => "schema",
            Self::Table => "id table",
            Self::Overflow => "overflow",
            Self::Index => "index",
            Self::Histogram => "histogram",
            Self::Statistics => "statistics",
            Self::Cells => "cells",
            Self::CellsHead => "cells head",
            Self::Codes => "codes",
            Self::TextIds => "text ids",
            Self::ColumnsHead => "column indexes",
            Self::Postings => "postings",
            Self::Slices => "slices",
            Self::Shapes => "shapes",
            Self::ShapeBlocks => "shape blocks",
        }
    }
}

/// What a page says that it is for, unverified.
pub(crate) fn kind_of(page: &[u8]) -> Option<Kind> {
    Kind::ALL.get(usize::from(page[KIND]).checked_sub(1)?).copied()
}

/// Names one version of a node: a run of pages, and the transaction that wrote them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct Link {
    /// The first page.
    pub page: u32,
    /// The number of pages.
    pub span: u16,
    /// The transaction, below 2^48.
    pub txn: u64,
}

impl Link {
    /// Bytes in a stored link.
    pub const BYTES: usize = 12;

    /// Decodes the first [`Self::BYTES`] of `bytes`.
    #[inline]
    pub fn read(bytes: &[u8]) -> Self {
        let rest = LE::read_u64(&bytes[4..]);
        Self { page: LE::read_u32(bytes), span: rest as u16, txn: rest >> 16 }
    }

    /// Encodes the link.
    #[inline]
    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        let mut bytes = [0; Self::BYTES];
        LE::write_u32(&mut bytes, self.page);
        LE::write_u64(&mut bytes[4..], self.txn << 16 | u64::from(self.span));
        bytes
    }

    /// The link, unless it is the all-zero one that stands for none.
    pub fn present(self) -> Option<Self> {
        (self != Self::default()).then_some(self)
    }
}

/// A page's account of itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PageHeader {
    /// What the page is for.
    pub kind: Kind,
    /// The page's place in its node, from 0.
    pub part: u16,
    /// The page's own number, with its node's span and transaction.
    pub link: Link,
}

const KIND: usize = 4;
const PART: usize = 6;
const LINK: usize = 8;

impl PageHeader {
    /// Checks the checksum and the page number of `bytes`, found at page `number`.
    pub fn verify(bytes: &[u8], number: u32) -> Result<Self> {
        if LE::read_u32(bytes) != crc32fast::hash(&bytes[KIND..PAGE_SIZE]) {
            return Err(Error::damaged(number, "the checksum does not match"));
        }
        let Some(kind) = kind_of(bytes) else {
            return Err(Error::damaged(number, format!("unknown page kind {}", bytes[KIND])));
        };
        let link = link_of(bytes);
        if link.page != number {
            return Err(Error::damaged(number, format!("holds a copy of page {}", link.page)));
        }
        Ok(Self { kind, part: LE::read_u16(&bytes[PART..]), link })
    }

    /// Writes everything but the checksum.
    pub(crate) fn write(self, bytes: &mut [u8]) {
        bytes[KIND] = self.kind as u8;
        LE::write_u16(&mut bytes[PART..], self.part);
        bytes[LINK..LINK + Link::BYTES].copy_from_slice(&self.link.to_bytes());
    }

    /// The header of page `part` of the node at `link`.
    pub(crate) fn of(kind: Kind, link: Link, part: u16) -> Self {
        Self { kind, part, link: Link { page: link.page + u32::from(part), ..link } }
    }
}

#[inline]
pub(crate) fn link_of(bytes: &[u8]) -> Link {
    Link::read(&bytes[LINK..])
}

/// Whether a verified node is the one that was asked for.
#[inline]
pub(crate) fn is_node(bytes: &[u8], link: Link, kind: Kind) -> bool {
    link_of(bytes) == link && bytes[KIND] == kind as u8 && bytes[PART..LINK] == [0, 0]
}

/// Sets the checksum of a page.
pub fn seal(page: &mut [u8]) {
    let checksum = crc32fast::hash(&page[KIND..PAGE_SIZE]);
    LE::write_u32(page, checksum);
}

/// Checks that `pages` are the node at `link`.
pub(crate) fn verify_run(pages: &[u8], link: Link, kind: Kind) -> Result<()> {
    verify_parts(pages, link, kind, 0)
}

/// Checks that `pages` are those of the node at `link`, from part `first` on.
pub(crate) fn verify_parts(pages: &[u8], link: Link, kind: Kind, first: u16) -> Result<()> {
    for (part, page) in (first..).zip(pages.chunks_exact(PAGE_SIZE)) {
        let expected = PageHeader::of(kind, link, part);
        let found = PageHeader::verify(page, expected.link.page)?;
        if found != expected {
            let describe = |PageHeader { kind, part, link }| {
                let part = u32::from(part) + 1;
                let kind = kind.name();
                format!("{kind} page {part} of {} from transaction {}", link.span, link.txn)
            };
            let problem = format!("expected {}, found {}", describe(expected), describe(found));
            return Err(Error::damaged(expected.link.page, problem));
        }
    }
    Ok(())
}

/// Closes the gaps that the headers of a run's later pages leave in its content.
pub(crate) fn join_run(pages: &mut [u8]) {
    for part in 1..pages.len() / PAGE_SIZE {
        let start = part * PAGE_SIZE;
        pages.copy_within(start + HEADER..start + PAGE_SIZE, node_bytes(part as u16));
    }
}

/// Lays a node out as sealed pages: the reverse of [`join_run`].
pub(crate) fn split_run(node: &[u8], kind: Kind, pages: &mut Vec<u8>) {
    let link = link_of(node);
    pages.clear();
    for part in 0..link.span {
        let start = pages.len();
        pages.extend_from_slice(&[0; HEADER]);
        pages.extend_from_slice(&node[node_bytes(part)..node_bytes(part + 1)]);
        PageHeader::of(kind, link, part).write(&mut pages[start..]);
        seal(&mut pages[start..]);
    }
}
