//! Reading a condition again, for other columns.

use std::sync::Arc;

use crate::predicate::Predicate;
use crate::source::{Columns, Named, Source};
use crate::types::UNTYPED;
use crate::warning::Warnings;

/// Stands for the name of a column that must not be found.
const HIDDEN: &str = "\0";

impl Predicate {
    /// The same condition on `columns`, which may not be those that it was parsed for. Each column is found by
    /// its name. The two share their warnings.
    pub fn bound_to(self: &Arc<Self>, columns: Columns<'_>) -> Result<Arc<Self>, String> {
        let is_unchanged = |own: &Named| {
            columns.names.get(own.place) == Some(&own.name)
                && *columns.types.get(own.place).unwrap_or(&UNTYPED) == own.column_type
        };
        let is_same_key = |own: &Named| {
            columns.key.names().get(own.place) == Some(&own.name)
                && columns.key.column_type() == own.column_type
        };
        if self.source.named.iter().all(is_unchanged)
            && self.source.keys.iter().all(is_same_key)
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
