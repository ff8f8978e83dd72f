//! A node's bytes in memory: the first page's header, then the content of all its pages.

use std::ops::Deref;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use crate::page::{HEADER, Kind, Link, PAGE_SIZE, node_bytes};

/// A cache line. Aligning buffers to it lets nodes be viewed as numbers in place.
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Line([u8; 64]);

/// Room for a whole number of pages.
pub(crate) type Frame = Arc<[Line]>;

pub(crate) fn new_frame(span: u16) -> Frame {
    std::iter::repeat_n(Line::zeroed(), usize::from(span) * PAGE_SIZE / 64).collect()
}

#[inline]
pub(crate) fn span_of(frame: &Frame) -> u16 {
    (frame.len() * 64 / PAGE_SIZE) as u16
}

#[inline]
pub(crate) fn frame_bytes(frame: &Frame) -> &[u8] {
    &bytemuck::cast_slice(frame)[..node_bytes(span_of(frame))]
}

/// All of a frame's room, copied first if anyone else holds it.
#[inline]
pub(crate) fn frame_room(frame: &mut Frame) -> &mut [u8] {
    bytemuck::cast_slice_mut(Arc::make_mut(frame))
}

/// A node taken out of the pool to be changed. It goes back through
/// [`WriteTxn::save`](crate::WriteTxn::save) or [`WriteTxn::discard`](crate::WriteTxn::discard).
#[derive(Debug)]
pub struct NodeMut {
    pub(crate) frame: Frame,
    pub(crate) kind: Kind,
    /// The version that this one supersedes.
    pub(crate) origin: Option<Link>,
}

impl NodeMut {
    /// A node of zeros.
    pub fn new(kind: Kind, span: u16) -> Self {
        Self { frame: new_frame(span), kind, origin: None }
    }

    /// A node with `content` after its header, in some used `room` of that span or else in new.
    pub(crate) fn holding(kind: Kind, span: u16, content: &[u8], room: Option<Frame>) -> Self {
        let mut node = Self { frame: room.unwrap_or_else(|| new_frame(span)), kind, origin: None };
        let bytes = node.bytes_mut();
        let end = HEADER + content.len();
        bytes[..HEADER].fill(0);
        bytes[HEADER..end].copy_from_slice(content);
        bytes[end..].fill(0);
        node
    }

    /// What it is for.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The number of pages.
    pub fn span(&self) -> u16 {
        span_of(&self.frame)
    }

    /// The page that the node came from, or 0 for a new one: the place to blame for damage.
    pub fn page(&self) -> u32 {
        self.origin.map_or(0, |link| link.page)
    }

    /// The bytes. The first [`HEADER`] of them belong to the pager.
    #[inline]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        let len = node_bytes(self.span());
        &mut frame_room(&mut self.frame)[..len]
    }

    /// Makes this a node of `span` pages of zeros.
    pub fn reset(&mut self, span: u16) {
        if span == self.span() {
            self.bytes_mut().fill(0);
        } else {
            self.frame = new_frame(span);
        }
    }
}

impl Deref for NodeMut {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        frame_bytes(&self.frame)
    }
}
