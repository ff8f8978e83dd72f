//! What can go wrong.

use std::io;

use nearstore_geometry::{KeyError, Space};
use nearstore_pager::{self as pager, Damage};
use nearstore_query::SearchError;

/// The result of any call that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. No failure changes a store's last commit.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's description covers its fields")]
pub enum Error {
    /// The operating system refused a call, on the store's file or on a temporary one.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// A page is not what it should be.
    #[error("the store is damaged at {0}; check it, and salvage it into a new file")]
    Damaged(Damage),
    /// The file is something else.
    #[error("not a nearstore file")]
    NotAStore,
    /// The file is shorter than its last commit made it. Sizes are in bytes.
    #[error(
        "the store is truncated: it has {actual} of {expected} bytes; salvage it into a new file"
    )]
    #[non_exhaustive]
    Truncated { expected: u64, actual: u64 },
    /// The file has a later format version, or feature flags that this release does not know.
    #[error("the store needs a newer nearstore (format {version}, unknown features {features:#x})")]
    #[non_exhaustive]
    TooNew { version: u32, features: u32 },
    /// A file is in the way of a new store; see `Options::overwrite`.
    #[error("the file already exists")]
    AlreadyExists,
    /// Another transaction is writing; see `Options::lock_wait`.
    #[error("the store is locked by another writer")]
    Locked,
    /// A write or a sync failed earlier. This handle still reads, but no longer writes.
    #[error("an earlier write to the store failed; open it again to go on writing")]
    WriterStopped,
    /// Another program has written over the file in place, as `cp` does, since this handle opened it.
    #[error(
        "the store's file was overwritten while it was open; open it again, and in future replace it by renaming"
    )]
    Overwritten,
    /// An earlier call on this transaction or builder failed halfway.
    #[error("the transaction failed earlier, and can only be dropped")]
    TransactionFailed,
    /// The progress callback asked to stop.
    #[error("interrupted")]
    Interrupted,
    /// A key or a query was refused. `row` is its place in a build or a batch.
    #[error("{}{cause}", row.map_or(String::new(), |row| format!("row {row}: ")))]
    #[non_exhaustive]
    InvalidKey { row: Option<u64>, cause: KeyError },
    /// An id is taken. In a bulk load, `rows` are the two that have it.
    #[error("id {id} {}", whereabouts(*rows))]
    #[non_exhaustive]
    DuplicateId { id: u64, rows: Option<(u64, u64)> },
    /// A text id is taken. In a bulk load, `rows` are the two that have it.
    #[error("id {id:?} {}", whereabouts(*rows))]
    #[non_exhaustive]
    DuplicateTextId { id: String, rows: Option<(u64, u64)> },
    /// A text id or a cell was refused. `row` is its place in a build.
    #[error("{}{problem}", row.map_or(String::new(), |row| format!("row {row}: ")))]
    #[non_exhaustive]
    InvalidRecord { row: Option<u64>, problem: String },
    /// The store's custom metric is not the one that was given.
    #[error("the store's metric is {stored}, but {}", match given {
        Some(given) => format!("it was opened with the custom metric {given:?}"),
        None => "it was opened without that metric's code".to_owned(),
    })]
    #[non_exhaustive]
    MetricMismatch { stored: String, given: Option<String> },
    /// An argument or an option makes no sense.
    #[error("{0}")]
    InvalidArgument(String),
    /// The request does not suit this store, or the store lacks a structure that it needs.
    #[error("{0}")]
    Unsupported(String),
    /// A stated limit of size would be passed.
    #[error("{0}")]
    TooLarge(String),
}

fn whereabouts(rows: Option<(u64, u64)>) -> String {
    match rows {
        Some((first, second)) => format!("is in both row {first} and row {second}"),
        None => "is already in the store".to_owned(),
    }
}

impl From<KeyError> for Error {
    fn from(cause: KeyError) -> Self {
        Self::InvalidKey { row: None, cause }
    }
}

#[doc(hidden)]
impl From<pager::Error> for Error {
    fn from(error: pager::Error) -> Self {
        match error {
            pager::Error::Io(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                Self::AlreadyExists
            }
            pager::Error::Io(error) => Self::Io(error),
            pager::Error::Damaged(damage) => Self::Damaged(*damage),
            pager::Error::Foreign => Self::NotAStore,
            pager::Error::Truncated { expected, actual } => Self::Truncated { expected, actual },
            pager::Error::TooNew { version, features } => Self::TooNew { version, features },
            pager::Error::Locked | pager::Error::Replaced => Self::Locked,
            pager::Error::Overwritten => Self::Overwritten,
            pager::Error::Stopped => Self::WriterStopped,
            pager::Error::Full => {
                Self::TooLarge("the store has reached its limit of 32 TiB".into())
            }
            pager::Error::Interrupted => Self::Interrupted,
        }
    }
}

#[doc(hidden)]
impl From<SearchError> for Error {
    fn from(error: SearchError) -> Self {
        match error {
            SearchError::Key(cause) => cause.into(),
            SearchError::Storage(error) => error.into(),
        }
    }
}

/// Says which row a refused record was in.
pub fn in_row(error: Error, row: u64) -> Error {
    match error {
        Error::InvalidKey { cause, .. } => Error::InvalidKey { row: Some(row), cause },
        Error::InvalidRecord { problem, .. } => Error::InvalidRecord { row: Some(row), problem },
        other => other,
    }
}

/// The error for inserting an id that the store has.
pub fn id_is_taken(id: u64) -> Error {
    Error::DuplicateId { id, rows: None }
}

/// The error for inserting a text id that the store has.
pub fn text_id_is_taken(id: &str) -> Error {
    Error::DuplicateTextId { id: id.to_owned(), rows: None }
}

/// Refuses a distance that is not a number, or is negative where the space has no such distances.
#[inline]
pub fn check_distance(space: &Space, name: &str, distance: f64) -> Result<f64> {
    if distance >= 0.0 || distance >= space.least_distance() {
        // Adding zero turns -0 into 0.
        return Ok(distance + 0.0);
    }
    let wanted = if space.metric.is_metric() { "0 or more" } else { "a number" };
    Err(Error::InvalidArgument(format!("the {name} must be {wanted}, not {distance}")))
}
