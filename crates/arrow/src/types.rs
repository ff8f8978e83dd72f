//! Arrow's types, and those of columns.

use arrow_schema::{DataType, Field, TimeUnit as ArrowUnit};
use nearstore::columns::{ColumnType, MAX_NESTING, TimeUnit};

pub(crate) fn unit_of(unit: ArrowUnit) -> TimeUnit {
    match unit {
        ArrowUnit::Second => TimeUnit::Second,
        ArrowUnit::Millisecond => TimeUnit::Millisecond,
        ArrowUnit::Microsecond => TimeUnit::Microsecond,
        ArrowUnit::Nanosecond => TimeUnit::Nanosecond,
    }
}

/// Arrow's name for text that is JSON.
pub const JSON_EXTENSION: &str = "arrow.json";
/// The name of Arrow's extension for UUIDs.
pub const UUID_EXTENSION: &str = "arrow.uuid";

pub(crate) fn is_uuid(field: &Field) -> bool {
    field.extension_type_name() == Some(UUID_EXTENSION)
}

/// The type that keeps a field's values. Times of day and UUIDs are kept as text. `None` for
/// what has no such type, such as durations, and for [lists and structs](nested_type).
pub fn column_type(field: &Field) -> Option<ColumnType> {
    // Its numbers are codes, which mean nothing without pandas.
    let is_period = field.extension_type_name() == Some("pandas.period");
    if is_uuid(field) {
        Some(ColumnType::Text)
    } else {
        of_data_type(field.data_type()).filter(|_| !is_period)
    }
}

/// The type that keeps a field's lists, structs or maps. `None` for other values, and for those that no column can hold.
pub fn nested_type(field: &Field) -> Option<ColumnType> {
    // These are stored as structs or lists, whose fields mean nothing without their library.
    if field.extension_type_name().is_some_and(|name| name.starts_with("pandas.")) {
        return None;
    }
    if field.extension_type_name() == Some(JSON_EXTENSION) {
        return Some(ColumnType::Json);
    }
    nested_in(field.data_type(), 0)
}

fn nested_in(data_type: &DataType, depth: usize) -> Option<ColumnType> {
    use DataType::{FixedSizeList, LargeList, LargeListView, List, ListView};
    if depth == MAX_NESTING {
        return Some(ColumnType::Json);
    }
    let inner = |field: &Field| {
        of_data_type(field.data_type()).or_else(|| nested_in(field.data_type(), depth + 1))
    };
    Some(match data_type {
        List(item)
        | LargeList(item)
        | ListView(item)
        | LargeListView(item)
        | FixedSizeList(item, _) => {
            // Lists that are all empty have no type of element, and are most often tags.
            let element =
                inner(item).map(|own| if own == ColumnType::Null { ColumnType::Text } else { own });
            ColumnType::List(Box::new(element?))
        }
        DataType::Struct(fields) => {
            let typed = fields.iter().map(|field| Some((field.name().clone(), inner(field)?)));
            ColumnType::Struct(typed.collect::<Option<_>>()?)
        }
        DataType::Map(..) => ColumnType::Json,
        DataType::Dictionary(_, values) => return nested_in(values, depth),
        _ => return None,
    })
}

pub(crate) fn of_data_type(data_type: &DataType) -> Option<ColumnType> {
    Some(match data_type {
        DataType::Null => ColumnType::Null,
        DataType::Boolean => ColumnType::Boolean,
        DataType::Int8 => ColumnType::Int8,
        DataType::Int16 => ColumnType::Int16,
        DataType::Int32 => ColumnType::Int32,
        DataType::Int64 => ColumnType::Int64,
        DataType::UInt8 => ColumnType::UInt8,
        DataType::UInt16 => ColumnType::UInt16,
        DataType::UInt32 => ColumnType::UInt32,
        DataType::UInt64 => ColumnType::UInt64,
        DataType::Float16 | DataType::Float32 => ColumnType::Float32,
        DataType::Float64 => ColumnType::Float64,
        DataType::Utf8
        | DataType::LargeUtf8
        | DataType::Utf8View
        | DataType::Time32(_)
        | DataType::Time64(_) => ColumnType::Text,
        DataType::Decimal32(..)
        | DataType::Decimal64(..)
        | DataType::Decimal128(..)
        | DataType::Decimal256(..) => ColumnType::Decimal,
        DataType::Binary
        | DataType::LargeBinary
        | DataType::BinaryView
        | DataType::FixedSizeBinary(_) => ColumnType::Bytes,
        DataType::Date32 | DataType::Date64 => ColumnType::Date,
        DataType::Timestamp(unit, zone) => {
            ColumnType::Timestamp { unit: unit_of(*unit), zone: zone.as_deref().map(str::to_owned) }
        }
        DataType::Dictionary(_, values) => return of_data_type(values),
        _ => return None,
    })
}

/// Whether a column is an index without a name, which pandas has added.
pub fn is_pandas_row_label(name: &str) -> bool {
    let level = name.strip_prefix("__index_level_").and_then(|rest| rest.strip_suffix("__"));
    level.is_some_and(|level| level.parse::<u32>().is_ok()) || name == "__null_dask_index__"
}
