//! Telling how a JSON file holds its rows, from the whole of its first value.

use std::io::{BufRead, Cursor, Read};

use crate::error::{InputError, Place, Result};
use crate::limits::MAX_LINE;
use crate::readers::json::fields::Fields;
use crate::readers::json::geojson::has_type;
use crate::readers::json::nesting::Nesting;
use crate::readers::json::non_finite::replace_with_null;
use crate::stream::Stream;

/// Starts each record of a JSON text sequence.
pub(super) const RECORD_SEPARATOR: u8 = 0x1e;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Layout {
    /// A row to a line.
    Lines,
    /// Objects one after another, each on any number of lines.
    Objects,
    /// An array of rows.
    Array,
    /// A GeoJSON collection.
    Collection,
}

/// Trims white space and record separators.
pub(super) fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || c == char::from(RECORD_SEPARATOR))
}

/// The layout, and the source from its start again.
pub(super) fn find(mut source: Stream) -> Result<(Layout, Stream)> {
    let start = first_value(&mut source)?;
    let mut text = String::from_utf8_lossy(&start).into_owned();
    replace_with_null(&mut text);
    if is_split_frame(trim(&text)) {
        return Err(InputError::new(
            "this is a data frame in pandas' split layout; write it with orient=\"records\"",
        ));
    }
    let layout = layout_of(trim(&text), start.len() > MAX_LINE);
    Ok((layout, Box::new(Cursor::new(start).chain(source))))
}

/// Reads to the end of the first value, unless that is too long or too deep to be a row.
fn first_value(source: &mut Stream) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut nesting = Nesting::default();
    let mut is_done = false;
    while !is_done && bytes.len() <= MAX_LINE {
        let buffer = source.fill_buf()?;
        let end = buffer.iter().position(|&byte| {
            nesting.take(byte, Place::Row(1)).is_err()
                || (nesting.is_outside() && b"]}".contains(&byte))
        });
        is_done = end.is_some() || buffer.is_empty();
        let taken = end.map_or(buffer.len(), |end| end + 1);
        bytes.extend_from_slice(&buffer[..taken]);
        source.consume(taken);
    }
    Ok(bytes)
}

/// Its index would pass for one record's vector.
fn is_split_frame(value: &str) -> bool {
    Fields::parse(value, Place::Row(1)).is_ok_and(|fields| {
        let is_list = |name| fields.get(name).is_some_and(|own| own.get().starts_with('['));
        is_list("columns") && is_list("data") && is_list("index")
    })
}

fn layout_of(value: &str, is_too_long: bool) -> Layout {
    let first_line = value.split(['\n', '\r']).next().unwrap_or_default().trim_end();
    let is_one_line = first_line.len() == value.len();
    if let Some(inside) = value.strip_prefix('[') {
        let is_flat = !inside.trim_start().starts_with(['{', '[', ']']);
        return if is_flat && is_one_line { Layout::Lines } else { Layout::Array };
    }
    let Ok(fields) = Fields::parse(value, Place::Row(1)) else {
        // It is a collection that is large or cut short, or else its first row is bad.
        let goes_on = is_too_long || first_line == "{" || first_line.ends_with([',', '[']);
        let is_collection = first_line.contains("\"FeatureCollection\"")
            || (goes_on && value.contains("\"features\""));
        return if is_collection {
            Layout::Collection
        } else if goes_on {
            Layout::Objects
        } else {
            Layout::Lines
        };
    };
    let has_objects = |list: &str| list.trim_start_matches('[').trim_start().starts_with('{');
    let has_features = fields.get("features").is_some_and(|list| has_objects(list.get()));
    if has_type(&fields, "FeatureCollection") || (has_features && !is_one_line) {
        Layout::Collection
    } else if is_one_line {
        Layout::Lines
    } else {
        Layout::Objects
    }
}
