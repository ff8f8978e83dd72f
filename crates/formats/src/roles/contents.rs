//! Describing the chosen columns as a schema.

use nearstore::columns::ColumnType;
use nearstore::{KeyType, Metric, Scalar, Schema};

use crate::crs::Crs;
use crate::error::{InputError, Result};
use crate::names::Axis;
use crate::options::ReadOptions;
use crate::roles::key::KeyColumns;
use crate::roles::sample::Sample;

/// What an input holds.
#[derive(Debug, Clone)]
pub struct Contents {
    /// The keys, their scalar and the columns' names. The metric is haversine if the key's columns
    /// were found by being named like longitude and latitude, or are declared so. It is separation if right
    /// ascension and declination were preferred to those.
    pub schema: Schema,
    /// Whether the rows have ids.
    pub has_ids: bool,
    /// Whether they have keys. Those of an update need not.
    pub has_keys: bool,
    /// Whether latitude was asked for before longitude. Keys are in the order asked for.
    pub latitude_first: bool,
    /// Whether the keys are geometries in a reference system that is not known.
    pub may_be_places: bool,
    /// The columns that the store which the rows are for must gain, or must give a type.
    pub added_columns: Vec<(String, ColumnType)>,
}

impl Contents {
    pub(super) fn without_keys(schema: Schema, has_ids: bool) -> Self {
        Self {
            schema,
            has_ids,
            has_keys: false,
            latitude_first: false,
            may_be_places: false,
            added_columns: Vec::new(),
        }
    }
}

/// The schema of these columns. It fails if they make no key, or none that suits the store.
pub(super) fn schema(
    sample: &Sample<'_>,
    options: &ReadOptions,
    key: &KeyColumns,
    payload: &[usize],
) -> Result<Schema> {
    let mut schema = key_schema(sample, key)?;
    if options.is_geographic && matches!(key.crs, Crs::Projected(_)) {
        return Err(InputError::new(
            "the file's coordinates are projected, but haversine and separation need longitude and latitude; convert them, or use l2 if all the data has that projection",
        ));
    }
    schema.properties.extend(key.crs.properties());
    if let Some(store) = &options.store
        && let Some([own, other]) = store.differing_systems(&schema)
    {
        return Err(InputError::new(format!(
            "the file's coordinates are in {other}, but they must match others in {own}; convert them"
        )));
    }
    match crs_definition(sample, key) {
        Some(text) => schema.properties.insert(Schema::CRS_DEFINITION.into(), text),
        None => schema.properties.remove(Schema::CRS_UNITS),
    };
    if let Some(store) = &options.store
        && store.dimensions != schema.dimensions
    {
        return Err(InputError::new(format!(
            "the keys ({}) have {} dimensions, but the store's have {}; name the columns with --coords",
            sample.listed(&key.columns),
            schema.dimensions,
            store.dimensions
        )));
    }
    schema.scalar = match sample.table.array {
        Some(scalar) => scalar,
        None if let Some(packing) = key.vectors.and_then(|own| own.packing) => {
            packing.element.scalar()
        }
        None if key.columns.iter().all(|&at| sample.is_f32(at)) => Scalar::F32,
        None => Scalar::F64,
    };
    let has_names = sample.table.named && key.vectors.is_none() && key.shapes.is_none();
    schema.key_columns = match key.points {
        Some(points) => points.names(sample, key.columns[0]),
        None if has_names => sample.names(&key.columns),
        None => Vec::new(),
    };
    if options.prefers_sky && key.crs == Crs::Geographic && is_on_sky(&schema) {
        schema.metric = Metric::Separation;
    }
    Ok(payload.iter().fold(schema, |schema, &at| {
        schema.with_column(sample.name(at), sample.payload_type(at, options))
    }))
}

/// The definition of the reference system that the store keeps for its output. Points from a table keep only the code of a
/// projection, so that their store is byte for byte the one that an earlier release would build.
fn crs_definition(sample: &Sample<'_>, key: &KeyColumns) -> Option<String> {
    let declared =
        sample.declared_in(key.columns[0]).filter(|own| own.is_of_layer || key.shapes.is_some());
    declared.and_then(|own| own.crs_definition.clone()).or_else(|| key.shapes?.crs_definition())
}

fn key_schema(sample: &Sample<'_>, key: &KeyColumns) -> Result<Schema> {
    let values = match (key.points, key.vectors) {
        (Some(points), _) => points.dimensions,
        (None, Some(vectors)) => vectors.length,
        (None, None) => key.columns.len(),
    };
    let names = sample.listed(&key.columns);
    let metric = if key.crs == Crs::Geographic { Metric::Haversine } else { Metric::L2 };
    match key.key_type {
        KeyType::Shape => Ok(Schema::shapes().with_metric(metric)),
        KeyType::Text if values == 1 => Ok(Schema::text()),
        KeyType::Text => Err(InputError::new(format!("a string key is one column, not {names}"))),
        KeyType::Box if values.is_multiple_of(2) => Ok(Schema::boxes(values / 2)),
        KeyType::Box => Err(InputError::new(format!(
            "a box needs its low sides and then as many high ones, not {names}; name them with --coords"
        ))),
        _ => Ok(Schema::points(values).with_metric(if values == 2 { metric } else { Metric::L2 })),
    }
}

/// Whether a key is a point whose columns are named like right ascension and declination, in either order.
pub fn is_on_sky(schema: &Schema) -> bool {
    let axes = Vec::from_iter(schema.key_columns.iter().map(|name| Axis::on_sky(name)));
    schema.key_type == KeyType::Point
        && matches!(axes[..], [Some(first), Some(second)] if first != second)
}

pub(super) fn is_latitude_first(schema: &Schema) -> bool {
    let axes = schema.key_columns.iter().map(|name| Axis::of(name));
    axes.eq([Some(Axis::Latitude), Some(Axis::Longitude)])
}
