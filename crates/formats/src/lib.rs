//! Readers for users' data files, as streams.
//!
//! Internal to nearstore: the command is the stable way to use them.
//!
//! Each format yields rows of cells. [`Input`] looks at the first rows to decide which columns are
//! the key, the id and the payload, and then turns each row into a record or an error.
#![forbid(unsafe_code)]

mod delimited;
mod error;
mod input;
mod json;
mod npy;
mod number;
mod open;
mod options;
mod parquet;
mod roles;
mod row;
mod text;
mod vecs;

pub use error::{InputError, Place};
pub use input::{Input, Item};
pub use options::{Delimiter, Format, IdColumn, Keys, Notify, ReadOptions};
pub use roles::{Axis, Shape};

/// The most bytes in one line, one quoted record or one JSON value.
pub const MAX_LINE: usize = 8 << 20;
/// The most columns in a table.
pub const MAX_COLUMNS: usize = 16_384;
/// The deepest nesting of JSON.
pub const MAX_NESTING: usize = 64;
