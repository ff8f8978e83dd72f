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
mod field;
mod fit;
mod json;
mod like;
mod names;
mod number;
mod one_of;
mod operand;
mod parse;
mod predicate;
mod row;
mod scope;
mod source;
mod steps;
mod subject;
#[cfg(test)]
mod tests;
mod time;
mod tokens;
mod type_names;
mod types;
mod value;
mod warning;
mod written;

pub use comparison::Comparison;
pub use dates::TimeText;
pub use datum::Datum;
pub use field::Field;
pub use json::{Step, cell_of_json, elements, quoted};
pub use like::Pattern;
pub use names::find;
pub use number::{DecimalMark, Number, truth_of_word};
pub use one_of::OneOf;
pub use operand::{Operand, Place};
pub use predicate::{Condition, Predicate};
pub use row::{
    cell_at, cells, count, decode, encode, has_gaps, push, push_cell, push_null, with_gaps,
    without_gaps,
};
pub use source::{Columns, KeyColumns};
pub use subject::{KeyCells, Row, Subject, element_cells};
pub use time::{Date, TimeUnit, Timestamp};
pub use tokens::{misplaced_list, placeholders};
pub use type_names::MAX_NESTING;
pub use types::{ColumnType, UNTYPED};
pub use value::{Value, bytes_of_cell, cell_of_bytes, encode_values};
pub use warning::Warning;
pub use written::DateOrder;
