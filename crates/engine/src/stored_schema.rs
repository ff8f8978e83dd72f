//! The schema as a file holds it.

use std::fmt::Display;
use std::str::FromStr;

use nearstore_columns::ColumnType;
use nearstore_pager::{Decoder, Encoder, Result};

use crate::schema::{NodePages, Schema};

/// The pages in an ordinary node of the index. Where they are asked for, 0 is as many as suit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Spans {
    /// In a leaf.
    pub leaf: u16,
    /// In a directory node.
    pub directory: u16,
}

impl Spans {
    pub(crate) fn both(pages: u16) -> Self {
        Self { leaf: pages, directory: pages }
    }
}

/// A schema, with what its file adds to it.
pub(crate) struct StoredSchema {
    pub(crate) schema: Schema,
    pub(crate) spans: Spans,
    /// See [`Catalog::rows_since`](crate::Catalog::rows_since).
    pub(crate) rows_since: u64,
}

pub(crate) fn encode(schema: &Schema, spans: Spans, rows_since: u64) -> Vec<u8> {
    let mut fields = Encoder::default();
    fields.u16(schema.dimensions as u16).u16(schema.node_pages.asked());
    fields.u16(spans.leaf).u16(spans.directory);
    let metric = schema.metric.to_string();
    for name in [schema.key_type.name(), schema.scalar.name(), &metric, schema.index.name()] {
        fields.bytes(name.as_bytes());
    }
    let properties = schema.properties.iter().flat_map(|(name, value)| [name, value]);
    for list in [&schema.key_columns, &schema.payload_columns, &properties.cloned().collect()] {
        fields.u32(list.len() as u32);
        for text in list {
            fields.bytes(text.as_bytes());
        }
    }
    let is_decimal = |place: &usize| schema.column_types[*place] == ColumnType::Decimal;
    let decimals = Vec::from_iter((0..schema.column_types.len()).filter(is_decimal));
    // Format 1 has none of the rest, and leaves zeros here if there is room. Each part is written if a later one is.
    let has_settings = schema.quick_commits || rows_since > 0;
    let has_decimals = has_settings || !decimals.is_empty();
    let has_space = has_decimals || schema.folds || !schema.periods.is_empty();
    if has_space || schema.has_text_ids || !schema.column_types.is_empty() {
        fields.u8(schema.has_text_ids.into()).u32(schema.column_types.len() as u32);
        for column_type in &schema.column_types {
            let own = if column_type.is_nested() { column_type } else { column_type.stored() };
            fields.bytes(own.to_string().as_bytes());
        }
    }
    if has_space {
        fields.u8(schema.folds.into()).u32(schema.periods.len() as u32).f64s(&schema.periods);
    }
    // Their cells and terms are those of text, so a release that reads no further needs no feature bit.
    if has_decimals {
        fields.u32(decimals.len() as u32);
        for place in decimals {
            fields.u32(place as u32);
        }
    }
    if has_settings {
        fields.u8(schema.quick_commits.into()).u64(rows_since);
    }
    fields.0
}

pub(crate) fn decode(fields: &mut Decoder<'_>) -> Result<StoredSchema> {
    let dimensions = fields.u16()?.into();
    let node_pages = match fields.u16()? {
        0 => NodePages::Fewest,
        asked => NodePages::Exactly(asked),
    };
    let spans = Spans { leaf: fields.u16()?, directory: fields.u16()? };
    let mut schema = Schema {
        dimensions,
        node_pages,
        key_type: name(fields)?,
        scalar: name(fields)?,
        metric: name(fields)?,
        index: name(fields)?,
        key_columns: list(fields)?,
        payload_columns: list(fields)?,
        properties: list(fields)?.as_chunks().0.iter().cloned().map(<(_, _)>::from).collect(),
        has_text_ids: false,
        quick_commits: false,
        periods: Vec::new(),
        folds: false,
        column_types: Vec::new(),
        preference: Default::default(),
    };
    if fields.remaining() > size_of::<u32>() {
        schema.has_text_ids = fields.u8()? == 1;
        schema.column_types = (0..fields.u32()?).map(|_| name(fields)).collect::<Result<_>>()?;
    }
    if fields.remaining() > size_of::<u32>() {
        schema.folds = fields.u8()? == 1;
        let count = fields.u32()?;
        schema.periods = fields.f64s(count as usize)?;
    }
    if fields.remaining() > size_of::<u32>() {
        for _ in 0..fields.u32()? {
            match schema.column_types.get_mut(fields.u32()? as usize) {
                Some(text @ ColumnType::Text) => *text = ColumnType::Decimal,
                _ => return Err(fields.damaged("a column of decimals is not stored as text")),
            }
        }
    }
    let mut rows_since = 0;
    if fields.remaining() > size_of::<u64>() {
        schema.quick_commits = fields.u8()? == 1;
        rows_since = fields.u64()?;
    }
    Ok(StoredSchema { schema, spans, rows_since })
}

fn name<T: FromStr<Err: Display>>(fields: &mut Decoder<'_>) -> Result<T> {
    fields.text()?.parse().map_err(|error: T::Err| fields.damaged(error.to_string()))
}

fn list(fields: &mut Decoder<'_>) -> Result<Vec<String>> {
    (0..fields.u32()?).map(|_| fields.text().map(str::to_owned)).collect()
}
