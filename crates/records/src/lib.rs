//! Two B+trees with one layout of node. A *table* leads from a `u64` to a value of bytes, as the id table
//! does. A [`TermTree`] leads from a string of bytes to ids.
//!
//! Internal to nearstore: use the `nearstore` crate, whose API is stable.
#![forbid(unsafe_code)]

mod build;
mod node;
mod read;
mod terms;
mod update;
mod walk;
mod write;

pub use build::{Packing, TableBuilder};
pub use node::{MAX_INLINE, TableNode, Value};
pub use read::{Cursor, Finder, first_absent, get, last_id, with_value};
pub use terms::{MAX_TERM, Posting, PostingSorter, Ranker, Subtree, TermTree, past};
pub use walk::{TableItem, TermItem, walk};
pub use write::{put, remove, replace};

#[cfg(test)]
mod tests;
