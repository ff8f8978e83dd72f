//! Many reads in flight on one thread, through Linux's io_uring.

#![allow(unsafe_code)]

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

use io_uring::{IoUring, opcode, types};

use crate::{AlignedBuffer, ReadQueue};

/// The most reads that have been added and not finished.
const DEPTH: u32 = 512;

struct Read {
    /// The kernel may write to it for as long as there is no result.
    buffer: AlignedBuffer,
    result: Option<i32>,
}

pub(crate) struct Uring {
    ring: IoUring,
    file: File,
    reads: HashMap<u64, Read>,
    next_ticket: u64,
}

impl Uring {
    /// `None` if the kernel refuses, as it does in many containers.
    pub(crate) fn new(file: &File) -> Option<Self> {
        let ring = IoUring::builder().dontfork().build(DEPTH).ok()?;
        Some(Self { ring, file: file.try_clone().ok()?, reads: HashMap::new(), next_ticket: 0 })
    }

    fn take_results(&mut self) {
        for completion in self.ring.completion() {
            if let Some(read) = self.reads.get_mut(&completion.user_data()) {
                read.result = Some(completion.result());
            }
        }
    }
}

impl ReadQueue for Uring {
    fn add(&mut self, offset: u64, mut buffer: AlignedBuffer) -> Option<u64> {
        if self.reads.len() == DEPTH as usize {
            return None;
        }
        let ticket = self.next_ticket;
        let len = u32::try_from(buffer.len()).ok()?;
        let read = opcode::Read::new(types::Fd(self.file.as_raw_fd()), buffer.as_mut_ptr(), len);
        // SAFETY: the file lives as long as the ring. The buffer's bytes are on the heap, and `reads` neither frees them nor
        // hands them out until the kernel has given a result.
        unsafe { self.ring.submission().push(&read.offset(offset).build().user_data(ticket)) }
            .ok()?;
        self.next_ticket += 1;
        self.reads.insert(ticket, Read { buffer, result: None });
        Some(ticket)
    }

    fn submit(&mut self) {
        // If this fails they stay in the queue, and `finish` tries again.
        let _ = self.ring.submit();
    }

    fn has_ended(&mut self, ticket: u64) -> bool {
        self.take_results();
        self.reads.get(&ticket).is_none_or(|read| read.result.is_some())
    }

    fn finish(&mut self, ticket: u64) -> Option<AlignedBuffer> {
        while !self.has_ended(ticket) {
            if let Err(error) = self.ring.submit_and_wait(1)
                && error.kind() != io::ErrorKind::Interrupted
            {
                // The kernel may yet write to it.
                std::mem::forget(self.reads.remove(&ticket));
                return None;
            }
        }
        let Read { buffer, result } = self.reads.remove(&ticket)?;
        (result == i32::try_from(buffer.len()).ok()).then_some(buffer)
    }

    fn tells_cached(&self) -> bool {
        true
    }
}

impl Drop for Uring {
    fn drop(&mut self) {
        for ticket in Vec::from_iter(self.reads.keys().copied()) {
            self.finish(ticket);
        }
    }
}

impl std::fmt::Debug for Uring {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Uring({})", self.reads.len())
    }
}
