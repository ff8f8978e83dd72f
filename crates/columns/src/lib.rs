//! Payloads that are rows of cells, and conditions on them. No I/O.
//!
//! Internal to nearstore: use the `nearstore` crate, whose API is stable.
//!
//! Every cell is text, or null. A column's type says how that text must read, so whatever shows
//! cells as text works on any store.

#![forbid(unsafe_code)]

mod alternatives;
mod bind;
mod comparison;
mod dates;
mod datum;
mod decimal;
mod evaluate;
mod fit;
mod like;
mod names;
mod number;
mod one_of;
mod operand;
mod parse;
mod predicate;
mod row;
mod source;
mod steps;
#[cfg(test)]
mod tests;
mod time;
mod tokens;
mod types;
mod value;
mod warning;
mod written;

pub use comparison::Comparison;
pub use dates::TimeText;
pub use datum::Datum;
pub use evaluate::Row;
pub use like::Pattern;
pub use names::find;
pub use number::{DecimalMark, Number, truth_of_word};
pub use one_of::OneOf;
pub use operand::Operand;
pub use predicate::{Condition, Predicate};
pub use row::{cells, count, decode, encode, push, push_null};
pub use source::Columns;
pub use time::{Date, TimeUnit, Timestamp};
pub use tokens::misplaced_list;
pub use types::{ColumnType, UNTYPED};
pub use value::{Value, bytes_of_cell, cell_of_bytes, encode_values};
pub use warning::Warning;
pub use written::DateOrder;
