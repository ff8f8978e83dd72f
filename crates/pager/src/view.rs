//! The two things on the hot path that need `unsafe`: a view that owns its bytes, and prefetching.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;

use crate::Decoder;
use crate::node::{Frame, frame_bytes};
use crate::page::{self, HEADER, Link};

#[derive(Debug, Clone)]
#[expect(dead_code, reason = "an owner only keeps the bytes alive")]
enum Owner {
    Pool(Frame),
    /// Through a count that only one thread touches.
    Reader(Arc<Frame>),
    Map,
}

/// A verified node. It stays readable after the pool has evicted it.
///
/// A search looks at its bytes dozens of times, so it keeps their address, and does not ask the
/// owner each time.
#[derive(Debug, Clone)]
pub struct Node<'a> {
    bytes: NonNull<[u8]>,
    _owner: Owner,
    _map: PhantomData<&'a [u8]>,
}

// SAFETY: a node is a shared slice and its owner, which are both `Send`.
unsafe impl Send for Node<'_> {}
// SAFETY: they are both `Sync` too.
unsafe impl Sync for Node<'_> {}

impl<'a> Node<'a> {
    #[inline(always)]
    pub(crate) fn pooled(frame: Frame) -> Self {
        Self { bytes: frame_bytes(&frame).into(), _owner: Owner::Pool(frame), _map: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn held(frame: Arc<Frame>) -> Self {
        Self { bytes: frame_bytes(&frame).into(), _owner: Owner::Reader(frame), _map: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn mapped(bytes: &'a [u8]) -> Self {
        Self { bytes: bytes.into(), _owner: Owner::Map, _map: PhantomData }
    }

    /// Where the node was read from.
    #[inline]
    pub fn link(&self) -> Link {
        page::link_of(self)
    }

    /// Reads the content after the page header.
    pub fn decoder(&self) -> Decoder<'_> {
        Decoder::new(&self[HEADER..], self.link().page)
    }
}

impl Deref for Node<'_> {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        // SAFETY: the bytes are borrowed for `'a`, or lie in an `Arc` that the owner shares. That
        // keeps them in place, and nobody can change the content of an `Arc` that is shared.
        unsafe { self.bytes.as_ref() }
    }
}

/// Asks the processor to fetch `LINES` cache lines from the start of `bytes`. It is only a hint.
#[inline(always)]
pub fn prefetch<const LINES: usize>(bytes: &[u8]) {
    for line in 0..LINES {
        prefetch_ahead(bytes, 64 * line);
    }
}

/// Asks the processor to fetch the cache line that is `distance` past the start of `bytes`, and
/// perhaps past their end.
#[inline(always)]
#[cfg_attr(not(any(target_arch = "x86_64", target_arch = "aarch64")), expect(unused_variables))]
pub fn prefetch_ahead(bytes: &[u8], distance: usize) {
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch of any address has no effect but on speed.
    unsafe {
        let address = bytes.as_ptr().wrapping_add(distance);
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    #[cfg(target_arch = "x86_64")]
    {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: every x86-64 has SSE, and a prefetch of any address has no effect but on speed.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(bytes.as_ptr().wrapping_add(distance).cast()) };
    }
}
