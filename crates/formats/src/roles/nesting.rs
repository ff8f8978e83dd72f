//! Which columns have lists or objects, and of what type.

use nearstore::columns::{ColumnType, elements};

use crate::row::Cell;
use crate::table::Table;

/// The types of element that a list is tried for, in turn.
const ELEMENTS: [ColumnType; 4] =
    [ColumnType::Text, ColumnType::Int64, ColumnType::Float64, ColumnType::Boolean];

/// The type of a table's column if it has lists or objects, as the file or else some of its cells say.
pub(crate) fn nested_type<'a>(
    table: &Table,
    at: usize,
    cells: impl Iterator<Item = Cell<'a>>,
) -> Option<ColumnType> {
    if let Some(declared) = table.nested_types.get(at) {
        return declared.clone();
    }
    let texts = Vec::from_iter(
        cells.filter(|cell| !cell.is_blank()).map(|cell| cell.nested_text(table.is_json)),
    );
    let is_nested = |text: &str| {
        text.trim_start().starts_with(['[', '{']) && ColumnType::Json.read(Some(text)).is_some()
    };
    let nested = texts.iter().filter(|text| is_nested(text)).count();
    // In a table of text, a column with any other cell is text.
    if nested == 0 || (nested < texts.len() && !table.is_json) {
        return None;
    }
    let Some(lists) = texts.iter().map(|text| elements(text)).collect::<Option<Vec<_>>>() else {
        return Some(ColumnType::Json);
    };
    let holds_all =
        |own: &ColumnType| lists.iter().flatten().all(|json| own.read_json(json).is_some());
    let element = ELEMENTS.into_iter().find(holds_all);
    Some(element.map_or(ColumnType::Json, |element| ColumnType::List(Box::new(element))))
}
