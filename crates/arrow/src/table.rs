//! Records' columns, fetched in bulk.
//!
//! Results name the same records again and again, in no order. So each record is read once, in the order
//! of ids, and its values are then copied to all its places.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::builder::LargeBinaryBuilder;
use arrow_array::cast::AsArray;
use arrow_array::{
    ArrayRef, FixedSizeListArray, Float32Array, Float64Array, Int64Array, LargeStringArray,
    RecordBatch, UInt8Array, UInt64Array,
};
use arrow_schema::extension::{EXTENSION_TYPE_METADATA_KEY, EXTENSION_TYPE_NAME_KEY};
use arrow_schema::{ArrowError, Field};
use nearstore::columns::{self, ColumnType, Row};
use nearstore::{Error, KeyBuf, KeyType, Result, Scalar, Schema, Snapshot};

use crate::column::{ColumnBuilder, with_narrow_offsets};
use crate::nested::array_of_json;
use crate::types::JSON_EXTENSION;

/// A column of a table of results.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    /// The text id.
    TextId,
    /// The payload column at a place.
    Cell(usize),
    /// A payload of plain bytes.
    Payload,
    /// The string, the list of a key's numbers, or a shape's well-known binary.
    Key,
}

impl Wanted {
    /// The columns with some names, or else all of the payload's. `key` and `payload` name those parts of a
    /// record, unless columns have the names. Those that are `leading` are there anyway.
    pub fn named(
        snapshot: &Snapshot,
        names: Option<&[String]>,
        leading: &[&str],
    ) -> Result<Vec<(String, Self)>> {
        let payload_columns = &snapshot.schema().payload_columns;
        let mut all = Vec::from_iter(payload_columns.iter().cloned().zip((0..).map(Self::Cell)));
        let is_plain = payload_columns.is_empty();
        let Some(names) = names else {
            all.extend(
                (is_plain && snapshot.has_payloads())
                    .then(|| ("payload".to_owned(), Self::Payload)),
            );
            return Ok(all);
        };
        all.push(("key".to_owned(), Self::Key));
        all.extend(is_plain.then(|| ("payload".to_owned(), Self::Payload)));
        let known = Vec::from_iter(all.iter().map(|(name, _)| name.as_str()));
        let further = names
            .iter()
            .filter(|name| known.contains(&name.as_str()) || !leading.contains(&name.as_str()));
        further
            .map(|name| {
                Ok(all[columns::find(name, &known).map_err(Error::InvalidArgument)?].clone())
            })
            .collect()
    }
}

enum Builder {
    TextId(ColumnBuilder),
    Cell(usize, ColumnBuilder),
    Payload(LargeBinaryBuilder),
    /// The ids, whose keys are read at the end.
    Key(Vec<u64>),
}

/// Some columns of the records that have been read.
pub struct Fetched<'a> {
    snapshot: &'a Snapshot,
    builders: Vec<Builder>,
}

impl<'a> Fetched<'a> {
    /// No records yet.
    pub fn new(snapshot: &'a Snapshot, wanted: &[Wanted]) -> Self {
        let builder = |&wanted: &Wanted| match wanted {
            Wanted::TextId => Builder::TextId(ColumnBuilder::new(&ColumnType::Text)),
            Wanted::Cell(place) => {
                Builder::Cell(place, ColumnBuilder::new(snapshot.schema().column_type(place)))
            }
            Wanted::Payload => Builder::Payload(LargeBinaryBuilder::new()),
            Wanted::Key => Builder::Key(Vec::new()),
        };
        Self { snapshot, builders: wanted.iter().map(builder).collect() }
    }

    /// Adds a record.
    pub fn push(&mut self, row: Row<'_>) {
        for builder in &mut self.builders {
            match builder {
                Builder::TextId(column) => column.push(row.text_id),
                Builder::Cell(place, column) => {
                    let missing = || self.snapshot.schema().column_type(*place).missing_cell();
                    column.push(columns::cell_at(row.payload, *place).unwrap_or_else(missing));
                }
                Builder::Payload(payloads) => payloads.append_value(row.payload),
                Builder::Key(ids) => ids.push(row.id),
            }
        }
    }

    /// An array for each column.
    pub fn finish(self) -> Result<Vec<ArrayRef>> {
        let finish = |builder| match builder {
            Builder::TextId(column) => Ok(column.finish()),
            Builder::Cell(place, column) => {
                let array = column.finish();
                let column_type = self.snapshot.schema().column_type(place);
                if !column_type.is_nested() {
                    return Ok(array);
                }
                // JSON stays text, unless it all has the shape of the structs that its column was made for.
                Ok(array_of_json(column_type, &Vec::from_iter(array.as_string::<i64>()))
                    .unwrap_or(array))
            }
            Builder::Payload(mut payloads) => Ok(Arc::new(payloads.finish()) as ArrayRef),
            Builder::Key(ids) => keys(self.snapshot, &ids),
        };
        self.builders.into_iter().map(finish).collect()
    }
}

fn lacks(id: u64) -> Error {
    Error::InvalidArgument(format!("the id table lacks id {id}; check the store"))
}

fn too_large(error: ArrowError) -> Error {
    Error::TooLarge(error.to_string())
}

fn keys(snapshot: &Snapshot, ids: &[u64]) -> Result<ArrayRef> {
    let Schema { key_type, dimensions, scalar, .. } = *snapshot.schema();
    let mut texts = Vec::new();
    let mut numbers = Vec::new();
    let mut shapes = LargeBinaryBuilder::new();
    for &id in ids {
        match snapshot.get(id)?.ok_or_else(|| lacks(id))?.key {
            KeyBuf::Text(text) => texts.push(text),
            KeyBuf::Point(point) => numbers.extend(point),
            KeyBuf::Box { low, high } => numbers.extend(low.into_iter().chain(high)),
            KeyBuf::Shape(shape) => shapes.append_value(shape.to_wkb()),
            _ => {}
        }
    }
    let values: ArrayRef = match scalar {
        _ if key_type == KeyType::Text => {
            return Ok(Arc::new(LargeStringArray::from_iter_values(texts)));
        }
        _ if key_type == KeyType::Shape => return Ok(Arc::new(shapes.finish())),
        Scalar::U8 => Arc::new(UInt8Array::from_iter_values(numbers.iter().map(|&x| x as u8))),
        Scalar::F16 | Scalar::F32 => {
            Arc::new(Float32Array::from_iter_values(numbers.iter().map(|&x| x as f32)))
        }
        _ => Arc::new(Float64Array::from(numbers)),
    };
    let width = dimensions * if key_type == KeyType::Box { 2 } else { 1 };
    let item = Arc::new(Field::new_list_field(values.data_type().clone(), true));
    Ok(Arc::new(FixedSizeListArray::try_new(item, width as i32, values, None).map_err(too_large)?))
}

/// The distinct ids, ascending, and the place among them of each that was given.
fn distinct(ids: &[u64]) -> (Vec<u64>, Vec<u64>) {
    let largest = ids.iter().copied().max().unwrap_or(0);
    // Where the ids are dense, a slot for each number is quicker than a hash.
    if largest / 2 < ids.len() as u64 {
        let mut places = vec![0u64; largest as usize + 1];
        ids.iter().for_each(|&id| places[id as usize] = 1);
        let distinct = Vec::from_iter((0..=largest).filter(|&id| places[id as usize] == 1));
        (0..).zip(&distinct).for_each(|(place, &id)| places[id as usize] = place);
        return (distinct, ids.iter().map(|&id| places[id as usize]).collect());
    }
    let mut places: HashMap<u64, u64, foldhash::fast::RandomState> =
        ids.iter().map(|&id| (id, 0)).collect();
    let mut distinct = Vec::from_iter(places.keys().copied());
    distinct.sort_unstable();
    places.extend(distinct.iter().copied().zip(0..));
    (distinct, ids.iter().map(|id| places[id]).collect())
}

/// An array for each column, with a row for each id. The records must be there. `poll` is called now and
/// then, and may stop the work.
pub fn fetch(
    snapshot: &Snapshot,
    ids: &[u64],
    wanted: &[Wanted],
    poll: impl Fn() -> Result<()>,
) -> Result<Vec<ArrayRef>> {
    if wanted.is_empty() {
        return Ok(Vec::new());
    }
    let (distinct, places) = distinct(ids);
    let mut fetched = Fetched::new(snapshot, wanted);
    let mut lookup = snapshot.lookup();
    for (place, &id) in distinct.iter().enumerate() {
        if place % 4096 == 0 {
            poll()?;
        }
        lookup.expect(place..distinct.len(), |place| distinct[place]);
        fetched.push(lookup.get(id)?.ok_or_else(|| lacks(id))?);
    }
    let places = UInt64Array::from(places);
    let spread =
        |array: ArrayRef| arrow_select::take::take(&array, &places, None).map_err(too_large);
    fetched.finish()?.into_iter().map(spread).collect()
}

/// Ids that are numbers: `int64`, unless the store has one from 2^63 on.
pub fn leading_ids(snapshot: &Snapshot, ids: Vec<u64>) -> Result<ArrayRef> {
    Ok(if snapshot.last_id()?.is_some_and(|last| i64::try_from(last).is_err()) {
        Arc::new(UInt64Array::from(ids))
    } else {
        Arc::new(Int64Array::from(Vec::from_iter(ids.into_iter().map(|id| id as i64))))
    })
}

/// A table of named arrays. A name that is taken gets a number after it. Text is marked as JSON in the columns whose
/// place `is_json`.
pub fn table(
    arrays: impl IntoIterator<Item = (String, ArrayRef)>,
    is_json: impl Fn(usize) -> bool,
) -> Result<RecordBatch> {
    let mut fields: Vec<Field> = Vec::new();
    let mut columns = Vec::new();
    for (place, (name, array)) in arrays.into_iter().enumerate() {
        let numbered = (2..).map(|copy| format!("{name}_{copy}"));
        let mut candidates = std::iter::once(name.clone()).chain(numbered);
        let free = candidates.find(|candidate| fields.iter().all(|own| own.name() != candidate));
        let array = with_narrow_offsets(array);
        let mut field = Field::new(free.unwrap_or_default(), array.data_type().clone(), true);
        if is_json(place) && !array.data_type().is_nested() {
            let metadata =
                [(EXTENSION_TYPE_NAME_KEY, JSON_EXTENSION), (EXTENSION_TYPE_METADATA_KEY, "")];
            field = field.with_metadata(HashMap::from(
                metadata.map(|(key, value)| (key.to_owned(), value.to_owned())),
            ));
        }
        fields.push(field);
        columns.push(array);
    }
    RecordBatch::try_new(Arc::new(arrow_schema::Schema::new(fields)), columns).map_err(too_large)
}
