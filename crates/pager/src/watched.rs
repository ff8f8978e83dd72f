//! Reads that are traced or previewed, or that work keeps in its own memory. Plain reads never come here.

use std::ops::Range;

use crate::node::{Frame, frame_bytes, new_frame};
use crate::page::{Kind, Link};
use crate::trace::{PageRequest, Tracer, level_of};
use crate::{Node, ReadTxn, Reader, Result};

impl ReadTxn {
    /// The same snapshot, which reports every page that its readers request. It has no map.
    pub fn traced(&self, report: impl Fn(PageRequest) + Send + Sync + 'static) -> Result<Self> {
        self.pager.pin_again(self.meta.txn)?;
        let mut traced = Self::new(&self.pager, self.meta.clone(), self.fault.clone());
        traced.tracer = Some(Tracer(Box::new(report)));
        Ok(traced)
    }
}

impl<'a> Reader<'a> {
    /// A node that the work has kept is not requested again.
    #[inline(never)]
    pub(crate) fn read_watched(&self, link: Link, kind: Kind) -> Result<Node<'a>> {
        if self.is_previewing.take()
            && let Some(frame) = self.previewed.take()
            && crate::page::is_node(frame_bytes(&frame), link, kind)
        {
            return Ok(Node::pooled(frame));
        }
        if let Some(frame) = self.kept.and_then(|kept| kept.lock().get(link, kind)) {
            return Ok(Node::pooled(frame));
        }
        self.request(link)?;
        let fetched_before = self.counts().physical_reads;
        let frame = self.pooled(link, kind)?;
        self.trace_node(
            link,
            kind,
            frame_bytes(&frame),
            self.counts().physical_reads == fetched_before,
        );
        let Some(kept) = self.kept else { return Ok(Node::pooled(frame)) };
        // With a copy each, both pools can reuse the buffers of what they evict. Allocating anew for each node
        // would fragment the heap, by half as much again.
        let mut kept = kept.lock();
        let mut copy = kept.take_spare(link.span).unwrap_or_else(|| new_frame(link.span));
        Frame::make_mut(&mut copy).copy_from_slice(&frame);
        kept.keep(copy.clone(), kind);
        Ok(Node::pooled(copy))
    }

    #[inline]
    pub(crate) fn trace_node(&self, link: Link, kind: Kind, node: &[u8], is_hit: bool) {
        if self.tracer.is_some() {
            self.trace(
                link.page..link.page + u32::from(link.span),
                kind,
                level_of(node, kind),
                is_hit,
            );
        }
    }

    /// Some pages of a node. Of an index, only leaves are read in part.
    #[inline]
    pub(crate) fn trace_parts(&self, link: Link, kind: Kind, parts: &Range<usize>, is_hit: bool) {
        if self.tracer.is_some() {
            let pages = link.page + parts.start as u32..link.page + parts.end as u32;
            self.trace(pages, kind, (kind == Kind::Index).then_some(0), is_hit);
        }
    }

    #[cold]
    fn trace(&self, pages: Range<u32>, kind: Kind, level: Option<u16>, is_hit: bool) {
        if let Some(Tracer(report)) = self.tracer {
            pages.for_each(|page| report(PageRequest { page, kind: kind.name(), level, is_hit }));
        }
    }
}
