//! Arrow arrays as cells, and records as Arrow tables. Parquet files and Python's frames both come this way.
//!
//! Internal to nearstore: the command and the Python module are the stable ways to use it.

#![forbid(unsafe_code)]

mod cells;
mod column;
mod nested;
mod table;
mod types;

pub use cells::Cells;
pub use column::ColumnBuilder;
pub use table::{Fetched, Wanted, fetch, leading_ids, table};
pub use types::{JSON_EXTENSION, UUID_EXTENSION, column_type, is_pandas_row_label, nested_type};
