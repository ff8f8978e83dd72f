//! What a condition was read from, so that it can be read again for other columns.

use crate::number::DecimalMark;
use crate::types::ColumnType;
use crate::value::Value;

/// What a condition may name.
#[derive(Debug, Clone, Copy)]
pub struct Columns<'a> {
    /// The columns' names.
    pub names: &'a [String],
    /// The types of the first of them. The others have none.
    pub types: &'a [ColumnType],
    /// Whether `id` is text.
    pub has_text_ids: bool,
    /// How numbers are written in cells of text.
    pub decimal_mark: DecimalMark,
}

/// A column that a condition names.
#[derive(Debug, Clone)]
pub(crate) struct Named {
    pub(crate) place: usize,
    pub(crate) name: String,
    pub(crate) column_type: ColumnType,
}

#[derive(Debug)]
pub(crate) struct Source {
    pub(crate) expression: String,
    pub(crate) parameters: Vec<Value>,
    /// In the order in which they are first named.
    pub(crate) named: Vec<Named>,
    pub(crate) has_text_ids: bool,
}
