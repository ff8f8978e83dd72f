//! The buffers for reads that the pool does not cache.

use crate::node::{Frame, span_of};

/// The most buffers in a ring.
const MAX_FRAMES: usize = 128;

/// A reader's ring of buffers: those of the last few nodes that it read past the pool. Those that nobody
/// holds any more are used again, while the processor's cache still has them.
#[derive(Debug, Default)]
pub(crate) struct Ring {
    frames: Vec<Frame>,
}

impl Ring {
    pub(crate) fn take(&mut self, span: u16) -> Option<Frame> {
        let is_free = |frame: &Frame| Frame::strong_count(frame) == 1;
        let fitting = self.frames.iter().position(|frame| span_of(frame) == span && is_free(frame));
        if fitting.is_none() {
            // A node of another length is rare, so those of the same sort can go.
            self.frames.retain(|frame| !is_free(frame) || (span_of(frame) > 2) != (span > 2));
        }
        fitting.map(|at| self.frames.swap_remove(at))
    }

    pub(crate) fn put(&mut self, frame: &Frame) {
        if self.frames.len() < MAX_FRAMES {
            self.frames.push(frame.clone());
        }
    }
}
