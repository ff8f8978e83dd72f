//! Indexes of payload columns.
//!
//! Internal to nearstore: use the `nearstore` crate, whose API is stable.
//!
//! A cell has a *term*: a few bytes that sort as its value does. A column's index holds each term
//! twice, for the three ways in which records can match a condition.
//!
//! | The matches are | What serves | Which is |
//! |---|---|---|
//! | few | the *postings* | a B+tree of the records by term, with their keys |
//! | many, and everywhere | a leaf's *slice* | the term of each of its slots, tested a block at a time |
//! | many, but far away | a directory's slice | a *zone map* of the terms below each of its slots |
//!
//! Slices lie in a table of their own, under their node's page. So no index knows of them, and a search
//! without a filter never reads one. A commit writes a slice for each node that it has written, or below which
//! it has changed a cell. Until then those slices are *stale*, and any slot of such a node may hold a match.
//!
//! A list has a term for each of its elements. Its column has only postings.
//!
//! A condition becomes a [`Sieve`], which lets every match through. Unless it is *exact*, it may let other
//! records through as well, and the condition itself then has the last word.

#![forbid(unsafe_code)]

mod draft;
mod id_ranges;
mod order;
mod passing;
mod refresh;
mod sieve;
mod slice;
mod stale;
mod term;
mod term_set;
mod verify;
mod zone_map;

pub use id_ranges::id_ranges;
use nearstore_pager::{Error, Kind, Link, Reader, Result};
use nearstore_records::TermTree;
pub use order::TermOrder;
pub use refresh::{KnownTerms, Refresh};
pub use sieve::Sieve;
pub use slice::describe_slice;
pub use stale::StaleSlices;
pub use term::{Term, cell_of_term, terms_of_cell};
pub use verify::verify_slices;

/// The index of one column.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ColumnIndex {
    /// The column's place.
    pub column: usize,
    /// Whether it is a column of lists, which has no slices.
    pub has_lists: bool,
    /// A posting for each term of each record.
    pub postings: TermTree,
    /// The root of the table of slices.
    pub slices: Option<Link>,
}

impl ColumnIndex {
    /// The index of a column that has no records.
    pub fn empty(column: usize, has_lists: bool) -> Self {
        Self {
            column,
            has_lists,
            postings: TermTree { kind: Kind::Postings, root: None },
            slices: None,
        }
    }

    /// Visits each term with the number of records that have it.
    pub fn each_term<E: From<Error>>(
        &self,
        reader: &Reader<'_>,
        visit: impl FnMut(&[u8], u64) -> Result<(), E>,
    ) -> Result<(), E> {
        self.postings.each_term(reader, &[term::END], visit)
    }
}
