//! Reads that leave the pool as it is. They use its copy of a node if it has one.

use std::ops::Range;

use crate::node::frame_bytes;
use crate::page::{self, HEADER, Kind, Link, PAGE_SIZE, node_bytes, pages_holding};
use crate::{Error, Node, Reader, Result};

impl<'a> Reader<'a> {
    pub(crate) fn read_uncached(&self, link: Link, kind: Kind) -> Result<Node<'a>> {
        if self.mapping.is_some() && link.span == 1 {
            return self.read(link, kind);
        }
        self.request(link)?;
        let pooled = self.shared.pool.lock().peek(link, kind);
        if let Some(frame) = pooled {
            self.trace_node(link, kind, frame_bytes(&frame), true);
            return Ok(Node::pooled(frame));
        }
        let spare = self.ring.borrow_mut().take(link.span);
        let frame = self.fetch(link, kind, spare)?;
        self.ring.borrow_mut().put(&frame);
        self.trace_node(link, kind, frame_bytes(&frame), false);
        Ok(Node::pooled(frame))
    }

    /// A range of a node's content, which the pool does not cache. Only the pages that hold it are requested.
    pub fn read_part<'b>(
        &self,
        link: Link,
        kind: Kind,
        bytes: Range<usize>,
        buffer: &'b mut Vec<u8>,
    ) -> Result<&'b [u8]>
    where
        'a: 'b,
    {
        debug_assert!(HEADER <= bytes.start && bytes.start < bytes.end);
        if let Some(mapping) = self.mapping.filter(|_| link.span == 1 && bytes.end <= PAGE_SIZE) {
            self.request(link)?;
            return Ok(&mapping.page(link, kind, &self.shared.disk)?[bytes]);
        }
        let parts = pages_holding(&bytes);
        self.request_pages(link, parts.len() as u64)?;
        if bytes.end > node_bytes(link.span) {
            return Err(Error::damaged(link.page, "a field runs past the node's end"));
        }
        let len = parts.len() * PAGE_SIZE;
        if buffer.len() < len {
            buffer.resize(len, 0);
        }
        let pooled = self.shared.pool.lock().peek(link, kind);
        self.trace_parts(link, kind, &parts, pooled.is_some());
        if let Some(frame) = pooled {
            let copy = &mut buffer[..bytes.len()];
            copy.copy_from_slice(&frame_bytes(&frame)[bytes]);
            return Ok(copy);
        }
        let pages = &mut buffer[..len];
        let first = parts.start as u16;
        self.fetch_pages(
            Link { page: link.page + u32::from(first), span: parts.len() as u16, ..link },
            pages,
        )?;
        page::verify_parts(pages, link, kind, first)?;
        page::join_run(pages);
        let skipped = node_bytes(first) - HEADER;
        Ok(&pages[bytes.start - skipped..bytes.end - skipped])
    }
}
