//! What can go wrong between a node and the disk.

use std::{fmt, io};

/// The result of a storage operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A storage failure. The `nearstore` crate words these for users.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The operating system refused a call.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// A page is not what it should be.
    #[error("{0}")]
    Damaged(Box<Damage>),
    /// The file does not start like a store.
    #[error("not a store")]
    Foreign,
    /// The file ends before its last page.
    #[error("truncated: {actual} of {expected} bytes")]
    Truncated {
        /// The length that the meta page implies.
        expected: u64,
        /// The file's length.
        actual: u64,
    },
    /// The file needs a later release.
    #[error("format {version}, features {features:#x}")]
    TooNew {
        /// The file's format version.
        version: u32,
        /// The feature flags that this release does not know.
        features: u32,
    },
    /// Another writer is at work.
    #[error("locked")]
    Locked,
    /// A write or a sync failed earlier on this handle.
    #[error("an earlier write failed")]
    Stopped,
    /// Another file has taken this one's name.
    #[error("replaced")]
    Replaced,
    /// Another program has written over the file in place.
    #[error("overwritten")]
    Overwritten,
    /// The file has as many pages as the format can number.
    #[error("out of page numbers")]
    Full,
    /// The caller asked for the work to stop.
    #[error("interrupted")]
    Interrupted,
}

impl Error {
    /// Reports damage to `page`.
    #[cold]
    pub fn damaged(page: u32, problem: impl Into<String>) -> Self {
        Self::Damaged(Box::new(Damage::new(page, problem)))
    }
}

/// One fault in a file.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Damage {
    /// The page at fault, counted from 0.
    pub page: u64,
    /// What is wrong with it.
    pub problem: String,
}

impl Damage {
    #[doc(hidden)]
    pub fn new(page: u32, problem: impl Into<String>) -> Self {
        Self { page: page.into(), problem: problem.into() }
    }
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "page {}: {}", self.page, self.problem)
    }
}
