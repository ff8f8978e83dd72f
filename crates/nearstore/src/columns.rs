//! Payloads that are rows of cells, and conditions on them.
//!
//! In a store whose schema has payload columns, a payload is a cell for each column, in order. A cell is
//! text or null, and a column's [type](ColumnType) says how that text must read. So [`encode`] and
//! [`decode`] serve any store, and [`encode_values`] and [`decode_values`] convert. Cells that are missing
//! from the end are null, or in a column without a type, empty.
//!
//! ```
//! use nearstore::columns::{self, ColumnType, Filter, Value};
//! use nearstore::{Options, Schema};
//!
//! let schema = Schema::points(1).with_text_ids().with_column("population", ColumnType::Int64);
//! let mut builder = Options::new().temporary(schema)?;
//! builder.add_named("Vila", &[0.0], &columns::encode_values(&[Value::Null]))?;
//! builder.add_named("Encamp", &[9.0], &columns::encode_values(&[11223.into()]))?;
//! let store = builder.finish()?;
//! store.index_columns(&["population"])?;
//!
//! let snapshot = store.read()?;
//! let large = Filter::parse("population > 10000", snapshot.schema())?;
//! let found = snapshot.query().matching(large).knn(&[0.0], 1)?;
//! let record = snapshot.get(found[0].id)?.unwrap();
//! assert_eq!(record.text_id.as_deref(), Some("Encamp"));
//! assert_eq!(columns::decode_values(&record.payload, snapshot.schema()).next(), Some(11223.into()));
//! # Ok::<(), nearstore::Error>(())
//! ```

use std::sync::Arc;

pub use nearstore_columns::{
    ColumnType, Date, Row, TimeUnit, Timestamp, Value, Warning, bytes_of_cell, cell_of_bytes,
    cells, decode, encode, encode_values, find, push, push_null,
};
#[doc(hidden)]
pub use nearstore_columns::{
    MAX_NESTING, cell_at, cell_of_json, elements, misplaced_list, placeholders, push_cell, quoted,
};
use nearstore_columns::{Predicate, Subject};
use nearstore_engine::{columns_of, key_cells};

use crate::{Error, Record, Result, Schema};

/// A [`Warning`] about a cell that a comparison could not read.
pub type Unreadable = Warning;

/// A value for each column, from a payload that a store with this schema has given.
pub fn decode_values<'a>(
    payload: &'a [u8],
    schema: &'a Schema,
) -> impl Iterator<Item = Value> + 'a {
    let mut cells = cells(payload);
    (0..schema.payload_columns.len()).map(move |place| {
        let column_type = schema.column_type(place);
        column_type.read(cells.next().unwrap_or(column_type.missing_cell())).unwrap_or(Value::Null)
    })
}

/// A condition on a record's payload columns, key and id, such as
/// `population > 1000000 and country in ('US', 'CA')`.
///
/// - It has `=`, `!=`, `<`, `<=`, `>`, `>=`, `in (…)`, `between … and …`, `like`, `is null`, `not`,
///   `and`, `or` and parentheses, with SQL's three-valued logic.
/// - In a pattern, `%` is any text and `_` any character, unless they follow the character that
///   `escape` names. The letters of ASCII match in either case.
/// - Against a column of numbers, times or bytes, a constant is read as one of those, and it is an error
///   if it cannot be. A time is written like `'2024-06-01 12:30:00'`. NaN counts as null.
/// - A cell of text is read as what it is compared with: a number, `true` or `false`, or text, which goes
///   by code point. One that cannot be passes neither the comparison nor its `not`; see [`Self::warnings`].
/// - Dates and times of day in text compare by value where that leaves no doubt. `date(seen, 'mdy')` states
///   the order of a column's dates, and `date '2024-06-01'`, `timestamp '…'` and `time '…'` are constants.
/// - `id()` is the record's id, even if a column is named `id`. The key's columns have [their names](Schema::key_names).
/// - `'red' in tags` asks whether a list has an element, and `meta.author.name` is a path into a JSON column.
/// - In a column without a type an empty cell is null, except against `'text'`, where it is `''`.
/// - A quote inside text is doubled. A column whose name is not one word goes in double quotes or backticks.
///
/// A search or a delete finds the condition's columns by name, so it serves any store that has them. If one
/// is missing or no longer suits, that work fails with [`Error::InvalidArgument`].
#[derive(Debug, Clone, PartialEq)]
pub struct Filter {
    pub(crate) predicate: Arc<Predicate>,
}

impl Filter {
    /// Reads a condition on a store's columns.
    ///
    /// # Errors
    /// [`Error::InvalidArgument`] if the expression is malformed, names no column of the store, or compares
    /// a column with what its type cannot hold.
    pub fn parse(expression: &str, schema: &Schema) -> Result<Self> {
        Self::parse_with(expression, &[], schema)
    }

    /// As [`Self::parse`], where each `?` stands for the next parameter. A parameter is never read as
    /// syntax, so this is the way to put users' text in a condition. `in ?` takes a [`Value::list`].
    ///
    /// ```
    /// use nearstore::Schema;
    /// use nearstore::columns::{self, Filter};
    ///
    /// let schema = Schema::points(1).with_payload_columns(["name", "year"]);
    /// let parameters = ["L'Aquila".into(), 2020.into()];
    /// let filter = Filter::parse_with("name = ? and year >= ?", &parameters, &schema)?;
    /// assert!(filter.matches(1, &columns::encode(["L'Aquila", "2024"])));
    /// # Ok::<(), nearstore::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`Self::parse`], and if a parameter is NaN, or there is not one for each `?`.
    pub fn parse_with(expression: &str, parameters: &[Value], schema: &Schema) -> Result<Self> {
        let predicate = Predicate::parse(expression, parameters, columns_of(schema))
            .map_err(|problem| Error::InvalidArgument(format!("in the filter: {problem}")))?;
        Ok(Self { predicate: Arc::new(predicate) })
    }

    /// Whether a record without a text id passes.
    pub fn matches(&self, id: u64, payload: &[u8]) -> bool {
        self.matches_row(Row { id, text_id: None, payload })
    }

    /// Whether a record passes. Its cells must be those of the schema that the condition was parsed for. A row has no
    /// key, so the key's columns count as null here and in [`Self::matches`].
    pub fn matches_row(&self, row: Row<'_>) -> bool {
        self.predicate.matches(row)
    }

    /// As [`Self::matches_row`], for a record with its key.
    pub fn matches_record(&self, record: &Record) -> bool {
        let row =
            Row { id: record.id, text_id: record.text_id.as_deref(), payload: &record.payload };
        self.predicate.matches(Subject::new(row, key_cells(&record.key)))
    }

    /// A cell that a comparison could not read, such as `"251,834"` against a number, if work with this
    /// condition or a clone of it has met one. A number in quotes after `<` or `>` is reported too, since it is text.
    /// This is the first of them; [`Self::warnings`] has all.
    pub fn unreadable(&self) -> Option<&Unreadable> {
        self.warnings().find(|warning| warning.is_about_text())
    }

    /// Every reason so far why the condition may not mean what it seems to, once for each column. Some come from
    /// its text, and others from the cells that work with it or a clone of it has met.
    pub fn warnings(&self) -> impl Iterator<Item = &Warning> {
        self.predicate.warnings()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn schema() -> Schema {
        Schema::points(1).with_payload_columns(["Name", "pop", "zip code", "empty"])
    }

    #[test]
    fn expressions_mean_what_sql_would() {
        let row = encode(["L'Aquila", "9007199254740993", "007"]);
        for (expression, expected) in [
            ("name = 'L''Aquila' AND pop>1e6", true),
            ("name == \"L'Aquila\"", true),
            ("pop = 9007199254740992", false),
            ("\"zip code\" = 7 and `zip code` = '007' and \"zip code\" <> '7'", true),
            ("id = 1 or id = 5 and pop < 0", false),
            ("id = 5 or id = 1 and pop < 0", true),
            ("not (id in (1, 2)) and name not in ('x')", true),
            ("empty > 0 or not empty > 0 or name != 3", false),
            ("empty is null and name is not null and not id is null", true),
            ("empty like '%' or empty not like 'a'", false),
            ("id between 5 and 5 and `zip code` not between 8 and 9 and id = 5", true),
            ("name like 'l_aq%A' and name not like '%b%' and name like 'L''Aquila%'", true),
            ("name like 'L!_%' escape '!' or name like '%a%a%a%'", false),
            ("true and not false and pop and `zip code` != true", true),
            ("name or not name or empty", false),
            ("empty = '' and -3 < id and pop > `zip code`", true),
        ] {
            assert_eq!(
                Filter::parse(expression, &schema()).unwrap().matches(5, &row),
                expected,
                "{expression}"
            );
        }
    }

    #[test]
    fn mistakes_are_named() {
        let deep = "(".repeat(100_000);
        for (expression, expected) in [
            ("nmae = 'x'", "did you mean \"Name\""),
            ("name = Paris", "single quotes"),
            ("name = 'x", "never closed"),
            ("pop >", "the end"),
            ("pop > 1 pop", "\"pop\""),
            ("", "the end"),
            ("pop = ?", "none is given"),
            ("pop != null", "use is null"),
            ("pop is 1", "expected null"),
            ("pop between 1 or 2", "expected and"),
            ("name like pop", "single quotes"),
            ("name like 'a!' escape '!'", "ends in its escape"),
            (&deep, "nested"),
        ] {
            let message = Filter::parse(expression, &schema()).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
}
