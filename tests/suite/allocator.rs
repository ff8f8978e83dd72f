//! An allocator that counts the bytes of each thread, and of the process.

#![allow(unsafe_code)]
#![allow(dead_code, reason = "each of two programs uses one of the counts")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

struct Counting;

thread_local! {
    /// The bytes held now, and the most so far.
    static HELD: Cell<(isize, isize)> = const { Cell::new((0, 0)) };
}

/// The same for all threads.
static ALL_NOW: AtomicIsize = AtomicIsize::new(0);
static ALL_MOST: AtomicIsize = AtomicIsize::new(0);

fn count(bytes: isize) {
    let all = ALL_NOW.fetch_add(bytes, Relaxed) + bytes;
    if all > ALL_MOST.load(Relaxed) {
        ALL_MOST.fetch_max(all, Relaxed);
    }
    let (now, most) = HELD.get();
    HELD.set((now + bytes, most.max(now + bytes)));
}

// SAFETY: both calls pass their arguments on to the system's allocator, and counting allocates
// nothing. The default `realloc` goes through them, so old and new buffers count together.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(-(layout.size() as isize));
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The most bytes that this thread holds during some work, above what it held before.
pub fn peak(work: impl FnOnce()) -> usize {
    let (before, _) = HELD.get();
    HELD.set((before, before));
    work();
    (HELD.get().1 - before) as usize
}

/// The same for the whole process, in which no other test may be running.
pub fn peak_of_process(work: impl FnOnce()) -> usize {
    let before = ALL_NOW.load(Relaxed);
    ALL_MOST.store(before, Relaxed);
    work();
    (ALL_MOST.load(Relaxed) - before) as usize
}
