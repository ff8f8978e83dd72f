//! Keys as the user types and reads them.

use anyhow::{Result, anyhow, bail, ensure};
use nearstore::{KeyBuf, KeyType, Schema, columns};
use nearstore_formats::Axis;

/// Marks a store of places or stars that was built with latitude before longitude. The library always holds
/// longitude first; the command keeps to the order that the user gave.
pub const LATITUDE_FIRST: &str = "latitude_first";

/// Puts a key's numbers, or their names, from the store's order into the user's, or back.
pub fn reorder<T>(schema: &Schema, items: &mut [T]) {
    if schema.properties.contains_key(LATITUDE_FIRST) {
        items.reverse();
    }
}

/// About how much memory a query's key takes. A string counts as eight numbers.
pub fn bytes_held(schema: &Schema) -> usize {
    size_of::<f64>() * schema.dimensions.max(8)
}

fn number(text: &str) -> Result<f64> {
    text.trim().parse().map_err(|_| {
        anyhow!("{:?} is not a number; a point is written like -74.0,40.7", text.trim())
    })
}

/// Reads a point: numbers in order, or each with its column's name.
pub fn point(text: &str, schema: &Schema) -> Result<Vec<f64>> {
    let text = text.trim().trim_start_matches(['[', '(']).trim_end_matches([']', ')']);
    let parts: Vec<_> = if text.contains(',') {
        text.split(',').collect()
    } else {
        text.split_whitespace().collect()
    };
    if !text.contains('=') {
        let mut point = parts.into_iter().map(number).collect::<Result<Vec<_>>>()?;
        reorder(schema, &mut point);
        return Ok(point);
    }
    named_point(&parts, &schema.of_queries().key_names()[..schema.dimensions])
}

/// Reads parts such as `lat=40.7` into the order of `names`.
fn named_point(parts: &[&str], names: &[String]) -> Result<Vec<f64>> {
    let mut point = vec![None; names.len()];
    for part in parts {
        let Some((name, value)) = part.split_once('=') else {
            bail!("name every coordinate or none: {part:?} has no name")
        };
        let at = find_column(name, names)?;
        ensure!(point[at].replace(number(value)?).is_none(), "the key has {} twice", names[at]);
    }
    point
        .into_iter()
        .zip(names)
        .map(|(value, name)| value.ok_or_else(|| anyhow!("the key lacks {name}")))
        .collect()
}

/// The key's column of that name, or else of the same axis, as `latitude` is for `lat`.
fn find_column(name: &str, names: &[String]) -> Result<usize> {
    columns::find(name, names).or_else(|problem| {
        let same_axis = |axis| names.iter().position(|column| Axis::of(column) == Some(axis));
        Axis::of(name).and_then(same_axis).ok_or_else(|| anyhow!("in the key, {problem}"))
    })
}

/// Reads a query.
pub fn query(text: &str, schema: &Schema) -> Result<KeyBuf> {
    Ok(if schema.key_type == KeyType::Text {
        KeyBuf::Text(text.into())
    } else {
        KeyBuf::Point(point(text, schema)?)
    })
}
