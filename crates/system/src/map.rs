//! The read-only map.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;

pub use memmap2::Mmap as Map;
use memmap2::MmapOptions;

/// Maps the first `size` bytes of a store.
pub fn map(file: &File, size: u64) -> io::Result<Map> {
    // SAFETY: a map is sound while the bytes read through it do not change. Only pages of a pinned
    // snapshot are read, and no writer changes or cuts off those (the pager's invariant 2). A program that
    // rewrites the file behind the locks breaks this; the mapped read path's documentation says so.
    unsafe { MmapOptions::new().len(size as usize).map(file) }
}
