//! Cells as an Arrow array of their column's type.

use std::sync::Arc;

use arrow_array::builder::{LargeBinaryBuilder, LargeStringBuilder};
use arrow_array::cast::AsArray;
use arrow_array::types::{self as t, ByteArrayType};
use arrow_array::{
    Array, ArrayRef, ArrowPrimitiveType, BooleanArray, GenericByteArray, NullArray, PrimitiveArray,
};
use arrow_buffer::OffsetBuffer;
use arrow_schema::DataType;
use nearstore::columns::{ColumnType, TimeUnit, Value};

use crate::nested::array_of_json;

/// A column that is being read. Its cells must be ones that its type admits.
pub struct ColumnBuilder {
    column_type: ColumnType,
    cells: Gathered,
}

enum Gathered {
    Text(LargeStringBuilder),
    Bytes(LargeBinaryBuilder),
    /// The bits of a float, or any other value as an integer.
    Bits(Vec<Option<u64>>),
}

impl ColumnBuilder {
    /// No cells yet.
    pub fn new(column_type: &ColumnType) -> Self {
        let cells = match column_type {
            text if text.is_text() || text.is_nested() => Gathered::Text(LargeStringBuilder::new()),
            ColumnType::Bytes => Gathered::Bytes(LargeBinaryBuilder::new()),
            _ => Gathered::Bits(Vec::new()),
        };
        Self { column_type: column_type.clone(), cells }
    }

    /// Adds a cell, or a null.
    #[inline]
    pub fn push(&mut self, cell: Option<&str>) {
        match &mut self.cells {
            Gathered::Text(texts) if self.column_type.is_nested() => {
                texts.append_option(
                    cell.map(str::trim).filter(|json| !matches!(*json, "" | "null")),
                );
            }
            Gathered::Text(texts) => texts.append_option(cell),
            Gathered::Bytes(all) => match self.column_type.read(cell) {
                Some(Value::Bytes(bytes)) => all.append_value(bytes),
                _ => all.append_null(),
            },
            // By way of an `f64` it would be rounded twice.
            Gathered::Bits(all) if self.column_type == ColumnType::Float32 => {
                all.push(
                    cell.and_then(|text| text.trim().parse::<f32>().ok())
                        .map(|own| own.to_bits().into()),
                );
            }
            Gathered::Bits(all) => {
                all.push(match (self.column_type.read(cell), &self.column_type) {
                    (Some(Value::Boolean(value)), _) => Some(value.into()),
                    (Some(Value::Integer(value)), _) => Some(value as u64),
                    (Some(Value::Float(value)), _) => Some(value.to_bits()),
                    (Some(Value::Date(date)), _) => Some(date.days() as u64),
                    (Some(Value::Timestamp(time)), ColumnType::Timestamp { unit, .. }) => {
                        time.count(*unit).map(|count| count as u64)
                    }
                    _ => None,
                })
            }
        }
    }

    /// An array whose type depends only on the column's, so that batches agree. JSON stays text.
    pub fn finish_typed(self) -> ArrayRef {
        let column_type = self.column_type.clone();
        let array = self.finish();
        if !column_type.is_nested() || column_type.is_json() {
            return array;
        }
        array_of_json(&column_type, &Vec::from_iter(array.as_string::<i64>())).unwrap_or(array)
    }

    /// Text and bytes have 64-bit offsets, until they are [narrowed](with_narrow_offsets). Lists and JSON are still text.
    pub(crate) fn finish(self) -> ArrayRef {
        let bits = match self.cells {
            Gathered::Text(mut texts) => return Arc::new(texts.finish()),
            Gathered::Bytes(mut bytes) => return Arc::new(bytes.finish()),
            Gathered::Bits(bits) => bits,
        };
        match self.column_type {
            ColumnType::Boolean => {
                Arc::new(BooleanArray::from_iter(bits.iter().map(|own| own.map(|own| own == 1))))
            }
            ColumnType::Int8 => Arc::new(array::<t::Int8Type>(&bits, |own| own as i8)),
            ColumnType::Int16 => Arc::new(array::<t::Int16Type>(&bits, |own| own as i16)),
            ColumnType::Int32 => Arc::new(array::<t::Int32Type>(&bits, |own| own as i32)),
            ColumnType::Int64 => Arc::new(array::<t::Int64Type>(&bits, |own| own as i64)),
            ColumnType::UInt8 => Arc::new(array::<t::UInt8Type>(&bits, |own| own as u8)),
            ColumnType::UInt16 => Arc::new(array::<t::UInt16Type>(&bits, |own| own as u16)),
            ColumnType::UInt32 => Arc::new(array::<t::UInt32Type>(&bits, |own| own as u32)),
            ColumnType::UInt64 => Arc::new(array::<t::UInt64Type>(&bits, |own| own)),
            ColumnType::Float32 => {
                Arc::new(array::<t::Float32Type>(&bits, |own| f32::from_bits(own as u32)))
            }
            ColumnType::Float64 => Arc::new(array::<t::Float64Type>(&bits, f64::from_bits)),
            ColumnType::Date => Arc::new(array::<t::Date32Type>(&bits, |own| own as i32)),
            ColumnType::Timestamp { unit, zone } => match unit {
                TimeUnit::Second => timestamps::<t::TimestampSecondType>(&bits, zone),
                TimeUnit::Millisecond => timestamps::<t::TimestampMillisecondType>(&bits, zone),
                TimeUnit::Microsecond => timestamps::<t::TimestampMicrosecondType>(&bits, zone),
                TimeUnit::Nanosecond => timestamps::<t::TimestampNanosecondType>(&bits, zone),
            },
            _ => Arc::new(NullArray::new(bits.len())),
        }
    }
}

fn array<T: ArrowPrimitiveType>(
    bits: &[Option<u64>],
    value: fn(u64) -> T::Native,
) -> PrimitiveArray<T> {
    bits.iter().map(|own| own.map(value)).collect()
}

fn timestamps<T: t::ArrowTimestampType>(bits: &[Option<u64>], zone: Option<String>) -> ArrayRef {
    Arc::new(array::<T>(bits, |own| own as i64).with_timezone_opt(zone))
}

/// Text and bytes in their usual types, unless they pass 2 GiB.
pub(crate) fn with_narrow_offsets(array: ArrayRef) -> ArrayRef {
    let narrowed = match array.data_type() {
        DataType::LargeUtf8 => narrow::<_, t::Utf8Type>(array.as_string::<i64>()),
        DataType::LargeBinary => narrow::<_, t::BinaryType>(array.as_binary::<i64>()),
        _ => None,
    };
    narrowed.unwrap_or(array)
}

fn narrow<Wide, Narrow>(array: &GenericByteArray<Wide>) -> Option<ArrayRef>
where
    Wide: ByteArrayType<Offset = i64>,
    Narrow: ByteArrayType<Offset = i32>,
{
    i32::try_from(array.values().len()).ok()?;
    let offsets = OffsetBuffer::new(array.offsets().iter().map(|&offset| offset as i32).collect());
    let narrowed = GenericByteArray::<Narrow>::try_new(
        offsets,
        array.values().clone(),
        array.nulls().cloned(),
    );
    Some(Arc::new(narrowed.ok()?))
}
