//! Making arrays of some consecutive rows of a record batch.
//!
//! The layouts are those of Arrow's columnar format. `arrow-data` validates each array that is made.

use std::collections::HashMap;
use std::ops::Range;

use arrow_buffer::{ArrowNativeType, Buffer, MutableBuffer};
use arrow_data::{ArrayData, ArrayDataBuilder, ByteView, MAX_INLINE_VIEW_LEN};
use arrow_schema::{DataType, FieldRef};

use crate::error::Result;
use crate::readers::columnar::ipc::body::Body;
use crate::readers::columnar::ipc::messages::damaged;

#[derive(Default)]
pub(super) struct Dictionaries {
    /// The id of each column's dictionary, with the columns inside another right after it.
    pub(super) ids: Vec<i64>,
    pub(super) values: HashMap<i64, ArrayData>,
    /// The bytes of the longest value in any, which each key may turn into.
    pub(super) longest_value: u64,
}

impl Dictionaries {
    /// Takes account of new values. Views and numbers are of one small size.
    pub(super) fn measure(&mut self, values: &ArrayData) {
        let longest = match values.data_type() {
            DataType::Utf8 | DataType::Binary => longest_span::<i32>(values),
            DataType::LargeUtf8 | DataType::LargeBinary => longest_span::<i64>(values),
            _ => 0,
        };
        self.longest_value = self.longest_value.max(longest as u64);
    }
}

fn longest_span<T: ArrowNativeType>(values: &ArrayData) -> usize {
    let spans =
        values.buffer::<T>(0).windows(2).map(|ends| ends[1].as_usize() - ends[0].as_usize());
    spans.max().unwrap_or(0)
}

/// The fields of the arrays inside one of this type.
pub(super) fn children(data_type: &DataType) -> &[FieldRef] {
    match data_type {
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::FixedSizeList(item, _)
        | DataType::Map(item, _) => std::slice::from_ref(item),
        DataType::Struct(fields) => fields,
        _ => &[],
    }
}

/// A pass over a batch's arrays, in the order of its schema.
pub(super) struct Window<'a> {
    body: &'a mut Body,
    dictionaries: &'a Dictionaries,
    /// How many of each have been passed.
    nodes_passed: usize,
    buffers_passed: usize,
    views_passed: usize,
    dictionaries_passed: usize,
    /// The bytes that the arrays may take in all, and those that they have taken.
    limit: usize,
    taken: u64,
    /// Whether the pass has failed by reaching the limit.
    pub(super) is_full: bool,
}

impl<'a> Window<'a> {
    pub(super) fn new(body: &'a mut Body, dictionaries: &'a Dictionaries, limit: usize) -> Self {
        Self {
            body,
            dictionaries,
            nodes_passed: 0,
            buffers_passed: 0,
            views_passed: 0,
            dictionaries_passed: 0,
            limit,
            taken: 0,
            is_full: false,
        }
    }

    /// These rows of the next array.
    pub(super) fn array(&mut self, data_type: &DataType, rows: Range<u64>) -> Result<ArrayData> {
        let node = self.body.nodes.get(self.nodes_passed).copied();
        let Some(node) = node.filter(|node| rows.start <= rows.end && rows.end <= node.length)
        else {
            return Err(damaged("an array is missing, or lacks rows"));
        };
        self.nodes_passed += 1;
        let count = rows.end - rows.start;
        if *data_type == DataType::Null {
            // These take no bytes here, but will as text.
            self.take(count)?;
            return Ok(ArrayData::new_null(data_type, count as usize));
        }
        let mut array = ArrayData::builder(data_type.clone()).len(count as usize);
        if node.has_nulls {
            array = array.null_bit_buffer(Some(self.bits(&rows)?));
        } else {
            self.buffers_passed += 1;
        }
        self.with_values(array, data_type, rows)?.build().map_err(damaged)
    }

    fn with_values(
        &mut self,
        mut array: ArrayDataBuilder,
        data_type: &DataType,
        rows: Range<u64>,
    ) -> Result<ArrayDataBuilder> {
        // The range of the values' bytes, or of the rows of the arrays inside this one.
        let inner = match data_type {
            DataType::Utf8 | DataType::Binary | DataType::List(_) | DataType::Map(..) => {
                let (offsets, inner) = self.offsets::<i32>(&rows)?;
                array = array.add_buffer(offsets);
                inner
            }
            DataType::LargeUtf8 | DataType::LargeBinary | DataType::LargeList(_) => {
                let (offsets, inner) = self.offsets::<i64>(&rows)?;
                array = array.add_buffer(offsets);
                inner
            }
            DataType::FixedSizeList(_, size) | DataType::FixedSizeBinary(size) => {
                scaled(&rows, usize::try_from(*size).map_err(damaged)?)
            }
            _ => rows,
        };
        Ok(match data_type {
            DataType::Boolean => array.add_buffer(self.bits(&inner)?),
            DataType::Utf8
            | DataType::LargeUtf8
            | DataType::Binary
            | DataType::LargeBinary
            | DataType::FixedSizeBinary(_) => array.add_buffer(self.bytes(inner)?.into()),
            DataType::Utf8View | DataType::BinaryView => array.buffers(self.views(&inner)?),
            DataType::Dictionary(keys, values) => {
                self.take(
                    (inner.end - inner.start).saturating_mul(self.dictionaries.longest_value),
                )?;
                array
                    .add_buffer(self.primitives(keys, &inner)?)
                    .add_child_data(self.dictionary(values))
            }
            DataType::List(_)
            | DataType::LargeList(_)
            | DataType::FixedSizeList(..)
            | DataType::Map(..)
            | DataType::Struct(_) => {
                // A struct without fields takes no bytes either.
                self.take(inner.end.saturating_sub(inner.start))?;
                for child in children(data_type) {
                    array = array.add_child_data(self.array(child.data_type(), inner.clone())?);
                }
                array
            }
            _ => array.add_buffer(self.primitives(data_type, &inner)?),
        })
    }

    /// Counts bytes against the limit, before they are allocated.
    fn take(&mut self, bytes: u64) -> Result<()> {
        self.taken = self.taken.saturating_add(bytes);
        if self.taken > self.limit as u64 {
            self.is_full = true;
            return Err(damaged(format!(
                "a row is longer than the limit of {} MiB",
                self.limit >> 20
            )));
        }
        Ok(())
    }

    /// These bytes of the next buffer.
    fn bytes(&mut self, range: Range<u64>) -> Result<MutableBuffer> {
        let length = range.end - range.start;
        let place = self.body.locate(self.buffers_passed, range.start, length)?;
        self.take(length)?;
        let mut bytes = MutableBuffer::from_len_zeroed(length as usize);
        self.body.copy(place, &mut bytes)?;
        self.buffers_passed += 1;
        Ok(bytes)
    }

    fn bits(&mut self, rows: &Range<u64>) -> Result<Buffer> {
        let bytes = Buffer::from(self.bytes(rows.start / 8..rows.end.div_ceil(8))?);
        Ok(bytes.bit_slice((rows.start % 8) as usize, (rows.end - rows.start) as usize))
    }

    fn primitives(&mut self, data_type: &DataType, rows: &Range<u64>) -> Result<Buffer> {
        let Some(width) = data_type.primitive_width() else {
            return Err(damaged(format!(
                "values of type {data_type} cannot be read; cast them, or drop their column"
            )));
        };
        Ok(self.bytes(scaled(rows, width))?.into())
    }

    /// The rows' offsets, made to start at 0, and the range that they spanned.
    fn offsets<T: ArrowNativeType>(&mut self, rows: &Range<u64>) -> Result<(Buffer, Range<u64>)> {
        // An array with no rows may have no offsets at all.
        if rows.is_empty() {
            self.buffers_passed += 1;
            return Ok((Buffer::from_vec(vec![T::default()]), 0..0));
        }
        let mut bytes = self.bytes(scaled(&(rows.start..rows.end + 1), size_of::<T>()))?;
        let offsets = bytes.typed_data_mut::<T>();
        let disorder = || damaged("an array's offsets are out of order");
        let first = offsets[0].to_usize().ok_or_else(disorder)?;
        let mut last = first;
        for offset in offsets {
            last = offset.to_usize().filter(|&next| next >= last).ok_or_else(disorder)?;
            *offset = T::usize_as(last - first);
        }
        Ok((bytes.into(), first as u64..last as u64))
    }

    /// The rows' views, and one buffer in which their long values are gathered.
    fn views(&mut self, rows: &Range<u64>) -> Result<Vec<Buffer>> {
        let validity = self.buffers_passed - 1;
        let has_nulls = self.body.nodes[self.nodes_passed - 1].has_nulls;
        let mut views = self.bytes(scaled(rows, size_of::<u128>()))?;
        let buffers = self.body.view_buffers.get(self.views_passed).copied().unwrap_or(0);
        self.views_passed += 1;
        let mut gathered = Vec::new();
        for (row, slot) in rows.clone().zip(views.typed_data_mut::<u128>()) {
            let mut flags = [u8::MAX];
            if has_nulls {
                self.body.copy(self.body.locate(validity, row / 8, 1)?, &mut flags)?;
            }
            // The view of a null may hold anything.
            if flags[0] >> (row % 8) & 1 == 0 {
                *slot = 0;
            }
            let view = ByteView::from(*slot);
            if view.length <= MAX_INLINE_VIEW_LEN {
                continue;
            }
            if u64::from(view.buffer_index) >= buffers {
                return Err(damaged("a value lies outside its array's buffers"));
            }
            let nth = self.buffers_passed + view.buffer_index as usize;
            let place = self.body.locate(nth, view.offset.into(), view.length.into())?;
            self.take(view.length.into())?;
            let start = gathered.len();
            gathered.resize(start + view.length as usize, 0);
            self.body.copy(place, &mut gathered[start..])?;
            *slot = view.with_buffer_index(0).with_offset(start as u32).as_u128();
        }
        self.buffers_passed += buffers.min(self.body.buffers.len() as u64) as usize;
        Ok(vec![views.into(), Buffer::from_vec(gathered)])
    }

    /// The next dictionary. One that has not come is empty, which will do if every key is null.
    fn dictionary(&mut self, value_type: &DataType) -> ArrayData {
        let id = self.dictionaries.ids.get(self.dictionaries_passed);
        self.dictionaries_passed += 1;
        match id.and_then(|id| self.dictionaries.values.get(id)) {
            Some(values) => values.clone(),
            None => ArrayData::new_empty(value_type),
        }
    }
}

/// A range that saturates is outside every buffer.
fn scaled(range: &Range<u64>, factor: usize) -> Range<u64> {
    range.start.saturating_mul(factor as u64)..range.end.saturating_mul(factor as u64)
}
