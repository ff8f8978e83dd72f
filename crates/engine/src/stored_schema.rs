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

pub(crate) fn encode(schema: &Schema, spans: Spans) -> Vec<u8> {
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
    // Format 1 has none of the rest, and leaves zeros here if there is room.
    let bends_metric = schema.folds || !schema.periods.is_empty();
    if schema.has_text_ids || !schema.column_types.is_empty() || bends_metric {
        fields.u8(schema.has_text_ids.into()).u32(schema.column_types.len() as u32);
        for column_type in &schema.column_types {
            fields.bytes(column_type.stored().to_string().as_bytes());
        }
    }
    if bends_metric || !decimals.is_empty() {
        fields.u8(schema.folds.into()).u32(schema.periods.len() as u32).f64s(&schema.periods);
    }
    // Their cells and terms are those of text, so a release that reads no further needs no feature bit.
    if !decimals.is_empty() {
        fields.u32(decimals.len() as u32);
        for place in decimals {
            fields.u32(place as u32);
        }
    }
    fields.0
}

pub(crate) fn decode(fields: &mut Decoder<'_>) -> Result<(Schema, Spans)> {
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
    Ok((schema, spans))
}

fn name<T: FromStr<Err: Display>>(fields: &mut Decoder<'_>) -> Result<T> {
    fields.text()?.parse().map_err(|error: T::Err| fields.damaged(error.to_string()))
}

fn list(fields: &mut Decoder<'_>) -> Result<Vec<String>> {
    (0..fields.u32()?).map(|_| fields.text().map(str::to_owned)).collect()
}
