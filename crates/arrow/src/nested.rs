//! Cells of lists and of JSON, as Arrow's lists and structs.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::{ArrayRef, ListArray, StructArray};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::Field;
use nearstore::columns::{ColumnType, cell_of_json, elements};
use serde_json::value::RawValue;

use crate::column::{ColumnBuilder, with_narrow_offsets};

/// An array of a type, from the JSON of each value. `None` if the type is JSON itself, or a value is not of it.
pub(crate) fn array_of_json(column_type: &ColumnType, values: &[Option<&str>]) -> Option<ArrayRef> {
    let values = Vec::from_iter(values.iter().map(|json| json.filter(|&json| json != "null")));
    match column_type {
        ColumnType::Json => None,
        ColumnType::List(element) => lists(element, &values),
        ColumnType::Struct(fields) => structs(fields, &values),
        plain => {
            let mut builder = ColumnBuilder::new(plain);
            for json in values {
                if let Some(json) = json {
                    plain.read_json(json)?;
                }
                builder.push(json.and_then(cell_of_json).as_deref());
            }
            Some(with_narrow_offsets(builder.finish()))
        }
    }
}

fn nulls(values: &[Option<&str>]) -> Option<NullBuffer> {
    Some(values.iter().map(Option::is_some).collect())
}

fn lists(element: &ColumnType, values: &[Option<&str>]) -> Option<ArrayRef> {
    let mut all = Vec::new();
    let mut lengths = Vec::new();
    for value in values {
        let own = value.map_or(Some(Vec::new()), elements)?;
        lengths.push(own.len());
        all.extend(own.into_iter().map(Some));
    }
    i32::try_from(all.len()).ok()?;
    let all = array_of_json(element, &all)?;
    let item = Arc::new(Field::new_list_field(all.data_type().clone(), true));
    let lists = ListArray::try_new(item, OffsetBuffer::from_lengths(lengths), all, nulls(values));
    Some(Arc::new(lists.ok()?))
}

fn structs(fields: &[(String, ColumnType)], values: &[Option<&str>]) -> Option<ArrayRef> {
    let mut columns = vec![Vec::new(); fields.len()];
    for value in values {
        let mut members: HashMap<String, &RawValue> =
            serde_json::from_str(value.unwrap_or("{}")).ok()?;
        for ((name, _), column) in fields.iter().zip(&mut columns) {
            column.push(members.remove(name).map(RawValue::get));
        }
        if !members.is_empty() {
            return None;
        }
    }
    let mut typed = Vec::new();
    let mut arrays = Vec::new();
    for ((name, column_type), column) in fields.iter().zip(columns) {
        let array = array_of_json(column_type, &column)?;
        typed.push(Field::new(name, array.data_type().clone(), true));
        arrays.push(array);
    }
    let structs =
        StructArray::try_new_with_length(typed.into(), arrays, nulls(values), values.len());
    Some(Arc::new(structs.ok()?))
}
