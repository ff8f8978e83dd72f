//! One layer of a GeoPackage, which is a SQLite database.

use std::collections::VecDeque;
use std::io;
use std::path::Path;

use nearstore::Scalar;
use nearstore::columns::{ColumnType, cell_of_bytes};
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags};
use tempfile::NamedTempFile;

use crate::error::{InputError, Place, Result};
use crate::geometry::push_binary;
use crate::limits::{MAX_SHAPE_ROW, SAMPLE_BYTES, SAMPLE_ROWS};
use crate::options::{IdColumn, Keys, ReadOptions};
use crate::readers::layers::{Attribute, crs_definition, table_of};
use crate::row::{Cell, Row};
use crate::stream::Peeked;
use crate::table::{Rows, Table};

/// The bytes before a geometry's envelope, and those of each sort of envelope.
const GEOMETRY_HEADER: usize = 8;
const ENVELOPES: [usize; 5] = [0, 32, 48, 48, 64];

const LAYERS: &str =
    "select table_name, column_name, organization, organization_coordsys_id, definition
    from gpkg_geometry_columns left join gpkg_spatial_ref_sys using (srs_id) order by table_name";

pub(crate) fn is_geopackage(head: &[u8]) -> bool {
    head.starts_with(b"SQLite format 3\0") && head.get(68..70) == Some(b"GP")
}

fn unreadable(error: rusqlite::Error) -> InputError {
    InputError::new(format!("the GeoPackage cannot be read: {error}"))
}

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

struct Layer {
    name: String,
    geometry: String,
    crs: Option<String>,
}

/// SQLite needs a file with a name, so anything but a plain file is copied to one.
pub(crate) fn open(path: Option<&Path>, mut input: Peeked, options: &ReadOptions) -> Result<Table> {
    let mut copy = None;
    let path = match path {
        Some(path) => path,
        None => {
            let copy = copy.insert(NamedTempFile::new_in(options.temp_folder())?);
            io::copy(&mut input.stream, copy)?;
            copy.path()
        }
    };
    // A path that starts with `file:` would be taken for an address.
    let path = std::path::absolute(path)?;
    let connection =
        Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY).map_err(unreadable)?;
    // One transaction gives every batch of rows the same state of the file.
    connection.execute_batch("pragma trusted_schema = off; begin").map_err(unreadable)?;
    let layer = choose(layers(&connection).map_err(unreadable)?, options)?;
    let mut attributes = attributes(&connection, &layer).map_err(unreadable)?;
    let key = key_column(&connection, &layer).map_err(unreadable)?;
    // Rows are read in ranges of the key, which would pass over those that have none.
    let has_null = format!(
        "select exists (select 1 from {} where {} is null)",
        quoted(&layer.name),
        quoted(&key)
    );
    if connection.query_row(&has_null, [], |row| row.get(0)).map_err(unreadable)? {
        return Err(InputError::new(format!(
            "the layer's first column, {key:?}, has nulls, but must number its features"
        )));
    }
    // It numbers the features, and is no attribute of them. GDAL could not put a result that repeats it in a GeoPackage.
    let is_asked_for = |name: &str| match &options.id {
        IdColumn::Named(id) => id.eq_ignore_ascii_case(name),
        _ => name.eq_ignore_ascii_case("id"),
    };
    attributes.retain(|(name, _)| *name != key || is_asked_for(name));

    let names = [&layer.geometry].into_iter().chain(attributes.iter().map(|(name, _)| name));
    let columns = Vec::from_iter(names.map(|name| quoted(name))).join(", ");
    let rows = LayerRows {
        connection,
        _copy: copy,
        select: format!(
            "select {0}, {columns} from {1} where {0} >= ? order by 1",
            quoted(&key),
            quoted(&layer.name)
        ),
        types: attributes.iter().map(|(_, own)| own.clone()).collect(),
        keys: options.keys,
        next_key: Some(i64::MIN),
        batch: VecDeque::new(),
        rows_read: 0,
    };
    table_of(attributes, layer.crs, rows)
}

fn layers(connection: &Connection) -> rusqlite::Result<Vec<Layer>> {
    let layer = |row: &rusqlite::Row<'_>| {
        let authority = row.get::<_, Option<String>>(2)?.unwrap_or_default();
        let code = row.get::<_, Option<i64>>(3)?.unwrap_or_default();
        let crs = crs_definition(&authority, code, row.get::<_, Option<String>>(4)?.as_deref());
        Ok(Layer { name: row.get(0)?, geometry: row.get(1)?, crs })
    };
    connection.prepare(LAYERS)?.query_map([], layer)?.collect()
}

fn choose(mut layers: Vec<Layer>, options: &ReadOptions) -> Result<Layer> {
    let names = Vec::from_iter(layers.iter().map(|layer| format!("{:?}", layer.name))).join(", ");
    let place = match &options.array {
        _ if layers.is_empty() => {
            return Err(InputError::new("the GeoPackage has no layer of features"));
        }
        Some(name) => layers.iter().position(|layer| layer.name == *name),
        None => (layers.len() == 1).then_some(0),
    };
    // A file of queries is given the options of the file that is searched.
    let place = place.or((layers.len() == 1 && options.only_keys).then_some(0));
    let option = if options.only_keys {
        "--queries-layer"
    } else {
        "--layer, or on a join's left side --queries-layer"
    };
    match place {
        Some(place) => Ok(layers.swap_remove(place)),
        None => Err(InputError::new(format!("the layers are {names}; choose one with {option}"))),
    }
}

/// The column whose integers tell the features apart: a table's primary key, or a view's first column.
fn key_column(connection: &Connection, layer: &Layer) -> rusqlite::Result<String> {
    let choice = "select coalesce(
        (select name from pragma_table_info(?1) where pk = 1 and type = 'INTEGER' collate nocase),
        (select name from pragma_table_info(?1) where cid = 0
            and exists (select 1 from sqlite_master where type = 'view' and name = ?1)),
        '_rowid_')";
    connection.query_row(choice, [&layer.name], |row| row.get(0))
}

fn attributes(connection: &Connection, layer: &Layer) -> rusqlite::Result<Vec<Attribute>> {
    let attribute = |row: &rusqlite::Row<'_>| {
        let declared = row.get::<_, String>(1)?.to_ascii_uppercase();
        let column_type = match declared.split('(').next().unwrap_or_default().trim() {
            "BOOLEAN" => ColumnType::Boolean,
            "TINYINT" | "SMALLINT" | "MEDIUMINT" | "INT" | "INTEGER" => ColumnType::Int64,
            "FLOAT" | "DOUBLE" | "REAL" => ColumnType::Float64,
            "BLOB" => ColumnType::Bytes,
            "DATE" => ColumnType::Date,
            _ => ColumnType::Text,
        };
        Ok((row.get(0)?, column_type))
    };
    let mut columns = connection
        .prepare("select name, type from pragma_table_info(?) where name != ? collate nocase")?;
    columns.query_map([&layer.name, &layer.geometry], attribute)?.collect()
}

struct LayerRows {
    connection: Connection,
    _copy: Option<NamedTempFile>,
    select: String,
    types: Vec<ColumnType>,
    keys: Keys,
    /// `None` after the last row.
    next_key: Option<i64>,
    /// A statement borrows its connection and so cannot be kept. Each gives a few rows instead.
    batch: VecDeque<Result<Row>>,
    rows_read: u64,
}

impl LayerRows {
    fn read_batch(&mut self) -> rusqlite::Result<()> {
        let Some(first) = self.next_key.take() else { return Ok(()) };
        let mut statement = self.connection.prepare(&self.select)?;
        let mut found = statement.query([first])?;
        let mut bytes = 0;
        let mut last = None;
        let mut bytes_before_key = 0;
        while let Some(own) = found.next()? {
            // A view may repeat a key, so a batch ends only between two.
            let key = own.get::<_, i64>(0)?;
            if last != Some(key) {
                if bytes >= SAMPLE_BYTES || self.batch.len() >= SAMPLE_ROWS {
                    self.next_key = Some(key);
                    break;
                }
                last = Some(key);
                bytes_before_key = bytes;
            } else if bytes - bytes_before_key > MAX_SHAPE_ROW {
                self.batch.push_back(Err(InputError::new(format!(
                    "the features with the number {key} take over {} MiB; the layer's first column must tell them apart",
                    MAX_SHAPE_ROW >> 20
                ))));
                break;
            }
            self.rows_read += 1;
            let mut row = Row::default();
            row.start(Place::Row(self.rows_read));
            let outcome = push_geometry(&mut row, own.get_ref(1)?, self.keys).and_then(|()| {
                let mut values = (2..).map(|at| own.get_ref_unwrap(at));
                self.types
                    .iter()
                    .zip(&mut values)
                    .try_for_each(|(own, value)| push_value(&mut row, value, own))
            });
            bytes += size_of::<Row>() + row.bytes();
            self.batch.push_back(outcome.map(|()| row));
        }
        Ok(())
    }
}

fn push_geometry(row: &mut Row, value: ValueRef<'_>, keys: Keys) -> Result<()> {
    let binary = match value {
        ValueRef::Null => {
            row.push(Cell::Null);
            return Ok(());
        }
        ValueRef::Blob(bytes) if bytes.len() > MAX_SHAPE_ROW => {
            return Err(InputError::too_long(row.place, MAX_SHAPE_ROW));
        }
        ValueRef::Blob(bytes @ [b'G', b'P', _, flags, ..]) => {
            let envelope = ENVELOPES.get(usize::from(flags >> 1 & 7));
            envelope.and_then(|envelope| bytes.get(GEOMETRY_HEADER + envelope..))
        }
        _ => None,
    };
    match binary {
        Some(binary) => push_binary(row, binary, keys),
        None => Err(InputError::bad_row(row.place, "the geometry is not in GeoPackage's form")),
    }
}

fn push_value(row: &mut Row, value: ValueRef<'_>, column_type: &ColumnType) -> Result<()> {
    match value {
        ValueRef::Null => row.push(Cell::Null),
        ValueRef::Integer(own) if *column_type == ColumnType::Boolean => {
            row.push(Cell::String(if own == 0 { "false" } else { "true" }))
        }
        ValueRef::Integer(own) => row.push(Cell::Text(&own.to_string())),
        ValueRef::Real(own) => row.push(Cell::Number(own, Scalar::F64)),
        ValueRef::Blob(bytes) => row.push(Cell::String(&cell_of_bytes(bytes))),
        ValueRef::Text(bytes) => {
            let text = str::from_utf8(bytes)
                .map_err(|_| InputError::bad_row(row.place, "a text is not UTF-8"))?;
            row.push(Cell::String(text));
        }
    }
    Ok(())
}

impl Rows for LayerRows {
    fn read(&mut self, row: &mut Row) -> Result<bool> {
        if self.batch.is_empty() {
            self.read_batch().map_err(unreadable)?;
        }
        let Some(next) = self.batch.pop_front() else { return Ok(false) };
        *row = next?;
        Ok(true)
    }
}
