//! What a condition was read from, so that it can be read again for other columns.

use crate::number::DecimalMark;
use crate::types::ColumnType;
use crate::value::Value;

/// The columns of a store's key. A wide key has thousands, so their names are made only when they are wanted.
pub trait KeyColumns: std::fmt::Debug {
    /// Their names.
    fn names(&self) -> Vec<String>;
    /// The type of each.
    fn column_type(&self) -> ColumnType;
}

/// What a condition may name.
#[derive(Debug, Clone, Copy)]
pub struct Columns<'a> {
    /// The columns' names.
    pub names: &'a [String],
    /// The types of the first of them. The others have none.
    pub types: &'a [ColumnType],
    /// The key's columns.
    pub key: &'a dyn KeyColumns,
    /// Whether `id` is text.
    pub has_text_ids: bool,
    /// How numbers are written in cells of text.
    pub decimal_mark: DecimalMark,
}

/// A column that a condition names.
#[derive(Debug, Clone, PartialEq)]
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
    /// The same for the key's columns.
    pub(crate) keys: Vec<Named>,
    pub(crate) has_text_ids: bool,
}
