//! The values of an Arrow array, as the text of cells.

use std::borrow::Cow;

use arrow_array::cast::AsArray;
use arrow_array::types as t;
use arrow_array::{
    Array, ArrayRef, UInt64Array, downcast_integer_array, downcast_run_array,
    downcast_temporal_array, new_null_array,
};
use arrow_schema::{DataType, Field, TimeUnit as ArrowUnit};
use nearstore::columns::{ColumnType, Date, TimeUnit, Timestamp, cell_of_bytes};

use crate::types::{is_uuid, of_data_type, unit_of};

/// What is wrong with a value, or with its type.
type Result<T> = std::result::Result<T, String>;

/// One array.
#[derive(Debug)]
pub struct Cells {
    array: ArrayRef,
    is_uuid: bool,
    non_finite: NonFinite,
}

/// What stands for a float that is not finite, inside a list or a struct. JSON has no such numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum NonFinite {
    Null,
    /// `"NaN"`, `"inf"` or `"-inf"`, which a column that knows the type reads back.
    Quoted,
}

impl Cells {
    /// Takes the array of a field.
    pub fn new(field: &Field, array: &ArrayRef) -> Result<Self> {
        Ok(Self { array: decoded(array)?, is_uuid: is_uuid(field), non_finite: NonFinite::Null })
    }

    /// The same, for a column of lists or JSON. Floats that are not finite are then kept inside its values.
    #[must_use]
    pub fn for_nested_column(self) -> Self {
        Self { non_finite: NonFinite::Quoted, ..self }
    }

    /// The array, with its values in place of any dictionary's keys or runs.
    pub fn array(&self) -> &dyn Array {
        &self.array
    }

    /// The text of a row's cell, unless it is null. A list or a struct is written like JSON.
    pub fn text(&self, row: usize) -> Result<Option<Cow<'_, str>>> {
        match self.bytes(row) {
            Some(bytes) if self.is_uuid && bytes.len() == 16 => Ok(Some(uuid_text(bytes).into())),
            _ => text(&self.array, row, self.non_finite),
        }
    }

    /// A row's bytes, if it is an array of bytes and the row is not null.
    pub fn bytes(&self, row: usize) -> Option<&[u8]> {
        bytes(&self.array, row)
    }

    /// A row's list, if it is an array of lists and the row is not null.
    pub fn list(&self, row: usize) -> Option<ArrayRef> {
        list(&self.array, row)
    }
}

/// An array with its values in place of a dictionary's keys, or of runs.
fn decoded(array: &ArrayRef) -> Result<ArrayRef> {
    if let Some(dictionary) = array.as_any_dictionary_opt() {
        return values_at(dictionary.values(), dictionary.keys());
    }
    let runs = array.as_ref();
    downcast_run_array!(
        runs => {
            let places = (0..runs.len()).map(|row| runs.get_physical_index(row) as u64);
            values_at(runs.values(), &UInt64Array::from_iter_values(places))
        },
        _ => Ok(array.clone())
    )
}

fn values_at(values: &ArrayRef, places: &dyn Array) -> Result<ArrayRef> {
    let values = decoded(values)?;
    // A column of nothing but nulls may have an empty dictionary, in which no place can be looked up.
    if places.null_count() == places.len() {
        return Ok(new_null_array(values.data_type(), places.len()));
    }
    let checked = arrow_select::take::TakeOptions { check_bounds: true };
    arrow_select::take::take(&values, places, Some(checked)).map_err(|error| error.to_string())
}

fn bytes(array: &dyn Array, row: usize) -> Option<&[u8]> {
    // Arrow leaves a null slot undefined, so a view in one may point anywhere.
    if array.is_null(row) {
        return None;
    }
    Some(match array.data_type() {
        DataType::Binary => array.as_binary::<i32>().value(row),
        DataType::LargeBinary => array.as_binary::<i64>().value(row),
        DataType::BinaryView => array.as_binary_view().value(row),
        DataType::FixedSizeBinary(_) => array.as_fixed_size_binary().value(row),
        _ => return None,
    })
}

fn list(array: &dyn Array, row: usize) -> Option<ArrayRef> {
    if array.is_null(row) {
        return None;
    }
    Some(match array.data_type() {
        DataType::List(_) => array.as_list::<i32>().value(row),
        DataType::LargeList(_) => array.as_list::<i64>().value(row),
        DataType::ListView(_) => array.as_list_view::<i32>().value(row),
        DataType::LargeListView(_) => array.as_list_view::<i64>().value(row),
        DataType::FixedSizeList(..) => array.as_fixed_size_list().value(row),
        _ => return None,
    })
}

fn uuid_text(bytes: &[u8]) -> String {
    let digits = |part: &[u8]| String::from_iter(part.iter().map(|byte| format!("{byte:02x}")));
    [0..4, 4..6, 6..8, 8..10, 10..16].map(|part| digits(&bytes[part])).join("-")
}

fn text(array: &dyn Array, row: usize, non_finite: NonFinite) -> Result<Option<Cow<'_, str>>> {
    if array.is_null(row) || *array.data_type() == DataType::Null {
        return Ok(None);
    }
    if let Some(bytes) = bytes(array, row) {
        return Ok(Some(cell_of_bytes(bytes)));
    }
    let owned = match array.data_type() {
        DataType::Utf8 => return Ok(Some(array.as_string::<i32>().value(row).into())),
        DataType::LargeUtf8 => return Ok(Some(array.as_string::<i64>().value(row).into())),
        DataType::Utf8View => return Ok(Some(array.as_string_view().value(row).into())),
        DataType::Boolean => array.as_boolean().value(row).to_string(),
        DataType::Float16 => {
            f32::from(array.as_primitive::<t::Float16Type>().value(row)).to_string()
        }
        DataType::Float32 => array.as_primitive::<t::Float32Type>().value(row).to_string(),
        DataType::Float64 => array.as_primitive::<t::Float64Type>().value(row).to_string(),
        DataType::Decimal32(..) => array.as_primitive::<t::Decimal32Type>().value_as_string(row),
        DataType::Decimal64(..) => array.as_primitive::<t::Decimal64Type>().value_as_string(row),
        DataType::Decimal128(..) => array.as_primitive::<t::Decimal128Type>().value_as_string(row),
        DataType::Decimal256(..) => array.as_primitive::<t::Decimal256Type>().value_as_string(row),
        DataType::Duration(unit) => duration_text(array, row, *unit),
        other if other.is_nested() => nested_text(array, row, non_finite)?,
        other if other.is_integer() => {
            downcast_integer_array!(array => array.value(row).to_string(), _ => return Err(unknown(other)))
        }
        _ => time_text(array, row)?,
    };
    Ok(Some(owned.into()))
}

fn unknown(data_type: &DataType) -> String {
    format!("values of type {data_type} cannot be read")
}

fn duration_text(array: &dyn Array, row: usize, unit: ArrowUnit) -> String {
    match unit {
        ArrowUnit::Second => {
            format!("{} s", array.as_primitive::<t::DurationSecondType>().value(row))
        }
        ArrowUnit::Millisecond => {
            format!("{} ms", array.as_primitive::<t::DurationMillisecondType>().value(row))
        }
        ArrowUnit::Microsecond => {
            format!("{} us", array.as_primitive::<t::DurationMicrosecondType>().value(row))
        }
        ArrowUnit::Nanosecond => {
            format!("{} ns", array.as_primitive::<t::DurationNanosecondType>().value(row))
        }
    }
}

fn time_text(array: &dyn Array, row: usize) -> Result<String> {
    #[allow(clippy::useless_conversion, reason = "some of these types count in 32 bits")]
    let count = downcast_temporal_array!(array => i64::from(array.value(row)), other => return Err(unknown(other)));
    let text = match array.data_type() {
        DataType::Date32 => Date::new(count as i32).map(|date| date.to_string()),
        DataType::Date64 => Timestamp::new(count, TimeUnit::Millisecond)
            .and_then(Timestamp::as_date)
            .map(|date| date.to_string()),
        DataType::Timestamp(unit, zone) => Timestamp::new(count, unit_of(*unit))
            .map(|time| if zone.is_some() { time.in_utc() } else { time }.to_string()),
        DataType::Time32(unit) | DataType::Time64(unit) => Timestamp::new(count, unit_of(*unit))
            .and_then(|time| Some(time.to_string().strip_prefix("1970-01-01 ")?.to_owned())),
        other => return Err(unknown(other)),
    };
    text.ok_or_else(|| format!("{count} is out of range for {}", array.data_type()))
}

/// A value inside a list or a struct.
fn item_text(array: &ArrayRef, row: usize, non_finite: NonFinite) -> Result<String> {
    let array = decoded(&array.slice(row, 1))?;
    let is_bare = array.data_type().is_nested()
        || of_data_type(array.data_type()).is_some_and(|own| {
            // Conditions on a path go by JSON's own types. As released, mere text has a decimal in quotes.
            let is_number =
                own.is_number() || (own == ColumnType::Decimal && non_finite == NonFinite::Quoted);
            is_number || own == ColumnType::Boolean
        });
    Ok(match text(&array, 0, non_finite)? {
        None => "null".to_owned(),
        Some(text) if is_bare && matches!(&*text, "NaN" | "inf" | "-inf") => match non_finite {
            NonFinite::Null => "null".to_owned(),
            NonFinite::Quoted => format!("\"{text}\""),
        },
        Some(text) if is_bare => text.into_owned(),
        Some(text) => serde_json::Value::from(text).to_string(),
    })
}

fn nested_text(array: &dyn Array, row: usize, non_finite: NonFinite) -> Result<String> {
    let item_text = |array: &ArrayRef, row| item_text(array, row, non_finite);
    let joined = |items: &mut dyn Iterator<Item = Result<String>>| {
        Ok::<_, String>(items.collect::<Result<Vec<_>>>()?.join(", "))
    };
    if let Some(list) = list(array, row) {
        return Ok(format!("[{}]", joined(&mut (0..list.len()).map(|at| item_text(&list, at)))?));
    }
    let inside = match array.data_type() {
        DataType::Struct(fields) => {
            let mut members =
                fields.iter().zip(array.as_struct().columns()).map(|(field, values)| {
                    let name = serde_json::Value::from(field.name().as_str());
                    Ok(format!("{name}: {}", item_text(values, row)?))
                });
            joined(&mut members)?
        }
        DataType::Map(..) => {
            let entries = array.as_map().value(row);
            let entry = |at| {
                let mut name = item_text(entries.column(0), at)?;
                // A name in JSON is a string, whatever the type of the map's keys.
                if !name.starts_with('"') {
                    name = serde_json::Value::from(name).to_string();
                }
                Ok(format!("{name}: {}", item_text(entries.column(1), at)?))
            };
            joined(&mut (0..entries.len()).map(entry))?
        }
        other => return Err(unknown(other)),
    };
    Ok(format!("{{{inside}}}"))
}
