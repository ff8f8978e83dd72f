//! Many reads of one file in flight.

use std::fmt::Debug;
use std::fs::File;

use crate::AlignedBuffer;
use crate::reader_threads::ReaderThreads;

/// Reads of one file, each known by a ticket. Dropping it waits for those that have begun.
pub trait ReadQueue: Debug + Send {
    /// Adds a read that will fill a buffer, unless the queue is full. It begins with [`Self::submit`], if not before.
    fn add(&mut self, offset: u64, buffer: AlignedBuffer) -> Option<u64>;
    /// Begins the reads that have been added.
    fn submit(&mut self);
    /// Whether a read has ended.
    fn has_ended(&mut self, ticket: u64) -> bool;
    /// Waits for a read. `None` if it has not filled its buffer; an ordinary read can then say why.
    fn finish(&mut self, ticket: u64) -> Option<AlignedBuffer>;
    /// Whether a read from the system's cache has ended by the time that it is submitted.
    fn tells_cached(&self) -> bool;
}

/// The best queue that the system has.
pub fn read_queue(file: &File) -> Option<Box<dyn ReadQueue>> {
    #[cfg(target_os = "linux")]
    if let Some(uring) = crate::uring::Uring::new(file) {
        return Some(Box::new(uring));
    }
    Some(Box::new(ReaderThreads::new(file)?))
}
