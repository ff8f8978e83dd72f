//! Rows as Parquet, or as GeoParquet if they have a geometry.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::sync::Arc;

use arrow_array::builder::LargeBinaryBuilder;
use arrow_array::{ArrayRef, RecordBatch};
use nearstore::columns::ColumnType;
use nearstore::{Shape, ShapeKind};
use nearstore_arrow::{ColumnBuilder, table};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::basic::Compression;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use serde_json::json;

use crate::writers::system::ReferenceSystem;

/// Rows are encoded once they have about so many bytes, and written as a row group once their encoding has so many.
const BATCH_BYTES: usize = 1 << 20;
const GROUP_BYTES: usize = 16 << 20;

/// Where a result is written.
pub type Sink = Box<dyn Write + Send>;

/// The last column of GeoParquet.
struct Geometries {
    system: ReferenceSystem,
    cells: LargeBinaryBuilder,
    kinds: BTreeSet<&'static str>,
}

/// Takes rows a cell at a time.
pub struct ParquetWriter {
    /// The file, until the first batch has given the schema.
    sink: Option<Sink>,
    writer: Option<ArrowWriter<Sink>>,
    columns: Vec<(String, ColumnType)>,
    builders: Vec<ColumnBuilder>,
    geometries: Option<Geometries>,
    bytes: usize,
}

impl ParquetWriter {
    /// With a reference `system`, each row ends in a column named `geometry`.
    pub fn new(
        sink: Sink,
        columns: Vec<(String, ColumnType)>,
        system: Option<ReferenceSystem>,
    ) -> Self {
        let builders = columns.iter().map(|(_, own)| ColumnBuilder::new(own)).collect();
        let geometries = system.map(|system| Geometries {
            system,
            cells: LargeBinaryBuilder::new(),
            kinds: BTreeSet::new(),
        });
        Self { sink: Some(sink), writer: None, columns, builders, geometries, bytes: 0 }
    }

    /// Adds a cell that its column's type admits.
    pub fn cell(&mut self, column: usize, cell: Option<&str>) {
        self.bytes += size_of::<Option<u64>>() + cell.map_or(0, str::len);
        self.builders[column].push(cell);
    }

    /// Ends a row that has all its cells.
    pub fn end_row(&mut self, geometry: Option<&Shape>) -> io::Result<()> {
        if let Some(Geometries { cells, kinds, .. }) = &mut self.geometries {
            let binary = geometry.map(Shape::to_wkb);
            self.bytes += binary.as_ref().map_or(0, Vec::len);
            cells.append_option(binary);
            kinds.extend(geometry.map(Shape::kind).map(ShapeKind::name));
        }
        if self.bytes >= BATCH_BYTES { self.write_batch() } else { Ok(()) }
    }

    fn take_batch(&mut self) -> nearstore::Result<RecordBatch> {
        self.bytes = 0;
        let mut arrays = Vec::new();
        for ((name, own), builder) in self.columns.iter().zip(&mut self.builders) {
            let cells = std::mem::replace(builder, ColumnBuilder::new(own));
            arrays.push((name.clone(), cells.finish_typed()));
        }
        if let Some(geometries) = &mut self.geometries {
            arrays.push(("geometry".into(), Arc::new(geometries.cells.finish()) as ArrayRef));
        }
        table(arrays, |place| self.columns.get(place).is_some_and(|(_, own)| own.is_json()))
    }

    fn write_batch(&mut self) -> io::Result<()> {
        let batch = self.take_batch().map_err(io::Error::other)?;
        if let Some(sink) = self.sink.take() {
            let properties =
                WriterProperties::builder().set_compression(Compression::SNAPPY).build();
            // Arrow's schema is not kept, or readers would take its metadata, which is written first, for all there is.
            let options = ArrowWriterOptions::new()
                .with_properties(properties)
                .with_skip_arrow_metadata(self.geometries.is_some());
            self.writer = Some(ArrowWriter::try_new_with_options(sink, batch.schema(), options)?);
        }
        let writer = self.writer.as_mut().expect("it has taken the sink");
        writer.write(&batch)?;
        if writer.in_progress_size() >= GROUP_BYTES {
            writer.flush()?;
        }
        Ok(())
    }

    /// Writes the last rows and the footer.
    pub fn finish(mut self) -> io::Result<()> {
        self.write_batch()?;
        let mut writer = self.writer.expect("a batch has been written");
        if let Some(Geometries { system, kinds, .. }) = self.geometries {
            let crs = system.geoparquet_member();
            let column = json!({"encoding": "WKB", "geometry_types": kinds, "crs": crs});
            let geo = json!({"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": column}});
            writer.append_key_value_metadata(KeyValue::new("geo".into(), geo.to_string()));
        }
        writer.into_inner()?.flush()
    }
}
