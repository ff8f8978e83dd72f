//! What traces of requests and of writes report.

use std::fmt;
use std::sync::Arc;

use byteorder::{ByteOrder, LE};

use crate::page::{HEADER, Kind, PAGE_SIZE, kind_of, link_of};

/// One request for one page. A node of several pages makes one for each.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct PageRequest {
    /// The page's number in the file.
    pub page: u32,
    /// What it holds, such as `"index"` or `"id table"`.
    pub kind: &'static str,
    /// Its level, if it is in a tree. Leaves are at 0.
    pub level: Option<u16>,
    /// Whether the pool had it.
    pub is_hit: bool,
}

pub(crate) struct Tracer(pub(crate) Box<dyn Fn(PageRequest) + Send + Sync>);

impl fmt::Debug for Tracer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Tracer")
    }
}

/// One page that has been written to the file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct PageWrite {
    /// The transaction that it belongs to, or 0 if it is free.
    pub transaction: u64,
    /// The page's number in the file.
    pub page: u32,
    /// What it holds, as in a [`PageRequest`], or `"free"`.
    pub kind: &'static str,
    /// Its level, if it is in a tree. Leaves are at 0.
    pub level: Option<u16>,
}

/// Is told of each page that is written.
#[derive(Clone)]
pub struct WriteTracer(pub Arc<dyn Fn(PageWrite) + Send + Sync>);

impl WriteTracer {
    /// Reports the pages of one node.
    pub(crate) fn report(&self, first: u32, pages: &[u8]) {
        let kind = kind_of(pages);
        let level = kind.and_then(|kind| level_of(pages, kind));
        let kind = kind.map_or("free", Kind::name);
        for page in first..first + (pages.len() / PAGE_SIZE) as u32 {
            (self.0)(PageWrite { transaction: link_of(pages).txn, page, kind, level });
        }
    }
}

impl fmt::Debug for WriteTracer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("WriteTracer")
    }
}

/// Every kind of tree has a node's level right after the page's header.
pub(crate) fn level_of(node: &[u8], kind: Kind) -> Option<u16> {
    use Kind::{Cells, Index, Postings, Shapes, Slices, Table, TextIds};
    matches!(kind, Index | Cells | Table | TextIds | Postings | Slices | Shapes)
        .then(|| LE::read_u16(&node[HEADER..]))
}
