//! Records as people have them: a text id, and a row of typed cells.

use fastrand::Rng;
use nearstore::columns::{self, ColumnType, Filter, Value};
use nearstore::{Schema, Store};

/// The schema with text ids and three columns, which a [`Model`](crate::Model) fills.
pub fn with_records(schema: Schema) -> Schema {
    schema
        .with_text_ids()
        .with_column("n", ColumnType::Int32)
        .with_column("tag", ColumnType::Untyped)
        .with_column("note", ColumnType::Text)
}

/// Columns that most records lack, so that their payloads have gaps.
const SPARSE_COLUMNS: usize = 30;

/// The same as an application has it: with a list, JSON, many sparse columns and quick commits.
pub fn with_documents(schema: Schema) -> Schema {
    let schema = with_records(schema)
        .with_column("tags", ColumnType::List(Box::new(ColumnType::Text)))
        .with_column("meta", ColumnType::Json)
        .with_quick_commits();
    (0..SPARSE_COLUMNS)
        .fold(schema, |schema, at| schema.with_column(format!("s{at}"), ColumnType::Int8))
}

/// Indexes two of the columns and any list, if the store has them.
pub fn index_records(store: &Store) -> nearstore::Result<()> {
    match store.schema().payload_columns.len() {
        _ if !store.schema().has_text_ids => Ok(()),
        ..=3 => store.index_columns(&["n", "tag"]),
        _ => store.index_columns(&["n", "tag", "tags"]),
    }
}

/// The text id of the record with a number. The ids do not sort as the numbers do, and some are long.
pub fn text_id(number: u64) -> String {
    let padding = if number % 16 == 5 { 300 } else { 0 };
    format!("é{}/{}{number}", number * 7919 % 101, "-".repeat(padding))
}

pub(crate) fn random_row(rng: &mut Rng, schema: &Schema) -> Vec<u8> {
    let n = Value::from((rng.u8(..10) > 0).then(|| rng.i32(-50..50)));
    let tag = ["", "7", "007", "true", "a", "b", &"long".repeat(20)][rng.usize(..7)].into();
    let note = match rng.u8(..200) {
        0 => "x".repeat(rng.usize(3000..20_000)).into(),
        1..100 => "x".repeat(rng.usize(..40)).into(),
        _ => Value::Null,
    };
    let mut values = vec![n, tag, note];
    if schema.payload_columns.len() > values.len() {
        let tags = Vec::from_iter(
            (0..rng.usize(..4)).map(|_| ["red", "blue", "7", "é\""][rng.usize(..4)]),
        );
        values.push(if rng.u8(..8) == 0 { Value::Null } else { Value::list(tags) });
        values.push(Value::Json(format!(r#"{{"a":{{"b":{}}}}}"#, rng.u8(..5))));
        values.extend((0..SPARSE_COLUMNS).map(|_| Value::from((rng.u8(..20) == 0).then_some(1))));
    }
    columns::encode_values(&values)
}

/// A condition on both indexed columns.
pub fn some_rows(schema: &Schema) -> nearstore::Result<Filter> {
    Filter::parse("n < -40 or tag = 'a' and n > 0", schema)
}

/// What [`some_rows`] means.
pub fn is_among_some_rows(payload: &[u8]) -> bool {
    let cells = Vec::from_iter(columns::decode(payload));
    cells[0].parse().is_ok_and(|n: i32| n < -40 || cells[1] == "a" && n > 0)
}
