//! What a condition was read from, so that it can be read again for other columns.

use std::sync::Arc;

use crate::number::DecimalMark;
use crate::predicate::Predicate;
use crate::types::{ColumnType, UNTYPED};
use crate::value::Value;
use crate::warning::Warnings;

/// Stands for the name of a column that must not be found.
const HIDDEN: &str = "\0";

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

impl Predicate {
    /// The same condition on `columns`, which may not be those that it was parsed for. Each column is found by
    /// its name. The two share their warnings.
    pub fn bound_to(self: &Arc<Self>, columns: Columns<'_>) -> Result<Arc<Self>, String> {
        let is_unchanged = |own: &Named| {
            columns.names.get(own.place) == Some(&own.name)
                && *columns.types.get(own.place).unwrap_or(&UNTYPED) == own.column_type
        };
        if self.source.named.iter().all(is_unchanged)
            && self.source.has_text_ids == columns.has_text_ids
            && self.decimal_mark == columns.decimal_mark
        {
            return Ok(self.clone());
        }
        self.read_again(columns, self.warnings.clone()).map(Arc::new)
    }

    /// As [`Self::bound_to`], with none of the warnings that records have given so far.
    pub fn afresh(&self, columns: Columns<'_>) -> Result<Self, String> {
        self.read_again(columns, Arc::default())
    }

    fn read_again(&self, columns: Columns<'_>, warnings: Arc<Warnings>) -> Result<Self, String> {
        let Source { expression, parameters, named, .. } = &self.source;
        // Only a column that the condition named may be found. Otherwise a new column could take the place
        // of `id`, or of text in double quotes.
        let mut names = vec![HIDDEN.to_owned(); columns.names.len()];
        for own in named {
            let place = crate::find(&own.name, columns.names)?;
            names[place].clone_from(&own.name);
        }
        let again = Self::parse_noting(
            expression,
            parameters,
            Columns { names: &names, ..columns },
            warnings,
        )?;
        if again.source.named.len() != named.len() {
            return Err("two of its columns are now one".to_owned());
        }
        Ok(again)
    }
}
