//! The id table: a B+tree from a `u64` id to a value of bytes.
//!
//! Internal to nearstore: use the `nearstore` crate, whose API is stable.
#![forbid(unsafe_code)]

mod build;
mod node;
mod read;
mod update;
mod walk;

pub use build::TableBuilder;
pub use node::{TableNode, Value};
pub use read::{Cursor, get, last_id};
pub use update::{put, remove};
pub use walk::{TableItem, walk};

#[cfg(test)]
mod tests;
