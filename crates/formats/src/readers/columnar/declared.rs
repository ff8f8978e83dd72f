//! What a file says of its columns, beyond their types: pandas' index, and geometry.

use arrow_schema::{Field, Schema};
use nearstore::ShapeKind;
use serde_json::Value;

use crate::crs::{Crs, DEFAULT_DEFINITION};
use crate::geometry::kind_named;
use crate::options::{Keys, ReadOptions};

#[derive(Debug, Clone, Default)]
pub(super) struct Declarations {
    /// The columns that hold a data frame's index.
    pub(super) index: Vec<String>,
    pub(super) range: Option<NamedRange>,
    /// The name of such a range that cannot be used, since the number of rows is not known.
    pub(super) lost_range: Option<String>,
    /// The primary one is first.
    pub(super) geometries: Vec<GeometryColumn>,
}

/// An index of evenly spaced integers, which pandas describes instead of writing it. One that has a name was a column once.
#[derive(Debug, Clone)]
pub(super) struct NamedRange {
    pub(super) name: String,
    pub(super) next: i64,
    pub(super) step: i64,
}

impl NamedRange {
    /// `None` if it is not of just so many rows, as in a part of the frame.
    fn of(described: &Value, rows: u64) -> Option<Self> {
        let [start, stop, step] = ["start", "stop", "step"].map(|key| described[key].as_i64());
        let range = Self {
            name: described["name"].as_str()?.to_owned(),
            next: start?,
            step: step.filter(|&step| step != 0)?,
        };
        let length = stop?.abs_diff(range.next).div_ceil(range.step.unsigned_abs());
        (described["kind"] == "range" && rows == length).then_some(range)
    }
}

#[derive(Debug, Clone)]
pub(super) struct GeometryColumn {
    pub(super) name: String,
    pub(super) crs: Crs,
    pub(super) crs_definition: Option<String>,
    /// Its kind of shape, if its encoding is that of one which is not a point.
    pub(super) other_shape: Option<ShapeKind>,
}

/// Two programs may write one system in different words.
impl PartialEq for GeometryColumn {
    fn eq(&self, other: &Self) -> bool {
        (&self.name, self.crs, self.other_shape) == (&other.name, other.crs, other.other_shape)
    }
}

/// An entry of a schema's metadata. It is null if it is missing, or is not JSON.
pub(super) fn entry_as_json(schema: &Schema, key: &str) -> Value {
    schema.metadata().get(key).and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default()
}

impl Declarations {
    /// The columns of geometries that may be the key, the primary one first.
    pub(super) fn for_key(&self, options: &ReadOptions) -> impl Iterator<Item = &GeometryColumn> {
        let named = if options.keys == Keys::Shapes { &options.coords[..] } else { &[] };
        self.geometries
            .iter()
            .filter(move |own| named.iter().all(|name| name.eq_ignore_ascii_case(&own.name)))
    }

    /// `rows` is the number in the file, if it says.
    pub(super) fn of(schema: &Schema, rows: Option<u64>) -> Self {
        let pandas = entry_as_json(schema, "pandas");
        let described = &pandas["index_columns"];
        let stored = described.as_array().into_iter().flatten().filter_map(Value::as_str);
        let mut declarations = Self {
            index: stored.map(str::to_owned).collect(),
            geometries: of_geoparquet(&entry_as_json(schema, "geo")),
            ..Self::default()
        };
        if let Some(name) = described[0]["name"].as_str()
            && schema.field_with_name(name).is_err()
        {
            match rows {
                Some(rows) => declarations.range = NamedRange::of(&described[0], rows),
                None => declarations.lost_range = Some(name.to_owned()),
            }
        }
        declarations.index.extend(declarations.range.as_ref().map(|range| range.name.clone()));
        declarations
    }

    /// Adds a column, unless it is declared already.
    pub(super) fn add_geometry(&mut self, column: GeometryColumn) {
        if self.geometries.iter().all(|own| own.name != column.name) {
            self.geometries.push(column);
        }
    }
}

/// The geometry that a field's GeoArrow extension type declares.
pub(super) fn of_geoarrow(field: &Field) -> Option<GeometryColumn> {
    let encoding = field.extension_type_name()?.strip_prefix("geoarrow.")?;
    let metadata: Value = serde_json::from_str(field.extension_type_metadata().unwrap_or_default())
        .unwrap_or_default();
    let crs_definition = Crs::definition_in(&metadata["crs"]);
    Some(GeometryColumn {
        name: field.name().clone(),
        crs: Crs::of_definition(crs_definition.as_deref()),
        crs_definition,
        other_shape: other_shape(encoding),
    })
}

fn other_shape(encoding: &str) -> Option<ShapeKind> {
    kind_named(encoding).filter(|&kind| kind != ShapeKind::Point)
}

fn of_geoparquet(geo: &Value) -> Vec<GeometryColumn> {
    let column = |(name, column): (&String, &Value)| {
        // GeoParquet tells a missing system, which is longitude and latitude, from null, which is unknown.
        let crs_definition =
            column.get("crs").map_or(Some(DEFAULT_DEFINITION.into()), Crs::definition_in);
        GeometryColumn {
            name: name.clone(),
            crs: Crs::of_definition(crs_definition.as_deref()),
            crs_definition,
            other_shape: column["encoding"].as_str().and_then(other_shape),
        }
    };
    let mut columns = Vec::from_iter(geo["columns"].as_object().into_iter().flatten().map(column));
    columns.sort_by_key(|column| geo["primary_column"] != column.name);
    columns
}
