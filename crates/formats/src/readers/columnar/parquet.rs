//! Apache Parquet. Each column is read as its logical type says.

use std::fs::File;
use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema, SchemaRef, TimeUnit};
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::{LogicalType, Type as Physical};
use parquet::errors::ParquetError;
use parquet::file::metadata::{FileMetaData, ParquetMetaData, ParquetMetaDataReader};
use parquet::schema::types::Type;

use crate::crs::{Crs, DEFAULT_DEFINITION};
use crate::error::{InputError, Result};
use crate::readers::columnar::declared::{Declarations, GeometryColumn, entry_as_json};
use crate::readers::columnar::guard::guarded;
use crate::readers::columnar::joined::ensure_single;
use crate::readers::columnar::part::{BATCH_ROWS, Part};

const FORMAT: &str = "Parquet";
const MAGIC: &[u8] = b"PAR1";

pub(super) fn open(file: File) -> Result<Part> {
    let stored = guarded(FORMAT, || {
        without_false_dictionaries(ParquetMetaDataReader::new().parse_and_finish(&file)?)
    })?;
    guarded(FORMAT, || ensure_single(&file, MAGIC, end_of_pages(&stored)))?;
    guarded(FORMAT, || {
        let mut metadata =
            ArrowReaderMetadata::try_new(Arc::new(stored), ArrowReaderOptions::new())?;
        let wanted = adjusted(&metadata, with_wide_range);
        if wanted != *metadata.schema() {
            let options = ArrowReaderOptions::new().with_schema(wanted);
            metadata = ArrowReaderMetadata::try_new(metadata.metadata().clone(), options)?;
        }
        let schema = adjusted(&metadata, with_extension);
        let declarations = declarations(metadata.metadata().file_metadata(), &schema);
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(file, metadata);
        let mut reader = builder.with_batch_size(BATCH_ROWS).build()?;
        let next =
            move || reader.next().transpose().map_err(|error| InputError::new(error.to_string()));
        Ok::<_, ParquetError>(Part::new(FORMAT, schema, declarations, Box::new(next)))
    })
}

/// Some writers give 0 as the place of a dictionary that a column chunk does not have. The file's signature is there.
fn without_false_dictionaries(
    metadata: ParquetMetaData,
) -> parquet::errors::Result<ParquetMetaData> {
    let mut builder = metadata.into_builder();
    let mut groups = builder.take_row_groups();
    for chunk in groups.iter_mut().flat_map(|group| group.columns_mut()) {
        if chunk.dictionary_page_offset() == Some(0) {
            *chunk = chunk.clone().into_builder().set_dictionary_page_offset(None).build()?;
        }
    }
    Ok(builder.set_row_groups(groups).build())
}

fn end_of_pages(metadata: &ParquetMetaData) -> u64 {
    let chunks = metadata.row_groups().iter().flat_map(|group| group.columns());
    chunks.map(|chunk| chunk.byte_range()).map(|(start, length)| start + length).max().unwrap_or(0)
}

/// What the file declares, in Parquet's own metadata and types as well as in Arrow's schema.
fn declarations(file: &FileMetaData, schema: &Schema) -> Declarations {
    let mut schema = schema.clone();
    for entry in file.key_value_metadata().into_iter().flatten() {
        if let Some(value) = &entry.value {
            schema.metadata.insert(entry.key.clone(), value.clone());
        }
    }
    let mut declarations = Declarations::of(&schema, u64::try_from(file.num_rows()).ok());
    for field in file.schema().get_fields() {
        let crs = match field.get_basic_info().logical_type_ref() {
            Some(LogicalType::Geometry(own)) => &own.crs,
            Some(LogicalType::Geography(own)) => &own.crs,
            _ => continue,
        };
        let crs_definition = match crs.as_deref().map(|text| (text, text.strip_prefix("projjson:")))
        {
            None => Some(DEFAULT_DEFINITION.into()),
            Some((_, Some(key))) => Crs::definition_in(&entry_as_json(&schema, key)),
            Some((text, None)) => Some(text.replace("srid:", "EPSG:")),
        };
        declarations.add_geometry(GeometryColumn {
            name: field.name().to_owned(),
            crs: Crs::of_definition(crs_definition.as_deref()),
            crs_definition,
            other_shape: None,
        });
    }
    declarations
}

/// Spark's timestamps are read as microseconds, since nanoseconds would wrap around past 2262.
fn with_wide_range(field: &Field, stored: &Type) -> Field {
    match field.data_type() {
        DataType::Timestamp(_, zone)
            if stored.is_primitive() && stored.get_physical_type() == Physical::INT96 =>
        {
            field.clone().with_data_type(DataType::Timestamp(TimeUnit::Microsecond, zone.clone()))
        }
        _ => field.clone(),
    }
}

/// Names the logical types that Arrow has only as extensions.
fn with_extension(field: &Field, stored: &Type) -> Field {
    let name = match stored.get_basic_info().logical_type_ref() {
        Some(LogicalType::Uuid) => nearstore_arrow::UUID_EXTENSION,
        _ => return field.clone(),
    };
    let mut field = field.clone();
    field
        .metadata_mut()
        .insert(arrow_schema::extension::EXTENSION_TYPE_NAME_KEY.to_owned(), name.to_owned());
    field
}

fn adjusted(metadata: &ArrowReaderMetadata, adjust: fn(&Field, &Type) -> Field) -> SchemaRef {
    let stored = metadata.parquet_schema().root_schema().get_fields();
    let fields =
        metadata.schema().fields().iter().zip(stored).map(|(field, stored)| adjust(field, stored));
    Arc::new(Schema::new_with_metadata(
        Vec::from_iter(fields),
        metadata.schema().metadata().clone(),
    ))
}
