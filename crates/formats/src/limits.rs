//! The limits that keep a reader's memory bounded, whatever the file holds.

/// The most bytes in one line, one quoted record or one JSON value.
pub(crate) const MAX_LINE: usize = 8 << 20;
/// The same where the keys are shapes: enough for the most vertices, each with all its digits.
pub(crate) const MAX_SHAPE_ROW: usize = 256 << 20;
/// The most columns in a table.
pub(crate) const MAX_COLUMNS: usize = 16_384;
/// The deepest nesting of JSON.
pub(crate) const MAX_NESTING: usize = 64;
/// The most bytes in the dictionaries of an Arrow file, which are held whole.
pub(crate) const MAX_ARROW_DICTIONARIES: usize = 128 << 20;

/// The rows that are looked at before anything is decided, unless they pass [`SAMPLE_BYTES`].
pub(crate) const SAMPLE_ROWS: usize = 1000;
pub(crate) const SAMPLE_BYTES: usize = 4 << 20;
