//! Where a row lies on a map: its geometry, and the nearest point of a shape.

use anyhow::{Result, bail, ensure};
use clap::{Args, ValueEnum};
use nearstore::{KeyBuf, KeyType, Metric, Schema, Shape};
use nearstore_formats::ReferenceSystem;

use crate::output::{Cell, Destination, Format, Heading, Output};
use crate::records::Lookup;

/// What a row of GeoJSON or GeoParquet shows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Geometry {
    /// The key of the record; in a join, of the right one
    Record,
    /// The query's point; in a join, the left record's
    Query,
    /// The nearest point of the record's shape
    Nearest,
    /// Nothing, so Parquet is plain
    None,
}

/// `--geometry`.
#[derive(Debug, Args)]
#[command(next_help_heading = "Output")]
pub struct GeometryArgs {
    /// Each row's geometry in GeoJSON or Parquet [default: record; in a join, query]
    #[arg(long)]
    geometry: Option<Geometry>,
}

/// `--nearest-point` and `--geometry`.
#[derive(Debug, Args)]
#[command(next_help_heading = "Output")]
pub struct PlaceArgs {
    /// Add the point of each shape that is nearest to the query, as nearest_x,nearest_y or nearest_lon,nearest_lat
    #[arg(long)]
    nearest_point: bool,
    #[command(flatten)]
    geometry: GeometryArgs,
}

/// What the rows' records were found from.
#[derive(Debug, Clone, Copy)]
pub enum Origin<'a> {
    /// No point: they are listed, or found from a box.
    Nothing,
    Queries,
    /// The left side of a join.
    Store(&'a Schema),
}

/// What is added to each row.
pub struct Places {
    /// The columns of the nearest point, if they were asked for.
    pub headings: Vec<Heading>,
    /// `None` if the rows have no geometry.
    pub system: Option<ReferenceSystem>,
    geometry: Geometry,
}

impl GeometryArgs {
    /// For rows that show the records of a store.
    pub fn plan(&self, schema: &Schema, origin: Origin<'_>, to: &Destination) -> Result<Places> {
        let holds_geometry = matches!(to.format, Format::Geojson | Format::Parquet);
        let is_on_map = schema.key_type == KeyType::Shape
            || schema.metric == Metric::Haversine
            || schema.reference_system().is_some();
        let is_expected = match to.format {
            Format::Parquet => is_on_map && schema.dimensions == 2,
            _ => holds_geometry,
        };
        let geometry = match (self.geometry, origin) {
            (Some(chosen), _) => chosen,
            (None, _) if !is_expected => Geometry::None,
            (None, Origin::Store(_)) => Geometry::Query,
            (None, _) => Geometry::Record,
        };
        if geometry == Geometry::None {
            return Ok(Places { headings: Vec::new(), system: None, geometry });
        }
        ensure!(holds_geometry, "--geometry is for --format geojson or parquet");
        ensure!(
            schema.dimensions == 2,
            "only keys of two dimensions can be shown on a map; choose another format"
        );
        let mut shown = schema;
        match (geometry, origin) {
            (Geometry::Nearest, _) => check_nearest("--geometry nearest", schema, origin)?,
            (Geometry::Query, Origin::Nothing) => {
                bail!("--geometry query: these rows are not found from a point")
            }
            (Geometry::Query, Origin::Store(left)) if left.reference_system().is_some() => {
                shown = left
            }
            _ => {}
        }
        Ok(Places { headings: Vec::new(), system: Some(ReferenceSystem::of(shown)), geometry })
    }
}

impl PlaceArgs {
    /// For the rows of a search in a store.
    pub fn plan(&self, schema: &Schema, origin: Origin<'_>, to: &Destination) -> Result<Places> {
        let mut places = self.geometry.plan(schema, origin, to)?;
        if self.nearest_point {
            check_nearest("--nearest-point", schema, origin)?;
            places.headings.extend(schema.nearest_point_names().map(Heading::number));
        }
        Ok(places)
    }
}

fn check_nearest(option: &str, schema: &Schema, origin: Origin<'_>) -> Result<()> {
    ensure!(
        schema.key_type == KeyType::Shape,
        "{option} is for a store of shapes; for another, name the key's columns with --columns"
    );
    ensure!(!matches!(origin, Origin::Nothing), "{option}: these rows are not found from a point");
    Ok(())
}

impl Places {
    /// Whether a row's geometry is its record's key.
    pub fn shows_record(&self) -> bool {
        self.geometry == Geometry::Record
    }

    fn needs_nearest(&self) -> bool {
        !self.headings.is_empty() || self.geometry == Geometry::Nearest
    }

    /// Whether [`Self::add`] must be given the query.
    pub fn needs_query(&self) -> bool {
        self.needs_nearest() || self.geometry == Geometry::Query
    }

    /// Adds to the current row, whose record has an id.
    #[inline(always)]
    pub fn add(
        &self,
        output: &mut Output,
        lookup: &mut Lookup<'_>,
        id: u64,
        query: Option<&KeyBuf>,
    ) -> Result<()> {
        // Most rows have no place, and are printed a tenth faster without this call.
        if self.geometry == Geometry::None && self.headings.is_empty() {
            return Ok(());
        }
        self.add_some(output, lookup, id, query)
    }

    fn add_some(
        &self,
        output: &mut Output,
        lookup: &mut Lookup<'_>,
        id: u64,
        query: Option<&KeyBuf>,
    ) -> Result<()> {
        let mut nearest = None;
        if self.needs_nearest() {
            nearest = Some(lookup.nearest_point(id, query.expect("the rows have a query"))?);
        }
        if !self.headings.is_empty() {
            output.cells(nearest.into_iter().flatten().map(Cell::Number))?;
        }
        output.set_geometry(match self.geometry {
            Geometry::Record => Shape::of_key(lookup.key(id)?.into()),
            Geometry::Query => query.and_then(|key| Shape::of_key(key.into())),
            Geometry::Nearest => nearest.map(Shape::point),
            Geometry::None => None,
        });
        Ok(())
    }
}
