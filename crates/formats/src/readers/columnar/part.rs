//! One file's record batches, as rows.

use std::ops::Range;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;
use nearstore::columns::ColumnType;
use nearstore::{Shape, ShapeKind};
use nearstore_arrow::{Cells, column_type};

use crate::error::{InputError, Result};
use crate::geometry::srid_of_binary;
use crate::options::{Keys, ReadOptions};
use crate::readers::columnar::declared::Declarations;
use crate::readers::columnar::geoarrow;
use crate::readers::columnar::guard::guarded;
use crate::readers::columnar::values::{point_at, push_value};
use crate::row::{Cell, Row};

/// The rows that are decoded at once. A file may have thousands of columns.
pub(super) const BATCH_ROWS: usize = 256;

/// Gives the next batch, or `None` at the end.
pub(super) type Batches = Box<dyn FnMut() -> Result<Option<RecordBatch>>>;

pub(super) struct Part {
    /// The format's name, for messages.
    format: &'static str,
    schema: SchemaRef,
    pub(super) declarations: Declarations,
    /// For each column, whether it is declared to hold geometries.
    is_geometry: Vec<bool>,
    batches: Batches,
    /// The columns of the current batch.
    batch: Vec<Cells>,
    /// Its rows that are still to come.
    rows: Range<usize>,
    /// Whether lists and structs are for list and JSON columns.
    keeps_nested: bool,
    /// The column whose geometries are decoded as shapes, and their kind unless they are well-known binary.
    shapes: Option<(usize, Option<ShapeKind>)>,
    /// Room for a list.
    numbers: Vec<f64>,
}

impl Part {
    pub(super) fn new(
        format: &'static str,
        schema: SchemaRef,
        declarations: Declarations,
        batches: Batches,
    ) -> Self {
        let is_declared =
            |name: &String| declarations.geometries.iter().any(|own| own.name == *name);
        let is_geometry = schema.fields().iter().map(|field| is_declared(field.name())).collect();
        Self {
            format,
            schema,
            declarations,
            is_geometry,
            batches,
            batch: Vec::new(),
            rows: 0..0,
            keeps_nested: false,
            shapes: None,
            numbers: Vec::new(),
        }
    }

    /// Prepares to give the cells that some options ask for.
    pub(super) fn follow(&mut self, options: &ReadOptions) {
        self.keeps_nested = options.nested;
        if options.keys == Keys::Shapes {
            let key = self.declarations.for_key(options).next();
            self.shapes =
                key.and_then(|key| Some((self.schema.index_of(&key.name).ok()?, key.other_shape)));
        }
    }

    /// The name and the type of each column.
    pub(super) fn columns(&self) -> impl Iterator<Item = (String, ColumnType)> {
        let stored =
            self.schema.fields().iter().zip(&self.is_geometry).map(|(field, &is_geometry)| {
                let own = if is_geometry {
                    ColumnType::Text
                } else {
                    column_type(field).unwrap_or_default()
                };
                (field.name().clone(), own)
            });
        stored.chain(
            self.declarations.range.iter().map(|range| (range.name.clone(), ColumnType::Int64)),
        )
    }

    /// The type of the column with a name, if it has lists or structs that are no geometries.
    pub(super) fn nested_type(&self, name: &str) -> Option<ColumnType> {
        let (at, field) = self.schema.fields().find(name)?;
        nearstore_arrow::nested_type(field).filter(|_| !self.is_geometry[at])
    }

    /// Adds the cells of the next row, unless there is none.
    pub(super) fn read(&mut self, row: &mut Row) -> Result<bool> {
        while self.rows.is_empty() {
            let Some(batch) = guarded(self.format, &mut self.batches)? else {
                return Ok(false);
            };
            let columns = self.schema.fields().iter().zip(batch.columns());
            self.batch = guarded(self.format, || {
                columns
                    .map(|(field, array)| Cells::new(field, array))
                    .map(|cells| {
                        if self.keeps_nested { cells.map(Cells::for_nested_column) } else { cells }
                    })
                    .collect::<std::result::Result<_, _>>()
            })?;
            self.rows = 0..batch.num_rows();
        }
        let at = self.rows.start;
        self.rows.start += 1;
        let label = self.declarations.range.as_mut().map(|range| {
            let label = range.next;
            range.next = label.wrapping_add(range.step);
            label
        });
        for (column, cells) in self.batch.iter().enumerate() {
            if let Some((_, kind)) = self.shapes.filter(|&(own, _)| own == column) {
                // Only text can carry an SRID, so PostGIS's binary goes the longer way.
                let binary = cells.bytes(at).filter(|bytes| srid_of_binary(bytes).is_none());
                let shape = match kind.zip(cells.list(at)) {
                    Some((kind, list)) => Some(geoarrow::shape_of(&list, kind)),
                    None => binary.map(Shape::from_wkb),
                };
                if let Some(shape) = shape {
                    row.push_shape(shape)?;
                    continue;
                }
            }
            if self.is_geometry[column]
                && let Some(point) = point_at(cells, at)
            {
                row.push(Cell::String(&point.text()));
                continue;
            }
            push_value(row, cells, at, &mut self.numbers).map_err(|problem| {
                InputError::bad_row(row.place, problem)
                    .in_column(column, self.schema.field(column).name())
            })?;
        }
        if let Some(label) = label {
            row.push(Cell::Text(&label.to_string()));
        }
        Ok(true)
    }
}
